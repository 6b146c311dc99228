"""Contracts of every kind give the path payoffs, the prices and the answers of policies that a released version gave."""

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
pytestmark = pytest.mark.filterwarnings("ignore::gpu_pricer.InputWarning")


@pytest.mark.parametrize("name", recorded.POLICIES)
def test_policies(name, tmp_path):
    expected, functions = POLICIES[name], recorded.functions(name)
    policy = gp.load_policy(FOLDER / f"{name}.npz", **functions)
    policy.save(tmp_path / "again.npz")
    for each in (policy, gp.load_policy(tmp_path / "again.npz", backend="numpy", **functions)):
        for what, found in recorded.answers(each, expected["states"]).items():
            np.testing.assert_allclose(found, expected[what], rtol=1e-7, atol=1e-6, err_msg=what)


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
