import json
import os

import numpy as np
import pytest

import gpu_pricer as gp

from .contracts import capped_distance, market
from .helpers import DATA, METHODS, PAPER, assert_lower_bound

PUT = gp.Bermudan(gp.Put(40), 1, 4), market(36, 0.2, 0.06)
STATES = np.random.default_rng(0).uniform(70, 160, (50, 5))


@pytest.mark.parametrize("method", METHODS)
def test_decisions_follow_the_continuation_values(method):
    policy, prices = gp.train(*PUT, method=method, seed=1), np.linspace(25, 50, 101)
    for date in range(5):
        payoff, exercise = policy.payoff(date, prices), policy.exercise(date, prices)
        np.testing.assert_allclose(payoff, np.maximum(40 - prices, 0), atol=1e-5)
        np.testing.assert_array_equal(exercise, (payoff > 0) & (payoff >= policy.continuation(date, prices)))
    assert policy.exercise(2, [28, 39]).tolist() == [True, False]
    assert_lower_bound(policy.value(seed=2), 4.3616, 0.003)


def test_decisions_paths_and_stopping_times_give_the_value():
    policy = gp.train(*PAPER, train=5000, seed=1, dtype="float64")
    paths, times, paid = policy.testing_paths(2000, seed=4), np.full(2000, np.inf), np.zeros(2000)
    for date in (3, 2, 1):
        now = policy.exercise(date, paths[date])
        times[now], paid[now] = date, np.exp(-0.05 * date) * PAPER[0].payoff(paths[date, now])
    np.testing.assert_array_equal(policy.stopping_times(2000, seed=4), times)
    assert policy.value(2000, seed=4, outer_control=False).price == pytest.approx(paid.mean())


@pytest.mark.parametrize(
    "method", [*METHODS, gp.LocalRegression(degree=1, kernel="smooth"), gp.Mesh(inner_control=False)], ids=str
)
def test_a_saved_policy_loads_on_any_backend(fast_backend, method, tmp_path):
    for writer, reader in (("numpy", fast_backend), (fast_backend, "numpy")):
        policy = gp.train(*PAPER, method=method, train=300, seed=1, backend=writer, dtype="float64")
        policy.save(tmp_path / "policy")
        loaded = gp.load_policy(tmp_path / "policy", backend=reader)
        assert (loaded.option, loaded.model, loaded.method, loaded.seed) == (*PAPER, policy.method, 1)
        np.testing.assert_allclose(loaded.continuation(1, STATES), policy.continuation(1, STATES), atol=1e-7)
        assert loaded.value(500, seed=2).price == pytest.approx(policy.value(500, seed=2).price, abs=1e-6)
    assert all(array.dtype.kind in "fu" for array in np.load(tmp_path / "policy", allow_pickle=False).values())


@pytest.mark.parametrize("method", METHODS)
def test_version_1_files_give_the_values_that_they_gave_when_written(method):
    expected = json.loads((DATA / "policy-v1.json").read_text())
    policy = gp.load_policy(DATA / f"policy-v1-{method}.npz")
    np.testing.assert_allclose(policy.continuation(1, expected["states"]), expected[method], rtol=1e-4)


def test_a_version_2_file_gives_the_values_that_it_gave_when_written():
    expected = json.loads((DATA / "policy-v2.json").read_text())
    policy = gp.load_policy(DATA / "policy-v2-regression.npz", payoff=capped_distance)
    np.testing.assert_allclose(policy.continuation(1, expected["states"]), expected["regression"], rtol=1e-4)


def test_a_payoff_at_its_cap_is_exercised():
    policy = gp.train(gp.Bermudan(capped_distance, 1, 6), market([100, 100], [0.2, 0.3]), seed=1)
    states = policy.testing_paths(20_000, seed=2)[4]
    capped = capped_distance(states) == 25
    assert capped.mean() > 0.1 and policy.exercise(4, states)[capped].all()


def test_functions_are_asked_for_again_and_checked(tmp_path):
    functions = {"payoff": lambda s: 40 - s[:, 0], "drift": lambda t, x: 0.06 * x, "diffusion": lambda t, x: 0.2 * x}
    model = gp.Diffusion(spot=36, rate=0.06, drift=functions["drift"], diffusion=functions["diffusion"])
    policy = gp.train(gp.Bermudan(functions["payoff"], 1, 4), model, train=2000, seed=1)
    policy.save(tmp_path / "own.npz")
    assert gp.load_policy(tmp_path / "own.npz", **functions).value(500, seed=1).price == policy.value(500, seed=1).price
    with pytest.raises(gp.InputError, match="pass it again, as payoff="):
        gp.load_policy(tmp_path / "own.npz")
    with pytest.raises(gp.InputError, match=r"option\.payoff gives other values"):
        gp.load_policy(tmp_path / "own.npz", **functions | {"payoff": lambda s: 41 - s[:, 0]})


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "policy.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gp.InputError, match="No space left"):
        gp.train(*PUT, train=100).save(tmp_path / "policy.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("method", METHODS)
def test_damaged_foreign_and_newer_files_are_refused(tmp_path, method):
    source, path = DATA / f"policy-v1-{method}.npz", tmp_path / "bad.npz"
    good = dict(np.load(source))
    name, newer = list(good)[1], json.loads(good["header"].tobytes()) | {"version": 99}
    faults = [
        ({"other": np.zeros(3)}, "not a saved policy"),
        (good | {name: np.array([{}])}, "damaged"),
        (good | {name: good[name] * np.nan}, "NaN"),
        (good | {name: good[name][..., :-1]}, "damaged"),
        ({key: value for key, value in good.items() if key != name}, "damaged"),
        (good | {"header": np.frombuffer(json.dumps(newer).encode(), np.uint8)}, "newer"),
    ]
    for arrays, message in faults:
        np.savez(path, **arrays)
        with pytest.raises(gp.InputError, match=message):
            gp.load_policy(path)
    path.write_bytes(source.read_bytes()[:-100])
    with pytest.raises(gp.InputError, match="damaged"):
        gp.load_policy(path)


@pytest.mark.parametrize(
    ("date", "states", "message"),
    [
        (9, STATES, "date"),
        (1.0, STATES, "index"),
        (1, STATES.T, "shape"),
        (1, -STATES, "positive"),
        (1, STATES * np.nan, "finite"),
    ],
    ids=lambda value: str(value)[:10],
)
def test_bad_queries_are_named(date, states, message):
    with pytest.raises(gp.InputError, match=message):
        gp.train(*PAPER, train=50).continuation(date, states)
