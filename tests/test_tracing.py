"""Users' functions are traced where they can be, run as they are where they cannot, and priced alike either way."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp

from . import recorded
from .contracts import market

THREE = market([100, 95, 105], [0.2, 0.3, 0.25], correlation=0.3)
FIXED = {"train": 500, "paths": 500, "seed": 1, "dtype": "float64"}
WEIGHTS = np.array([0.5, 0.3, 0.2])


def in_steps(s):
    gain = s[:, 0] - 100
    gain *= 2
    gain[gain > 30] = 30
    return gain


def by_columns(s):
    legs = np.zeros_like(s)
    legs[:, 0], legs[:, 2] = s[:, 1] - 90, 5
    return legs.sum(axis=1)


def unpacked(s):
    first, second, third = s.T
    return np.stack([first, second - 3, third]).max(axis=0) - 100


TRACED = [
    lambda s: np.sort(s, axis=1)[:, -2] - 95,
    lambda s: np.partition(s, -2, axis=1)[:, -2] - np.median(s, axis=1) / 2,
    lambda s: np.interp(s.mean(axis=1), [80, 100, 120], [0, 10, 3]),
    lambda s: np.interp(s, [80, 100, 120], [0, 10, 3]).sum(axis=-1),
    lambda s: 100 - np.dot(s, [0.5, 0.3, 0.2]),
    lambda s: 100 - WEIGHTS @ s.T,
    lambda s: (s @ np.outer(WEIGHTS, [1, 0.9])).max(axis=1) - 95,
    lambda s: np.average(s, axis=1, weights=[1, 2, 3]) - 100,
    lambda s: 100 * (1 - (s / np.asarray([100, 95, 105], like=s)).min(axis=1)),
    lambda s: np.maximum.reduce(s, axis=1) - 100,
    lambda s: np.maximum(s[:, 0] - 100, np.zeros(len(s))),
    lambda s: np.where((s > 90).all(axis=1) & ~(s[:, 0] > 130), 10, 0),
    lambda s: 5 * ((s[:, 0] > 100) + (s[:, 1] > 100)),
    lambda s: 5 * (s > 100).sum(axis=1) + (s[:, 0] < 90).astype(int),
    lambda s: np.select([s[:, 0] < 80, s[:, 0] < 100], [20, 100 - s[:, 0]], 1),
    lambda s: np.prod(s, axis=1) ** (1 / s.shape[1]) - 100,
    lambda s: s.std(axis=1) + np.ptp(s, axis=1) - np.linalg.norm(s - s.mean(axis=1, keepdims=True), axis=1),
    lambda s: np.clip(np.diff(s, axis=1), None, 8).sum(axis=1),
    lambda s: np.abs(s[:, :, None] - s[:, None, :]).max(axis=2).mean(axis=1),
    lambda s: np.column_stack([s[:, ::-1], np.full(len(s), 99.0)]).min(axis=1) - 80,
    lambda s: np.ones(s.shape[0]),
    in_steps,
    by_columns,
    unpacked,
]


def guarded(s):
    try:
        return np.array(s)[:, 0] - 100
    except Exception:
        return s[:, 0] - 99


def aliased(s):
    gains = s - 100
    first = gains[:, 0]
    first += 1e-3 * (s[:, 0] > 1e5)
    return gains.max(axis=1)


UNTRACED = {
    "plain arrays": lambda s: np.asarray(s)[:, 0] - 100,
    "Python values": lambda s: np.maximum.reduce([s[:, 0], s[:, 1]]) - 100,
    "one at a time": lambda s: np.array([max(row) - 100 for row in s]),
    "np.argmax": lambda s: 10.0 * np.argmax(s, axis=1),
    "different paths": lambda s: s[:, 0] - 100 + 0 * s[:, 0].mean(),
    "other values": lambda s: s[:, 0] - (100 if isinstance(s, np.ndarray) else 101),
    "other values than": lambda s: s[:, 0] - (100 if len(s) != 13 else 101),
    "arrays of its": guarded,
    "shares its values": aliased,
    "float32": lambda s: s[:, 0].astype(np.float32) - 100,
}


def hidden(function):
    """The same function, which cannot be traced."""
    return lambda *given: function(*(each if isinstance(each, float) else np.asarray(each) for each in given))


def untraced(result):
    return [note for note in result.notes if "could not be traced" in note]


@pytest.mark.parametrize("function", TRACED)
def test_a_trace_does_not_change_a_price(function):
    """Each path pays the same. A cap that is read may lie above the one that is probed, and move a few decisions."""
    for dates, tolerance in (([1], 1e-7), (3, 0.05)):
        traced, plain = (gp.price(gp.Bermudan(each, 1, dates), THREE, **FIXED) for each in (function, hidden(function)))
        assert not untraced(traced) and untraced(plain) and traced.price > 0
        assert abs(traced.price - plain.price) <= tolerance * plain.std_error + 1e-12


@pytest.mark.gpu
@pytest.mark.parametrize("function", TRACED)
def test_a_trace_runs_on_the_device(cuda, function, recwarn):
    option = gp.Bermudan(function, 1, 2)
    found, expected = (gp.price(option, THREE, backend=each, **FIXED).price for each in (cuda, "numpy"))
    assert found == pytest.approx(expected, abs=1e-6) and not recwarn.list


@pytest.mark.parametrize("reason", UNTRACED)
def test_what_cannot_be_traced_runs_as_it_is_and_the_result_says_so(reason):
    function = UNTRACED[reason]
    result, plain = (gp.price(gp.Bermudan(each, 1, 3), THREE, **FIXED) for each in (function, hidden(function)))
    assert reason in untraced(result)[0] and result.price == plain.price


@pytest.mark.parametrize("name", ["own-drawdown", "own-instalments", "own-forward", "own-accrual"])
def test_a_contract_of_functions(name):
    contract, model = recorded.CONTRACTS[name]
    functions = {each: hidden(getattr(contract, each)) for each in recorded.FUNCTIONS if getattr(contract, each, None)}
    traced, plain = (gp.price(each, model, **FIXED) for each in (contract, replace(contract, **functions)))
    assert not untraced(traced) and len(untraced(plain)) == len(functions)
    assert traced.price == pytest.approx(plain.price, rel=1e-9)


def with_variance(t, x):
    vols = np.empty_like(x)
    vols[:, 0] = x[:, 0] * np.sqrt(np.maximum(x[:, 1], 0))
    vols[:, 1] = 0.3 * np.sqrt(np.abs(x[:, 1]))
    return vols


MODELS = {
    "local vol": {"diffusion": lambda t, x: x * np.interp(x, [50, 100, 150], [0.4, 0.25, 0.2]) * (1 + np.exp(-t))},
    "constants": {"drift": lambda t, x: np.array([5.0]), "diffusion": lambda t, x: 20 + t},
    "variance": {
        "extra": 0.05,
        "drift": lambda t, x: np.column_stack([0.05 * x[:, 0], 0.05 - x[:, 1]]),
        "diffusion": with_variance,
    },
    "matrices": {"extra": 50, "diffusion": lambda t, x: x[:, :, None] * np.array([[0.2, 0.1], [-0.05, 0.3]])},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_diffusion(fast_backend, name):
    model = gp.Diffusion(spot=100, rate=0.05, steps=4, **{"drift": lambda t, x: 0.05 * x} | MODELS[name])
    plain = replace(model, drift=hidden(model.drift), diffusion=hidden(model.diffusion))
    option = gp.Bermudan(gp.Put(100), 1, 2)
    found, expected = (
        gp.price(option, model, backend=fast_backend, **FIXED),
        gp.price(option, plain, backend="numpy", **FIXED),
    )
    assert not untraced(found) and len(untraced(expected)) == 2
    assert found.price == pytest.approx(expected.price, abs=1e-6)


def test_a_diffusion_that_takes_the_time_as_a_python_number_runs_as_it_is():
    model = gp.Diffusion(spot=100, rate=0, drift=lambda t, x: 0 * x, diffusion=lambda t, x: 0.2 * math.exp(-t) * x)
    (note,) = untraced(gp.price(gp.Bermudan(gp.Put(100), 1, 2), model, **FIXED))
    assert note.startswith("the diffusion function '<lambda>'")


def test_a_function_with_a_memory_of_its_own_is_not_traced():
    calls = []

    def counting(s):
        calls.append(None)
        return s[:, 0] - 100 + (len(calls) == 1)

    assert "other values" in untraced(gp.price(gp.Bermudan(counting, 1, 2), THREE, **FIXED))[0]
