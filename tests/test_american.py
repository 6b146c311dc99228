"""Exercise at any time, and on very many dates."""

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.contracts.date_grid import date_grid

from .american_cases import AMERICANS
from .contracts import as_function, market
from .greek_cases import digital

PUT, MODEL, VALUE, _ = AMERICANS["put, in the money"]


def assert_near(result, value):
    """Within 4 standard errors, and the bias that eps allows."""
    assert result.converged and abs(result.price - value) < 4 * result.std_error + 0.7 * result.eps


@pytest.mark.integration
@pytest.mark.parametrize("name", ["put", "basket put on 3", "geometric call on 7", "Heston put, spot 10"])
def test_known_values_and_their_brackets(name):
    option, model, value, _ = AMERICANS[name]
    result = gp.price(option, model, eps=0.002 * value, upper_bound=True, seed=1)
    assert_near(result, value)
    assert result.bracket[0] - 2 * result.std_error < value < result.bracket[1] + 2 * result.std_error


@pytest.mark.parametrize("change", [{"method": "mesh"}, {"estimator": "standard"}, {"control": "learned"}], ids=str)
def test_any_method_estimator_and_control(change):
    assert_near(gp.price(as_function(PUT) if "control" in change else PUT, MODEL, eps=0.01, seed=1, **change), VALUE)


def unreadable_digital(prices):
    return np.searchsorted([100], np.asarray(prices[:, 0]), "right") * 1.0


@pytest.mark.parametrize(("payoff", "rate"), [(digital, "in their spacing"), (unreadable_digital, "square root")])
def test_a_jump_is_taken_when_touched_or_else_extrapolated_at_its_own_rate(payoff, rate):
    """Paying 1 at the first touch has the closed form of Reiner and Rubinstein (1991)."""
    from scipy.stats import norm

    tilt, distance = 0.04 / 0.2**2 - 0.5, np.log(100 / 90)
    root = np.sqrt(tilt**2 + 2 * 0.04 / 0.2**2)
    value = sum(np.exp(distance * (tilt + s * root)) * norm.cdf(-distance / 0.2 - s * root * 0.2) for s in (1, -1))
    result = gp.price(gp.American(payoff, 1), market(90, 0.2, 0.04), eps=0.005, seed=1)
    assert_near(result, value)
    assert rate in result.notes[0]


@pytest.mark.parametrize(
    "dates",
    [pytest.param(np.arange(1, 1001) / 1000, marks=pytest.mark.slow), np.r_[0.1, 0.5 + np.arange(183) / 365]],
    ids=["even", "after a long gap"],
)
def test_many_dates_are_extrapolated_to(dates):
    option = gp.Bermudan(gp.Put(40), dates=dates)
    result = gp.price(option, MODEL, eps=0.003, seed=1)
    assert_near(result, gp.price(option, MODEL, method="grid", eps=1e-4).price)
    assert result.time_steps < len(dates) / 2 and f"all {len(dates):,}" in result.notes[0]


def test_a_window_that_opens_later():
    option = gp.American(gp.Put(40), 1, first_exercise="6M")
    value = gp.price(
        gp.Bermudan(gp.Put(40), dates=np.linspace(0.5, 1, 501)), market(30, 0.2, 0.06), method="grid", eps=3e-4
    ).price
    assert value < 10
    assert_near(gp.price(option, market(30, 0.2, 0.06), eps=0.003, seed=1), value)


def test_exercise_at_the_moment_when_the_rate_turns():
    """With no vol a call is best exercised just as the rate falls below 0, which is on no evenly spaced grid."""
    option, model = gp.American(gp.Call(90), 1), market(100, 0, gp.Curve([0.37, 1], forward=[0.1, -0.1]))
    for method in ("grid", "regression"):
        assert gp.price(option, model, method=method, seed=1).price == pytest.approx(
            100 - 90 * np.exp(-0.037), abs=1e-3
        )


def test_deep_in_the_money_it_is_exercised_now():
    result = gp.price(PUT, market(25, 0.2, 0.06), greeks=True, seed=1)
    assert (result.price, result.std_error, result.greeks.delta) == (15, 0, [-1])


@pytest.mark.parametrize("seed", range(20))
def test_the_coarser_grids_are_nested_and_keep_the_anchors(seed):
    dice = np.random.default_rng(seed)
    dates = np.cumsum(dice.choice([1, 1, 1, 3, 40], 400, p=[0.3, 0.3, 0.3, 0.09, 0.01])) / 365
    anchors = np.sort(dice.random(2))
    model = market(36, 0.2, gp.Curve([*anchors, 9], forward=[0.1, -0.1, 0.1]))
    option = gp.American(gp.Put(1), 1, 0.1 * (seed % 4)) if seed % 2 else gp.Bermudan(gp.Put(1), dates=dates)
    grid = date_grid(option.terms(model), model, 32, graded=seed % 3 == 0)
    half, quarter = grid.coarser
    assert (half >= quarter).all() and quarter[-1] and np.all(np.diff(grid.coarseness(1)) > 0)
    for anchor in anchors[anchors > option.exercise_times[0]]:
        assert (anchor if option.is_american else dates[dates <= anchor][-1]) in grid.times[quarter]


def test_files_policies_plots_and_sweeps(tmp_path):
    text = '[model]\nspot = 36\nrate = 0.06\nvol = 0.2\n[option]\npayoff = "put"\nstrike = 40\nmaturity = 1\n'
    (tmp_path / "put.toml").write_text(text + 'dates = "American"')
    assert gp.load_contract(tmp_path / "put.toml") == (PUT, MODEL)
    gp.train(PUT, MODEL, train=5000, seed=1).save(tmp_path / "policy")
    policy = gp.load_policy(tmp_path / "policy")
    assert policy.option == PUT and "no figure here counts" in policy.value(100).notes[0]
    assert gp.plots.exercise_boundary(policy).collections
    report = gp.sweep(PUT, MODEL, eps=0.02, reps=2, reference="auto", seed=1, out=tmp_path / "store")
    assert report.reference == pytest.approx(VALUE, abs=0.002) and report.rows[0].rmse < 0.06
