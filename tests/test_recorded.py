"""Contracts of every kind give the path payoffs, prices and policies that a released version gave."""

import json
import shutil

import numpy as np
import pytest

import gpu_pricer as gp

from . import recorded
from .helpers import DATA, query

FOLDER = DATA / "recorded"
POLICIES, PRICES, SWEEPS = (
    json.loads((FOLDER / f"{name}.json").read_text()) for name in ("policies", "prices", "sweeps")
)
# That version valued these as if they held on some paths that they exercise.
HELD_TOO_OFTEN = ("learned.capped", "learned.diffusion")
# Its fits for an autocall were wild away from the paths, and were cut off at these values.
FLOORS = dict.fromkeys(
    ("plain.note-autocall", "no-control-learned.note-autocall"), -840 * np.exp(0.05 * np.array([[0], [0.25], [0.5]]))
)
pytestmark = pytest.mark.filterwarnings("ignore::gpu_pricer.InputWarning")


@pytest.mark.integration
@pytest.mark.parametrize("name", recorded.POLICIES)
def test_policies(name, tmp_path):
    expected, functions = POLICIES[name], recorded.functions(name)
    policy = gp.load_policy(FOLDER / f"{name}.npz", **functions)
    policy.save(tmp_path / "again.npz")
    for each in (policy, gp.load_policy(tmp_path / "again.npz", backend="numpy", **functions)):
        found = recorded.answers(each, expected["states"])
        found["continuation"] = np.maximum(found["continuation"], FLOORS.get(name, -np.inf))
        # Where a few of the paths make up the variance, that version's error was too narrow.
        assert found.pop("std_error") > expected["std_error"] - 1e-6 or name in HELD_TOO_OFTEN
        for what in ("payoff", "continuation", "exercise") if name in HELD_TOO_OFTEN else found:
            np.testing.assert_allclose(found[what], expected[what], rtol=1e-7, atol=1e-6, err_msg=what)


@pytest.mark.parametrize("name", HELD_TOO_OFTEN)
def test_a_learned_policy_is_valued_by_the_decisions_that_it_gives(name):
    policy = gp.load_policy(FOLDER / f"{name}.npz", **recorded.functions(name))
    paths, times = policy.testing_paths(500, seed=9), np.full(500, np.inf)
    for date in range(4, 0, -1):
        times[policy.exercise(date, paths[date])] = policy.times[date]
    np.testing.assert_array_equal(policy.stopping_times(500, seed=9), times)
    assert policy.value(500, seed=9).price > POLICIES[name]["price"]


@pytest.mark.parametrize("name", recorded.CONTRACTS)
def test_seeded_prices(name):
    result = gp.price(*recorded.CONTRACTS[name], **recorded.FIXED)
    assert [result.price, result.std_error] == pytest.approx(PRICES[name], abs=1e-6)


@pytest.mark.parametrize("name", recorded.SWEEPS)
def test_sweep_stores_report_and_extend(name, tmp_path):
    store = shutil.copy(FOLDER / f"{name}.sqlite", tmp_path)
    stored = query(store)
    assert gp.report(store).rows[0]["mean"] == pytest.approx(SWEEPS[name])
    extended = gp.sweep(*recorded.CONTRACTS[name], reps=3, out=store, **recorded.SWEEP)
    assert extended.rows[0].reps == 3 and set(stored) < set(query(store))


@pytest.mark.parametrize("file", ["american.toml", "asian-seasoned.toml", "knock-out.json", "note-seasoned.toml"])
def test_contract_files(file):
    assert gp.load_contract(FOLDER / file) == recorded.CONTRACTS[file.split(".")[0]]
