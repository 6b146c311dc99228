from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp

from . import oracles
from .contracts import CONTRACTS, market

NAMES = ("delta", "gamma", "vega", "rho")


def first(greeks, name, suffix=""):
    return np.ravel(greeks[name + suffix])[0]


def assert_close(greeks, expected, shares=(0.015, 0.05, 0.015, 0.015), sampled=NAMES):
    """Within four standard errors plus a share for the policy's own error, and no standard error over 5%."""
    for name, value, share in zip(NAMES, expected, shares, strict=False):
        error = first(greeks, name, "_std_error")
        assert error < 0.05 * abs(value) and (error > 0 or name not in sampled), name
        assert abs(first(greeks, name) - value) < 4 * error + share * abs(value), name


def differences(value, model, vol="vol"):
    """Central differences of `value` in the first asset's spot and vol, and in the rate."""

    def moved(field, step):
        old = np.array(getattr(model, field))
        bump = step * (np.arange(old.size) == 0).reshape(old.shape)
        return [
            value(replace(model, **{field: (np.sqrt(old) + each) ** 2 if field == "v0" else (old + each)[()]}))
            for each in (bump, -bump)
        ]

    step = 0.02 * model.spot[0]
    (up, down), (wilder, calmer), (higher, lower) = moved("spot", step), moved(vol, 0.005), moved("rate", 0.002)
    return (
        (up - down) / (2 * step),
        (up - 2 * value(model) + down) / step**2,
        (wilder - calmer) / 0.01,
        (higher - lower) / 0.004,
    )


def test_the_max_calls_greeks_match_the_fine_grid():
    greeks = gp.price(*gp.example("max-call-2"), eps=0.003, greeks=True, seed=1).greeks
    for name, value, share in zip(NAMES, (0.3344, 0.0128, 48.33, 92.68), (0.015, 0.05, 0.015, 0.015), strict=True):
        np.testing.assert_allclose(greeks[name], value, rtol=share)  # eight standard errors or more


@pytest.mark.parametrize(
    "name",
    [
        "call, uneven dates",
        "min-put, correlation -0.4",
        "basket-call, weighted",
        "spread-call, correlation 0.4",
        "geometric-put, 2 assets",
    ],
)
def test_greeks_match_differences_on_the_grid(name):
    option, model, eps = CONTRACTS[name]
    greeks = gp.price(option, model, eps=eps / 2, greeks=True, seed=1).greeks
    assert_close(greeks, differences(lambda each: oracles.grid_price(option, each), model))


def test_a_users_payoff_has_the_greeks_of_its_built_in_twin():
    option, model = gp.Bermudan(gp.Put(40), 1, 4), market(38, 0.2, 0.06)
    greeks = gp.price(replace(option, payoff=lambda s: 40 - s[:, 0]), model, eps=0.003, greeks=True, seed=1).greeks
    assert_close(greeks, differences(lambda each: oracles.grid_price(option, each), model))


def test_gamma_without_a_density():
    option = gp.Bermudan(gp.GeometricPut(100), 1, 4)
    greeks = gp.price(option, market([100, 100], 0.3, correlation=1), eps=0.002, greeks=True, seed=1).greeks
    delta, gamma, vega, rho = differences(
        lambda each: oracles.grid_price(gp.Bermudan(gp.Put(100), 1, 4), each), market(100, 0.3)
    )
    assert_close(greeks, (delta / 2, gamma / 4 - delta / 400, vega / 2, rho))


def test_hestons_greeks_match_its_formula():
    """With one date the control is the option itself, so vega has no sampling error: only that of its difference."""
    model = gp.example("heston")[1]
    greeks = gp.price(gp.Bermudan(gp.Put(100), dates=[0.5]), model, train=10, paths=200_000, greeks=True, seed=1).greeks
    expected = differences(lambda each: oracles.heston_put(each, each.spot[0], each.v0, 100, 0.5), model, "v0")
    assert_close(greeks, expected, sampled=("delta", "gamma", "rho"))


def test_a_users_model_has_delta_and_gamma_alone():
    option = gp.Bermudan(gp.Put(40), 1, 4)
    model = gp.Diffusion(spot=40, rate=0.06, drift=lambda t, x: 0.06 * x, diffusion=lambda t, x: 0.2 * x)
    greeks = gp.price(option, model, train=50_000, paths=2**20, sampling="sobol", greeks=True, seed=1).greeks
    assert_close(greeks, differences(lambda each: oracles.grid_price(option, each), market(40, 0.2, 0.06))[:2])
    assert greeks.vega is greeks.rho is None


def test_exercise_now_has_the_payoffs_greeks():
    greeks = gp.price(
        gp.Bermudan(gp.BasketPut(40, [0.25, 0.75]), 1, 4), market([20, 15], 0.2, 0.06), greeks=True, seed=1
    ).greeks
    assert (greeks.delta, greeks.gamma, greeks.vega, greeks.rho) == ([-0.25, -0.75], [0, 0], [0, 0], 0)
