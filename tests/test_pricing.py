"""The two estimators on fixed schedules: their values, their errors, and their repeatability."""

import json

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends

from .contracts import CONTRACTS, UNLIKE_ASSETS, market
from .helpers import METHODS, PAPER, PAPER_PRICE, assert_lower_bound, peak_bytes, python

LEVELS = {"train": [20, 150], "paths": [3000, 700], "seed": 7, "dtype": "float64"}
LOCAL_VOL = gp.Diffusion(
    spot=[100, 90],
    rate=0.05,
    drift=lambda t, x: 0.05 * x,
    diffusion=lambda t, x: 2 * np.sqrt(np.abs(x)),
    correlation=0.3,
    steps=4,
)
CASES = {
    **{method: (*PAPER, LEVELS | {"method": method}) for method in METHODS},
    "plain mesh": (
        *PAPER,
        LEVELS | {"method": gp.Mesh(inner_control=False), "outer_control": False, "shared_training": False},
    ),
    "twin assets": (*CONTRACTS["max-call, correlation -0.6"][:2], LEVELS | {"method": "mesh", "sampling": "sobol"}),
    "adaptive": (
        *CONTRACTS["basket-call, weighted"][:2],
        {"eps": 0.05, "seed": 7, "dtype": "float64", "upper_bound": True, "greeks": True},
    ),
    "terms for each asset": (*UNLIKE_ASSETS, LEVELS | {"method": gp.Regression(per_asset=True), "train": [900, 4000]}),
    "shorter claims": (
        gp.Bermudan(gp.MaxPut(110), dates=[0.2, 0.4, 0.6, 0.8, 1]),
        market([100] * 5, 0.25),
        {"eps": 0.1, "seed": 7, "dtype": "float64"},
    ),
    "heston": (
        gp.Bermudan(gp.Put(100), 0.25, 3),
        gp.example("heston")[1],
        {"eps": 0.02, "seed": 7, "dtype": "float64", "greeks": True},
    ),
    "own functions": (
        gp.Bermudan(lambda s: np.maximum(95 - s.min(axis=1), 0), 1, 3),
        LOCAL_VOL,
        LEVELS | {"method": gp.Regression(basis=[lambda s: 1, lambda s: s]), "greeks": True, "upper_bound": True},
    ),
    "own payoff on many assets": (
        gp.Bermudan(lambda s: s.max(axis=1) - 100, 3, 3),
        PAPER[1],
        LEVELS | {"greeks": True},
    ),
}


def numbers(result):
    greeks = result.greeks
    return [
        result.price,
        result.std_error,
        *(result.bracket or ()),
        *(greeks.delta + greeks.gamma + (greeks.vega or []) if greeks else ()),
    ]


def test_the_papers_multilevel_mesh():
    result = gp.price(*PAPER, method=gp.Mesh(), estimator="multilevel", schedule="paper", eps=0.025, seed=1)
    assert abs(result.price - PAPER_PRICE) < 0.05  # seven standard errors
    assert [level.train for level in result.levels] == [5, 10, 20, 40, 80, 160, 320]
    assert result.cost == sum(level.train**2 + level.train * level.paths for level in result.levels)
    assert result.price == pytest.approx(sum(level.mean for level in result.levels))
    assert result.std_error**2 == pytest.approx(sum(level.variance / level.paths for level in result.levels))


@pytest.mark.parametrize("method", METHODS)
def test_two_levels_price_the_papers_contract_from_below(method):
    result = gp.price(*PAPER, method=method, train=[1600, 12800], paths=[1_000_000, 100_000], seed=1)
    assert_lower_bound(result, PAPER_PRICE, 0.02)
    assert result.levels[1].variance < result.levels[0].variance / 10


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=pytest.mark.integration) if case == "own functions" else case for case in CASES]
)
def test_one_seed_gives_one_result_on_every_backend(fast_backend, case):
    option, model, settings = CASES[case]
    expected = gp.price(option, model, backend="numpy", **settings)
    result = gp.price(option, model, backend=fast_backend, **settings)
    assert result.backend == fast_backend
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=0, atol=1e-6)


@pytest.mark.parametrize("case", ["mesh", "local", "regression", "adaptive"])
def test_batch_size_and_threads_change_nothing(case):
    option, model, settings = CASES[case]
    expected = numbers(gp.price(option, model, backend="numpy", **settings))
    for threads, batch_size in ((1, None), (3, 97), (2, 1000)):
        backend = backends.select("numba", "float64", batch_size)
        backend.threads = threads
        np.testing.assert_allclose(
            numbers(gp.price(option, model, backend=backend, **settings)), expected, rtol=0, atol=1e-6
        )


def test_a_run_with_no_seed_reports_one_that_repeats_it():
    first, second = (gp.price(*PAPER, train=100, paths=1000) for _ in range(2))
    assert first.seed != second.seed
    assert gp.price(*PAPER, train=100, paths=1000, seed=first.seed).price == first.price


