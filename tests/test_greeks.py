"""The Greeks against grids and formulas. Each must lie within 4 of its own standard errors, and no more."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp

from . import oracles
from .contracts import market
from .greek_cases import CASES, NAMES, PUT, first, true_greeks


def assert_close(greeks, expected, widest=0.05):
    for name, value in expected.items():
        error = first(greeks, f"{name}_std_error")
        assert abs(first(greeks, name) - value) < 4 * error < 4 * widest * abs(value), name


def differences(value, model, vol="vol"):
    """Central differences of `value` in the first asset's spot and vol, and in the rate."""

    def moved(field, step):
        old = np.array(getattr(model, field))
        bump = step * (np.arange(old.size) == 0).reshape(old.shape)
        return [
            value(replace(model, **{field: (np.sqrt(old) + each) ** 2 if field == "v0" else (old + each)[()]}))
            for each in (bump, -bump)
        ]

    step = 0.001 * model.spot[0]
    (up, down), (wilder, calmer), (higher, lower) = moved("spot", step), moved(vol, 0.005), moved("rate", 0.002)
    return {
        "delta": (up - down) / (2 * step),
        "gamma": (up - 2 * value(model) + down) / step**2,
        "vega": (wilder - calmer) / 0.01,
        "rho": (higher - lower) / 0.004,
    }


QUICK = ["put, at the boundary", "put, vol 80%", "call, uneven dates", "geometric put on 5"]


@pytest.mark.parametrize("name", QUICK)
def test_greeks_match_the_grid(name):
    assert_close(gp.price(*CASES[name], greeks=True, seed=1).greeks, true_greeks(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_error_bars_are_true(name):
    runs = [gp.price(*CASES[name], greeks=True, seed=seed).greeks for seed in range(30)]
    for greek, value in true_greeks(name).items():
        scores = [(first(run, greek) - value) / first(run, f"{greek}_std_error") for run in runs]
        assert np.sqrt(np.mean(np.square(scores))) < 1.5, greek


def test_a_users_model_has_no_vega_and_no_rho():
    greeks = gp.price(*CASES[name := "put under Diffusion"], eps=0.01, greeks=True, seed=1).greeks
    assert_close(greeks, true_greeks(name), widest=0.15)
    assert greeks.vega is greeks.rho is None


def test_two_correlated_assets():
    option, model = gp.Bermudan(gp.MinPut(100), 1, 4), market([100, 105], [0.3, 0.2], 0.06, 0, -0.4)
    found, expected = (gp.price(option, model, greeks=True, seed=1, method=each).greeks for each in ("auto", "grid"))
    for name in NAMES:
        errors = np.hypot(found[f"{name}_std_error"], expected[f"{name}_std_error"])
        assert (np.abs(np.subtract(found[name], expected[name])) < 4 * errors).all(), name


@pytest.mark.parametrize("assets", [1, 3])
def test_a_payoff_that_jumps(assets):
    """Of three assets, the pathwise vegas are all 0, and the vols must be moved one by one."""
    option, model = gp.Bermudan(lambda s: (s[:, 0] >= 100) * 1.0, 1, 4), market([90] * assets, 0.2, 0.04)
    greeks = gp.price(option, model, eps=0.002, greeks=True, seed=1).greeks
    expected = oracles.grid_greeks(option, market(90, 0.2, 0.04), kink=100)
    assert_close(greeks, {name: expected[name] for name in ("delta", "vega", "theta")}, widest=0.15)


def test_gamma_without_a_density():
    option = gp.Bermudan(gp.GeometricPut(100), 1, 4)
    greeks = gp.price(option, market([100, 100], 0.3, correlation=1), greeks=True, seed=1).greeks
    one = oracles.grid_greeks(gp.Bermudan(gp.Put(100), 1, 4), market(100, 0.3))
    gamma = one["gamma"] / 4 - one["delta"] / 400
    assert_close(greeks, {"delta": one["delta"] / 2, "gamma": gamma, "vega": one["vega"] / 2, "theta": one["theta"]})


def test_hestons_greeks_match_its_formula():
    """With one date the control is the option itself, so only the errors of the differences are left."""
    model = gp.example("heston")[1]
    greeks = gp.price(gp.Bermudan(gp.Put(100), dates=[0.5]), model, greeks=True, seed=1).greeks
    assert_close(
        greeks, differences(lambda each: oracles.heston_put(each, each.spot[0], each.v0, 100, 0.5), model, "v0")
    )


def test_a_close_call_at_the_start_claims_no_certainty():
    """Holding is worth 0.0001 more than the payoff here, which no run of this size can tell."""
    model = market(33.447, 0.2, 0.06)
    result = gp.price(PUT, model, train=5000, paths=20_000, greeks=True, seed=1)
    assert "too close to call" in result.notes[0] and result.std_error > 0
    assert abs(result.greeks.delta[0] - oracles.grid_greeks(PUT, model)["delta"]) < 4 * result.greeks.delta_std_error[0]
    assert result.greeks.delta_std_error[0] > 0.01


def test_exercise_now_has_the_payoffs_greeks():
    option = gp.Bermudan(gp.BasketPut(40, [0.25, 0.75]), 1, 4)
    greeks = gp.price(option, market([20, 15], 0.2, 0.06), greeks=True, seed=1).greeks
    assert [greeks[name] for name in NAMES] == [[-0.25, -0.75], [0, 0], [0, 0], 0, 0]
