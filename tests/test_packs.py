"""Small repetitions that run side by side."""

import json

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.pricing.packs import price_pack

from .contracts import CONTRACTS
from .helpers import PAPER, SWEEP, query

SEEDS = [3, 2**40 + 1, 5]
HESTON = gp.Bermudan(gp.Put(100), 0.25, 3), gp.example("heston")[1]
CASES = {
    "mesh": (*PAPER, gp.Mesh(), "auto"),
    "plain mesh": (*PAPER, gp.Mesh(inner_control=False), "auto"),
    "twin assets, Sobol points": (*CONTRACTS["max-call, correlation -0.6"][:2], gp.Mesh(), "sobol"),
    "own payoff": (gp.Bermudan(lambda s: s.max(axis=1) - 100, 3, 3), PAPER[1], gp.Mesh(), "auto"),
    "boxcar": (*PAPER, gp.LocalRegression(), "auto"),
    "local lines under Heston": (*HESTON, gp.LocalRegression(degree=1, kernel="smooth"), "auto"),
}


def numbers(result):
    levels = [(level.paths, level.mean, level.variance, level.std_error) for level in result.levels]
    return [result.price, result.std_error, result.bias_estimate, result.cost, result.eps, *np.ravel(levels)]


@pytest.mark.parametrize("case", CASES)
def test_each_repetition_is_the_pricing_of_its_seed(fast_backend, case):
    option, model, method, sampling = CASES[case]
    settings = {"eps": 1.2, "method": method, "estimator": "multilevel", "dtype": "float64", "sampling": sampling}
    pack = price_pack(option, model, SEEDS, backend=fast_backend, max_cost=None, **settings)
    for seed, result in zip(SEEDS, pack, strict=True):
        alone = gp.price(option, model, schedule="paper", seed=seed, backend="numpy", **settings)
        np.testing.assert_allclose(numbers(result), numbers(alone), rtol=0, atol=1e-6)
        assert (result.seed, result.notes, result.schedule) == (seed, alone.notes, "paper")


def test_a_stored_repetition_is_repeated_by_its_seed(tmp_path):
    settings = {"method": "mesh", "schedule": "paper", "eps": 0.8, "dtype": "float64"}
    gp.sweep(*PAPER, out=tmp_path / "store", reps=40, seed=1, **settings)
    for (text,) in query(tmp_path / "store", "SELECT result FROM repetitions WHERE rep IN (0, 17, 39)"):
        stored = json.loads(text)
        assert stored["price"] == pytest.approx(gp.price(*PAPER, seed=stored["seed"], **settings).price, abs=1e-9)


@pytest.mark.parametrize(("method", "launches"), [("mesh", 100), ("local", 100)])
def test_a_hundred_small_repetitions_stay_under_the_ceilings_of_one(traffic, tmp_path, method, launches):
    settings = SWEEP | {"method": method, "estimator": "standard", "eps": 0.6, "reps": 100, "backend": "cupy"}
    gp.sweep(*PAPER, out=tmp_path / "warm-up", **settings | {"reps": 1})
    counts = traffic(lambda: gp.sweep(*PAPER, out=tmp_path / "store", **settings))
    assert len(query(tmp_path / "store")) == 100
    assert counts["kernel launches"] <= launches and counts["synchronisations"] <= 5
