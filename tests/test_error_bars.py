"""Contracts on which a sample's own spread, or one difference of two grids of dates, hides the true error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_pricer as gp
from gpu_pricer.methods.least_squares import solve, solve_with_ridge
from gpu_pricer.programs import reading
from gpu_pricer.simulation.unseen_paths import unseen_error

from .contracts import market
from .helpers import assert_near


def assert_cover(ends, value, rounding):
    """As often as 95% should, but for a chance of one in 200."""
    misses = sum(not low - rounding <= value <= high + rounding for low, high in ends)
    assert misses <= stats.binom.ppf(0.995, len(ends), 0.05)


@pytest.mark.parametrize(
    ("model", "strike", "eps", "value", "rounding"),
    [
        (market([100, 96], [0.2, 0.1], 0.1, 0.05, 0.5), 4, None, 6.65306511, 5e-9),
        (market([200, 100], [0.15, 0.3], 0, 0, -0.5), 100, 5e-4, 20.5983, 5e-5),
    ],
)
def test_a_control_that_misses_only_rare_paths(model, strike, eps, value, rounding):
    """The values are by quadrature."""
    results = [gp.price(gp.European(gp.SpreadCall(strike), 1), model, eps=eps, seed=seed) for seed in range(20)]
    assert_cover([result.interval for result in results], value, rounding)
    assert np.sqrt(np.mean([(result.price - value) ** 2 for result in results])) < results[0].eps


@pytest.mark.parametrize("chance", [0.3, 1, 3, 10, 100])
def test_the_error_of_unseen_paths_covers_a_rare_event(chance):
    """`chance` is the expected count of paths that pay 1, among those that otherwise pay 0."""
    paths = 10_000
    seen = np.random.default_rng(1).poisson(chance, 4000)
    errors = np.hypot(np.sqrt(seen) / paths, unseen_error(paths, seen * 1.0, (seen > 0) * 1.0, 1.0))
    assert np.mean(abs(seen - chance) / paths <= 1.96 * errors) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / len(seen))


@pytest.mark.integration
def test_a_note_that_is_nearly_always_called_at_once():
    note = gp.Note(maturity=5, dates=20, coupon=0.126, barrier=0.73, fixings=[97], callable=True)
    model = market(100, 0.4, 0.016, 0)
    result = gp.price(note, model, greeks=True, seed=1)
    assert result.std_error > 0
    assert_near(result, 102.73479)
    for name, value in {"vega": -0.199, "gamma": -0.000092, "theta": 1.717}.items():
        assert abs(np.ravel(result.greeks[name])[0] - value) < 4 * np.ravel(result.greeks[f"{name}_std_error"])[0]


def with_cash(model, time, cash):
    return replace(model, discrete_dividends=[gp.Dividend(time, cash=cash)])


ON_MANY_DATES = {
    "a put near its boundary": (
        gp.American(gp.Put(107.9), 2.2),
        with_cash(market(100, 0.12, 0.072, 0), 1.564, 0.46),
        7.98771,
    ),
    "a digital": (gp.Bermudan(lambda s: 10.0 * (s[:, 0] < 86), 0.51, 128), market(100, 0.52, 0.076, 0.034), 6.77012),
}


@pytest.mark.integration
@pytest.mark.parametrize("name", ON_MANY_DATES)
def test_the_bias_of_too_few_dates_is_not_missed(name):
    option, model, value = ON_MANY_DATES[name]
    results = [gp.price(option, model, upper_bound=True, seed=seed) for seed in range(3)]
    assert all(result.converged and abs(result.price - value) < 2.5 * result.eps for result in results)
    assert_cover([result.bracket for result in results], value, 5e-6)


def test_an_american_put_may_wait_for_a_dividend_of_today():
    result = gp.price(gp.American(gp.Put(100), 1), with_cash(market(60, 0.2, 0.05, 0), 0, 2), upper_bound=True, seed=1)
    assert result.price == pytest.approx(42) and result.bracket[0] - 1e-9 <= 42 <= result.bracket[1] + 1e-9


@pytest.mark.filterwarnings("ignore::gpu_pricer.AccuracyWarning")
@pytest.mark.parametrize("max_cost", [1e5, 1e6, 1e7])
def test_max_cost_holds_for_the_greeks_too(max_cost):
    assert gp.price(*gp.example("put"), max_cost=max_cost, greeks=True, seed=1).cost < 1.5 * max_cost


@pytest.mark.parametrize(
    ("payoff", "has_a_ridge"),
    [
        (gp.MaxCall(90), False),
        (gp.MinPut(90), False),
        (gp.BasketPut(90), False),
        (gp.MinCall(90), True),
        (gp.MaxPut(90), True),
        (lambda s: np.maximum(np.sort(s, axis=1)[:, 1] - 100, 0), True),
        (lambda s: np.clip(s.mean(axis=1) - 100, 0, 20), True),
        (lambda s: 1.0 * (s[:, 0] > 100), True),
    ],
)
def test_payoffs_whose_dates_may_converge_slowly(payoff, has_a_ridge):
    program = gp.American(payoff, 1).terms(market([100] * 3, 0.2)).program
    assert reading.offer_may_have_a_ridge(program) == has_a_ridge


@pytest.mark.parametrize(("signal", "most"), [(0.0, 0.25), (0.05, 0.8), (10.0, 1.02)])
def test_a_ridge_keeps_only_what_stands_out_from_the_noise(signal, most):
    """The squared error of its coefficients, over that of plain least squares."""
    dice, (groups, terms, points) = np.random.default_rng(1), (200, 20, 300)
    basis = np.concatenate([np.ones((groups, 1, points)), dice.normal(size=(groups, terms - 1, points))], axis=1)
    true = signal * dice.normal(size=(groups, terms))
    rows = np.concatenate([basis, true[:, None] @ basis + dice.normal(size=(groups, 1, points))], axis=1)
    shrunk, plain = solve_with_ridge(rows @ rows.mT), solve(rows @ rows.mT, np.full(groups, terms))
    assert np.sum((shrunk - true) ** 2) < most * np.sum((plain - true) ** 2)


def test_rho_sees_the_few_paths_that_a_moved_rate_takes_past_a_barrier():
    option = gp.European(gp.Put(100.6), 58 / 365, knock_out={"above": 116.2}, monitoring=24)
    model = market(100, 0.38, 0.076, 0)
    expected = gp.price(option, model, method="grid", greeks=True).greeks.rho
    found = [gp.price(option, model, greeks=True, seed=seed).greeks for seed in range(3000, 3006)]
    assert all(abs(each.rho - expected) < 4 * each.rho_std_error for each in found)
