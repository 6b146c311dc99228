"""Each method against its defining formula, written out directly."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.problems.problem import Problem
from gpu_pricer.simulation.sampling import Sampler
from gpu_pricer.simulation.stopping import follow

from . import oracles
from .contracts import CONTRACTS, market, truth
from .helpers import PAPER, PAPER_PRICE, assert_lower_bound

OPTION, MODEL = gp.Bermudan(gp.MaxCall(100), 1.5, 3), market([100, 90], [0.2, 0.3], 0.05, 0.1, 0.3)
DISCOUNT = np.exp(-0.05 * 0.5)
POINTS = np.array([[100, 90], [115, 80], [95, 104], [108, 101]])


def trained(method, train=300):
    policy = gp.train(OPTION, MODEL, method=method, train=train, seed=3, dtype="float64")
    return policy, policy.training_paths()


def test_the_plain_mesh_is_the_papers_recursion():
    policy, nodes = trained(gp.Mesh(inner_control=False))

    def weights(date, states):
        return MODEL.density(states, nodes[date + 1], 0.5) / MODEL.density(nodes[date], nodes[date + 1], 0.5).sum(
            axis=0
        )

    def continuation(date, states):
        later = continuation(date + 1, nodes[date + 1]) if date < 2 else 0
        return DISCOUNT * weights(date, states) @ np.maximum(OPTION.payoff(nodes[date + 1]), later)

    for date in range(3):
        np.testing.assert_allclose(policy.weights(date, POINTS), weights(date, POINTS), rtol=1e-8)
        np.testing.assert_allclose(policy.continuation(date, POINTS), continuation(date, POINTS), rtol=1e-8)


@pytest.mark.parametrize("method", ["mesh", "local", "regression"])
def test_continuation_values_approach_the_grids(method):
    policy = gp.train(OPTION, MODEL, method=method, train=200_000 if method == "regression" else 20_000, seed=1)
    later = gp.Bermudan(OPTION.payoff, dates=[0.5, 1])
    expected = [oracles.grid_price(later, market(spot, [0.2, 0.3], 0.05, 0.1, 0.3)) for spot in POINTS]
    np.testing.assert_allclose(policy.continuation(1, POINTS), expected, rtol=0.02)
    holding = oracles.grid_price(gp.Bermudan(OPTION.payoff, dates=[0.5, 1, 1.5]), MODEL)
    assert policy.continuation(0, MODEL.spot)[0] == pytest.approx(holding, rel=0.01)


@pytest.mark.parametrize("inner_control", [True, False])
def test_the_mesh_does_not_underflow_at_50_assets_in_float32(fast_backend, inner_control):
    option, model = gp.Bermudan(gp.MaxCall(100), 3, 9), market([100] * 50, 0.2, dividend=0.1)
    method = gp.Mesh(inner_control=inner_control)
    single = gp.train(option, model, method=method, train=60, seed=1, backend=fast_backend)
    double = gp.train(option, model, method=method, train=60, seed=1, backend="numpy", dtype="float64")
    states = np.vstack([double.training_paths(5)[7], double.testing_paths(5, seed=2)[7]])
    assert (single.continuation(7, states) > 0).all()
    np.testing.assert_allclose(single.continuation(7, states), double.continuation(7, states), rtol=2e-3)


def test_the_inner_control_removes_most_of_the_meshs_bias():
    settings = {"train": 160, "paths": 100_000, "seed": 1}
    assert_lower_bound(gp.price(*PAPER, method=gp.Mesh(), **settings), PAPER_PRICE, 0.03)
    plain = gp.price(*PAPER, method=gp.Mesh(inner_control=False), **settings)
    assert plain.price < PAPER_PRICE - 0.5 - 4 * plain.std_error


@pytest.mark.parametrize("kernel", ["boxcar", "smooth"])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_local_regression_is_weighted_least_squares(fast_backend, degree, kernel):
    method = gp.LocalRegression(degree=degree, kernel=kernel, bandwidth=25, inner_control=False)
    policy = gp.train(OPTION, MODEL, method=method, train=500, seed=3, dtype="float64", backend=fast_backend)
    nodes, expected = policy.training_paths(), []
    for point in POINTS:
        offsets = (nodes[2] - point) / 25
        inside = np.maximum(1 - (offsets**2).sum(axis=1), 0)
        root = inside > 0 if kernel == "boxcar" else inside
        terms = [term for power in range(degree + 1) for term in combinations_with_replacement(range(2), power)]
        design = np.column_stack([offsets[:, list(term)].prod(axis=1) * root for term in terms])
        expected.append(DISCOUNT * np.linalg.lstsq(design, OPTION.payoff(nodes[3]) * root)[0][0])
    np.testing.assert_allclose(policy.continuation(2, POINTS), expected, rtol=1e-8)


def test_the_default_bandwidth_is_the_papers():
    policy = gp.train(*PAPER, method="local", train=400, seed=1, dtype="float64")
    distances = np.linalg.norm(policy.training_paths()[1] - 100, axis=1)
    np.testing.assert_array_equal(policy.weights(1, [100] * 5)[0] > 0, distances <= 100 * 400 ** (-1 / 7))


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_empty_and_singular_neighbourhoods(degree):
    plain, nodes = trained(gp.LocalRegression(degree=degree, bandwidth=1e-3, inner_control=False))
    assert plain.continuation(2, [[500, 20]])[0] == 0
    assert not plain.exercise(2, [[20, 20]])[0], "a payoff of 0 is never exercised"
    np.testing.assert_allclose(plain.continuation(2, nodes[2]), DISCOUNT * OPTION.payoff(nodes[3]), atol=1e-9)
    controlled, _ = trained(gp.LocalRegression(degree=degree, bandwidth=1e-3))
    european = gp.european(gp.Bermudan(OPTION.payoff, 1, 1), market([300, 20], [0.2, 0.3], 0.05, 0.1, 0.3))
    assert controlled.continuation(1, [[300, 20]])[0] == pytest.approx(european, rel=1e-5)


def test_a_users_basis_is_least_squares_on_it():
    basis = [lambda s: 1, lambda s: s, lambda s: s.max(axis=1) ** 2]
    policy, nodes = trained(gp.Regression(basis=basis, target="value", inner_control=False), 2000)
    rows = OPTION.payoff(nodes[2]) > 0

    def design(s):
        return np.column_stack([np.ones(len(s)), s, s.max(axis=1) ** 2])

    fitted = np.linalg.lstsq(design(nodes[2, rows]), DISCOUNT * OPTION.payoff(nodes[3, rows]))[0]
    np.testing.assert_allclose(policy.continuation(2, POINTS[1:]), design(POINTS[1:]) @ fitted, rtol=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        gp.Regression(degree=12),
        gp.Regression(rho=0.3),
        gp.Regression(target="value"),
        gp.Regression(degree=6, inner_control=False),
    ],
    ids=str,
)
def test_every_kind_of_regression_prices_a_put(method):
    result = gp.price(
        gp.Bermudan(gp.Put(40), 1, 4), market(36, 0.2, 0.06), method=method, train=100_000, paths=200_000, seed=1
    )
    assert_lower_bound(result, 4.3616, 0.002)


def test_rho_sets_the_size_of_the_basis():
    result = gp.price(*PAPER, method=gp.Regression(rho=0.5), train=[100, 900], paths=[10, 10], seed=1)
    assert [level.path_cost for level in result.levels] == [10, 30]


@pytest.mark.parametrize("train", [1, 2, 7])
@pytest.mark.parametrize("method", ["mesh", "local", gp.Regression(degree=5)], ids=str)
def test_a_handful_of_training_paths_still_gives_a_policy(method, train):
    assert_lower_bound(
        gp.price(*PAPER, method=method, train=train, paths=20_000, seed=1), PAPER_PRICE, PAPER_PRICE - 23.0516
    )


@pytest.mark.integration
@pytest.mark.parametrize(
    "method", [gp.Regression(degree=3), gp.Mesh(inner_control=False), gp.LocalRegression()], ids=str
)
@pytest.mark.parametrize("name", list(CONTRACTS)[3:-1])
def test_the_fused_kernels_stop_where_the_array_code_does(name, method):
    problem = Problem(*CONTRACTS[name][:2], backends.select("numba", "float64"))
    policies = [method.fit(problem, Stream.of(1, Purpose.TRAIN), train) for train in (70, 700)]
    paths = Sampler(problem, Stream.of(1, Purpose.TEST), True).paths(0, 64)
    assert all(problem.backend.fuses(policy.fused, 2048) for policy in policies)
    fused = follow(problem, policies, paths, keep_state=True)
    problem.backend.fuses = lambda *_: False
    for found, expected in zip(fused, follow(problem, policies, paths, keep_state=True), strict=True):
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.integration
@pytest.mark.parametrize("method", ["mesh", "local", "regression"])
@pytest.mark.parametrize(
    "name", [name for name, (option, model, _) in CONTRACTS.items() if option.dates not in (50, 100)]
)
def test_each_payoff_agrees_with_the_grid(name, method):
    """Each method is allowed the bias that its size should leave: its neighbourhoods empty out as assets are added."""
    option, model, _ = CONTRACTS[name]
    result = gp.price(
        option,
        model,
        method=method,
        train=30_000 if method == "regression" else 2000,
        paths=2**15,
        sampling="sobol",
        seed=1,
    )
    share = 0.002 if method == "regression" else 0.01 if len(model.spot) <= 2 else 0.04
    assert_lower_bound(result, truth(name), share * truth(name))