@pytest.mark.parametrize("sampling", ["pseudo", "sobol"])
def test_the_standard_error_is_the_spread_over_200_seeds(sampling):
    policy = gp.train(*PAPER, method="mesh", train=40, seed=1)
    results = [policy.value(2048, seed=seed, sampling=sampling) for seed in range(200)]
    ratio = np.std([result.price for result in results], ddof=1) / np.sqrt(
        np.mean([result.std_error**2 for result in results])
    )
    assert abs(ratio - 1) < 3.5 / (2 * 199) ** 0.5  # standard errors of a standard deviation


def test_the_levels_telescope_to_the_finest_policy():
    settings = {"method": gp.Mesh(inner_control=False), "seed": 1}
    ladder = gp.price(*PAPER, train=[10, 40, 160], paths=[200_000] * 3, **settings)
    single = gp.price(*PAPER, train=160, paths=400_000, **settings)
    assert abs(ladder.price - single.price) < 4 * np.hypot(ladder.std_error, single.std_error)
    assert ladder.price - ladder.levels[0].mean > 10 * ladder.std_error


def test_the_outer_control_cuts_the_variance_and_keeps_the_mean():
    plain, controlled = (
        gp.price(*PAPER, train=2000, paths=100_000, seed=1, outer_control=each) for each in (False, True)
    )
    assert controlled.levels[0].variance < plain.levels[0].variance / 20
    assert abs(plain.price - controlled.price) < 4 * plain.std_error


@pytest.mark.parametrize("method", METHODS)
def test_memory_does_not_grow_with_the_testing_paths(method):
    """Each run takes several whole batches."""
    backend = backends.select("numba")
    backend.threads = 1

    def peak(paths):
        return peak_bytes(lambda: gp.price(*PAPER, method=method, train=200, paths=paths, seed=1, backend=backend))

    assert peak(10_000_000) < 1.3 * peak(2_000_000)


def test_auto_takes_the_gpu_when_there_is_one(cuda):
    assert gp.price(*PAPER, train=20, paths=50, seed=1).backend == "cupy"


def test_numpy_needs_neither_numba_nor_cupy():
    code = """
import sys
sys.modules["numba"] = sys.modules["cupy"] = None
import gpu_pricer as gp
result = gp.price(*gp.example(), eps=0.1, seed=1)
print(result.backend, abs(result.price - 25.278) < 4 * 0.1)
for name in ("numba", "cupy"):
    try:
        gp.price(*gp.example(), backend=name)
    except gp.BackendUnavailableError as error:
        print("pip install" in str(error))
"""
    assert python(code).split() == ["numpy", "True", "True", "True"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eps": 0}, "eps"),
        ({"eps": float("nan")}, "eps"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"method": "mash"}, "did you mean 'mesh'"),
        ({"estimator": "x"}, "estimator"),
        ({"backend": "gpu"}, "backend"),
        ({"dtype": "float16"}, "dtype"),
        ({"schedule": "paper"}, "eps is missing"),
        ({"train": 10}, "paths is missing"),
        ({"train": [10, 20], "paths": [10]}, "2 entries"),
        ({"train": [20, 10], "paths": [9, 9]}, "train must increase"),
        ({"train": 10, "paths": 1}, "paths must be at least 2"),
        ({"train": 10, "paths": 10, "eps": 1}, "one or the other"),
        ({"train": [1, 2], "paths": [9, 9], "estimator": "standard"}, "one level"),
        ({"greeks": "no"}, "greeks"),
        ({"train": 10**7, "paths": 10**12, "method": "mesh"}, "too large"),
        ({"max_cost": -1}, "max_cost"),
        ({"train": 100, "paths": 100, "max_cost": 5}, "max_cost"),
        ({"shared_training": False}, "shared_training"),
        ({"schedule": "paper", "method": "local", "eps": 1e-90}, "eps"),
        ({"method": gp.Regression(degree=16)}, "degree 16"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(gp.InputError, match=message):
        gp.price(*PAPER, **settings)


def test_a_thousand_assets_and_a_thousand_dates_are_within_the_limits():
    wide = gp.price(
        gp.Bermudan(gp.GeometricPut(100), 1, 2),
        market([100] * 1000, 0.2, correlation=0.2),
        train=500,
        paths=2000,
        seed=1,
    )
    long = gp.price(gp.Bermudan(gp.Put(40), 1, 1000), market(36, 0.2, 0.06), train=2000, paths=5000, seed=1)
    assert 2.2 < wide.price < 2.5
    assert_lower_bound(long, 4.4867, 0.03)  # the American put


def test_the_json_form_has_the_fixed_keys():
    found = json.loads(
        json.dumps(gp.price(*PAPER, eps=0.1, seed=1, upper_bound=True, greeks=True).to_dict(), allow_nan=False)
    )
    keys = "price std_error interval bias_estimate converged levels cost seconds method estimator backend seed"
    assert found.keys() >= {*keys.split(), "upper_bound", "bracket"}
    assert found["levels"][0].keys() >= {"train", "paths", "mean", "variance"}
    assert [len(found["greeks"][name]) for name in ("delta", "gamma", "vega")] == [5, 5, 5]
