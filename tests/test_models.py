"""Paths, densities, European formulas and controls, against independent values."""

import numpy as np
import pytest
from scipy import stats

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.contracts.payoffs import PAYOFFS
from gpu_pricer.models import correlation, correlation_input
from gpu_pricer.problems.problem import LEAST_PREMIUM, Problem

from . import oracles
from .contracts import market
from .helpers import PAPER, assert_lower_bound

MATRIX = [[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]]
HESTON = gp.example("heston")[1]
WILD_HESTON = gp.Heston(spot=100, rate=0.03, dividend=0.01, v0=0.02, kappa=0.8, theta=0.06, vol_of_vol=0.9, rho=-0.8)


def simulate(option, model, paths, dtype="float32"):
    problem = Problem(option, model, backends.select("numba", dtype))
    return problem, list(problem.simulate(Stream.of(1, Purpose.TEST), 0, paths))


def test_density_integrates_to_one_with_the_right_mean():
    model, axis = market([100, 80], [0.2, 0.3], 0.05, [0.1, 0.0], -0.5), np.linspace(1, 500, 700)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = model.density([[90, 120]], points, 0.75)[0] * (axis[1] - axis[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(mass @ points, [90 * np.exp(-0.05 * 0.75), 120 * np.exp(0.05 * 0.75)], rtol=1e-5)


def test_a_large_density_matrix_is_refused():
    with pytest.raises(gp.InputError, match="past the limit"):
        market(100, 0.2).density(np.ones(5000), np.ones(5000), 1)


@pytest.mark.parametrize("rho", [0, 0.6, 1, -0.5, MATRIX])
def test_paths_have_the_models_moments(rho):
    model, paths = market([100, 50, 70], [0.2, 0.4, 0.1], 0.03, [0, 0.05, 0.1], rho), 200_000
    problem, states = simulate(gp.Bermudan(gp.MaxCall(1), dates=[0.1, 0.5, 2]), model, paths)
    logs, cov = np.log(problem.dynamics.prices(states[-1]) / model.spot), 2 * oracles.covariance(model)
    drift = 2 * (0.03 - np.array(model.dividend)) - np.diag(cov) / 2
    assert (np.abs(logs.mean(axis=0) - drift) < 4 * np.sqrt(np.diag(cov) / paths)).all()
    assert (np.abs(np.cov(logs.T) - cov) < 4 * np.sqrt((np.outer(np.diag(cov), np.diag(cov)) + cov**2) / paths)).all()


@pytest.mark.parametrize("seed", range(20))
def test_factors_rebuild_any_correlation_at_its_rank(seed):
    random = np.random.default_rng(seed)
    assets = int(random.integers(2, 30))
    rows = random.normal(size=(assets, rank := int(random.integers(1, assets + 1))))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    loadings = correlation.factor(np.array(correlation_input.checked(rows @ rows.T, assets)))
    assert loadings.shape == (assets, rank)
    np.testing.assert_allclose(loadings @ loadings.T, rows @ rows.T, atol=1e-8)


def test_european_values():
    assert gp.european(*PAPER) == pytest.approx(23.051618, abs=1e-6)
    for payoff in (gp.Call(90), gp.Put(90)):
        expected = oracles.black_scholes(payoff.sign, 100, 90, 0.05, 0.02, 0.3, 2)
        assert gp.european(gp.Bermudan(payoff, 2, 4), market(100, 0.3, 0.05, 0.02)) == pytest.approx(
            expected, abs=1e-10
        )
    with pytest.raises(gp.InputError, match="no exact European formula"):
        gp.european(gp.Bermudan(gp.BasketPut(100), 1, 4), PAPER[1])


@pytest.mark.parametrize("rho", [0, 0.02, 0.5])
@pytest.mark.parametrize("kind", [gp.MaxCall, gp.MaxPut, gp.MinCall, gp.MinPut, gp.GeometricPut])
def test_european_values_on_two_assets_match_the_grid(kind, rho):
    option, model = gp.Bermudan(kind(100), dates=[1.5]), market([95, 110], [0.35, 0.2], 0.04, [0.01, 0.06], rho)
    assert gp.european(option, model) == pytest.approx(oracles.grid_price(option, model, 801), abs=2e-4)


@pytest.mark.parametrize(
    "vol", [np.full(5, 0.2), np.array([0.02, 0.6]), np.linspace(0.1, 0.6, 100), np.full(500, 0.2)], ids=len
)
def test_the_quadrature_in_the_kernels_keeps_its_error_bound(vol):
    model = market([100] * len(vol), vol, dividend=0.1)
    problem, states = simulate(gp.Bermudan(gp.MaxCall(100), 3, 9), model, 6)
    assert problem.control.european_value
    for date in (1, 4, 8):
        prices, left = problem.dynamics.prices(states[date - 1]), 3 - date / 3
        expected = np.array([oracles.max_call_european(spot, 100, 0.05, 0.1, vol, left) for spot in prices])
        assert (
            np.abs(100 * problem.simulator.observe(date, states[date - 1]).baseline - expected)
            < 3e-6 * (expected + 100)
        ).all()


@pytest.mark.parametrize("rho", [0, 0.4, -0.5, MATRIX, [[1, 1, 0], [1, 1, 0], [0, 0, 1]]], ids=str)
@pytest.mark.parametrize("name", PAYOFFS)
def test_every_control_is_a_martingale_and_every_floor_is_one(name, rho):
    assets, paths = PAYOFFS[name].assets or 3, 100_000
    rho = np.array(rho)[:assets, :assets] if np.ndim(rho) else rho
    model = market([100, 95, 105][:assets], [0.2, 0.35, 0.25][:assets], 0.04, [0.06, 0, 0.02][:assets], rho)
    problem, states = simulate(gp.Bermudan(PAYOFFS[name](3 if "spread" in name else 100), 2, 4), model, paths)
    for date in (1, 3, 4):
        points = problem.simulator.observe(date, states[date - 1])
        control = points.martingale * problem.discounts[date]
        assert abs(control.mean() - problem.control.mean) < 4.5 * control.std() / paths**0.5  # 180 comparisons
    assert not problem.control.is_floor or (points.baseline <= points.payoff + LEAST_PREMIUM * points.size).all()


@pytest.mark.parametrize("model", [HESTON, WILD_HESTON])
def test_hestons_table_matches_direct_integration(model):
    option = gp.Bermudan(gp.Put(100), 1, 20)
    assert gp.european(option, model) == pytest.approx(oracles.heston_put(model, 100, model.v0, 100, 1), abs=1e-6)
    problem, states = simulate(option, model, 6, "float64")
    for date in (2, 19):
        state = states[date - 1]
        expected = [oracles.heston_put(model, 100 * np.exp(x), v, 100, 1 - date / 20) for x, v in state.T]
        np.testing.assert_allclose(100 * problem.simulator.observe(date, state).baseline, expected, atol=1e-4)


@pytest.mark.parametrize("model", [HESTON, WILD_HESTON])
def test_qe_steps_keep_the_forward_the_variance_and_the_european_price(model):
    paths, option = 200_000, gp.Bermudan(gp.Put(95), dates=[1])
    problem, (state,) = simulate(option, model, paths)
    prices = problem.dynamics.prices(state)[:, 0]
    checks = [
        (prices, 100 * np.exp(model.rate - model.dividend)),
        (state[1].astype(float), model.theta + (model.v0 - model.theta) * np.exp(-model.kappa)),
        (np.exp(-model.rate) * np.maximum(95 - prices, 0), oracles.heston_put(model, 100, model.v0, 95, 1)),
    ]
    for samples, expected in checks:
        assert abs(samples.mean() - expected) < 4 * samples.std() / paths**0.5


@pytest.mark.parametrize("kappa", [0, 1])
def test_heston_with_a_steady_variance_is_black_scholes(kappa):
    model = gp.Heston(spot=36, rate=0.06, v0=0.04, kappa=kappa, theta=0.04, vol_of_vol=0, rho=-0.5)
    assert_lower_bound(
        gp.price(gp.Bermudan(gp.Put(40), 1, 4), model, train=20_000, paths=100_000, seed=1), 4.3616, 0.003
    )


@pytest.mark.parametrize("method", ["local", "regression"])
def test_the_published_heston_put(method):
    assert_lower_bound(gp.price(*gp.example("heston"), method=method, train=8000, paths=30_000, seed=1), 3.2038, 0.005)


@pytest.mark.parametrize("matrix", [False, True])
def test_euler_steps_give_correlated_normal_assets_their_spread_option(matrix):
    loadings = np.array([[20, 0], [0.5 * 10, 0.75**0.5 * 10]])
    noise = (lambda t, x: loadings * np.ones((len(x), 1, 1))) if matrix else (lambda t, x: [20.0, 10.0])
    model = gp.Diffusion(
        spot=[5, 0], rate=0, drift=lambda t, x: 0.0, diffusion=noise, correlation=0 if matrix else 0.5, steps=3
    )
    deviation = 300**0.5
    truth = 5 * stats.norm.cdf(5 / deviation) + deviation * stats.norm.pdf(5 / deviation)
    assert_lower_bound(
        gp.price(gp.Bermudan(gp.SpreadCall(0), dates=[1]), model, train=10, paths=200_000, seed=1), truth, 0
    )


def test_the_mesh_names_the_methods_that_need_no_density():
    with pytest.raises(gp.InputError, match=r"transition density.*regression or local"):
        gp.price(*gp.example("heston"), method="mesh")


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"drift": lambda t, x: x[:, 0]}, "drift returned the shape"),
        ({"diffusion": lambda t, x: x * np.nan}, "NaN or infinite at t = 0"),
        ({"payoff": lambda s: s}, "payoff returned the shape"),
        ({"payoff": lambda s: s[:, 0] * np.nan}, "payoff is NaN"),
    ],
)
def test_faults_in_users_functions_are_named(functions, message):
    given = {"drift": lambda t, x: 0 * x, "diffusion": lambda t, x: 0.2 * x, "payoff": gp.Put(100)} | functions
    with pytest.raises(gp.InputError, match=message):
        gp.price(gp.Bermudan(given.pop("payoff"), 1, 2), gp.Diffusion(spot=100, rate=0, **given), seed=1)
