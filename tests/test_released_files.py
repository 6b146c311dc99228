"""What users stored with a released version opens whole, and gives the values that it gave then."""

import json
import shutil

import numpy as np
import pytest

import gpu_pricer as gp

from . import released
from .helpers import DATA, query

FOLDER = DATA / "released"


@pytest.mark.parametrize("name", released.POLICIES)
def test_policies(fast_backend, name, tmp_path):
    expected, functions = json.loads((FOLDER / "policies.json").read_text())[name], released.functions(name)
    policy = gp.load_policy(FOLDER / f"{name}.npz", backend=fast_backend, **functions)
    policy.save(tmp_path / "again.npz")
    for each in (policy, gp.load_policy(tmp_path / "again.npz", backend="numpy", **functions)):
        found = [each.continuation(date, expected["states"]) for date in range(3)]
        np.testing.assert_allclose(found, expected["continuation"], rtol=0, atol=1e-6)
        result = each.value(1000, seed=9)
        assert result.price == pytest.approx(expected["price"], abs=1e-6)
        # Where a few of the thousand paths make up the variance, that version's error was too narrow.
        of_the_sample = np.sqrt(result.levels[0].variance / 1000) if result.std_error else 0
        assert of_the_sample - 1e-6 < expected["std_error"] < result.std_error + 1e-6


@pytest.mark.parametrize("name", released.SWEEPS)
def test_sweep_stores_report_and_extend(name, tmp_path):
    store, (contract, settings) = shutil.copy(FOLDER / f"{name}.sqlite", tmp_path), released.SWEEPS[name]
    expected, stored = json.loads((FOLDER / "sweeps.json").read_text())[name], query(store)
    for row, values in zip(gp.report(store).rows, expected, strict=True):
        assert {field: row[field] for field in values} == pytest.approx(values)
    with pytest.warns(gp.InputWarning, match="several versions"):
        extended = gp.sweep(*released.contract(contract), reps=3, out=store, **settings)
    assert {row.reps for row in extended.rows} == {3} and set(stored) < set(query(store))


@pytest.mark.parametrize("file", ["heston.toml", "basket.json"])
def test_contract_files(file):
    assert gp.load_contract(FOLDER / file) == released.contract(file.split(".")[0])
