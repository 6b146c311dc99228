"""Generated code against the interpreter, path by path; and bugs planted in the generators, to show that this bites."""

import itertools

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.cupy_backend import generator as cuda_generator
from gpu_pricer.backends.numba_backend import generator as cpu_generator
from gpu_pricer.backends.numba_backend import jit
from gpu_pricer.compiler import lowering, shapes
from gpu_pricer.compiler.routines import Routine, slot
from gpu_pricer.programs import expressions as ex
from gpu_pricer.programs import operations

from . import random_formulas, random_scripts

FORMULA_SEEDS = range(36)
BINARY = {"add", "subtract", "multiply", "divide", "power", "floor_divide", "remainder", "minimum", "maximum"}
EDGES = [0, 1, -1, 0.5, -0.5, 2.5, -3, 7, 1e-20, -1e-9, 80, -80, 1e30, -1e30, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.integration if seed >= 6 else ()) for seed in FORMULA_SEEDS]
)
def test_drawn_formulas(fast_backend, seed):
    random_formulas.assert_agrees(backends.select(fast_backend, "float64"), seed)


def test_the_drawn_formulas_take_every_operation():
    routes = map(random_formulas.drawn_route, FORMULA_SEEDS)
    taken = {each.op for route in routes for parted in route.compiled for each in parted.shape.instructions}
    own_lowering = {name.removeprefix("_lower_") for name in vars(lowering.Lowering) if name.startswith("_lower_")}
    assert not (operations.ELEMENTWISE | operations.REDUCTIONS | own_lowering) - taken


@pytest.mark.parametrize("dtype", backends.DTYPES)
def test_operations_treat_edge_values_as_numpy_does(fast_backend, dtype):
    """A power in float32 goes through a logarithm, whose rounding it magnifies."""
    x, y, names = slot("x"), slot("y"), sorted(operations.ARITHMETIC | operations.COMPARISONS)
    arguments = {name: (x, y) if name in BINARY | operations.COMPARISONS else (x,) for name in names}
    results = {slot(name): ex.elementwise(name, *arguments[name]) for name in names}
    route = random_formulas.route_of([Routine(results)], [x, y], list(results))
    values = np.array(list(itertools.product(EDGES, EDGES)), dtype).T
    found = random_formulas.run(backends.select(fast_backend, dtype), route, values)
    tolerance = 20 * np.finfo(dtype).eps
    for name, row in zip(names, found, strict=True):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(*values[: len(arguments[name])]).astype(dtype)
        rtol = tolerance * (10 if name == "power" else 1)
        np.testing.assert_allclose(row, expected, rtol, np.finfo(dtype).tiny, err_msg=name)


@pytest.mark.parametrize("seed", range(9))
def test_drawn_scripts_under_each_model(fast_backend, seed):
    random_scripts.assert_paths_agree(backends.select(fast_backend, "float64"), seed)


def test_a_state_too_large_for_registers(fast_backend):
    """250 numbers of state on 50 assets."""
    names = [f"past_{lag}" for lag in range(5)]
    shift = "\n".join(f"{later} = {earlier}" for earlier, later in reversed(list(itertools.pairwise(["S", *names]))))
    script = gp.Script(
        state={name: [100.0] * 50 for name in names},
        events=[{"dates": np.arange(1, 8).tolist(), "do": f"pay(sorted(S / past_4)[40] + max(past_2) / 100)\n{shift}"}],
    )
    model = gp.BlackScholes(spot=np.linspace(90, 110, 50), rate=0.03, vol=0.2, correlation=0.3)
    settings = {"train": 10, "paths": 200, "seed": 1, "dtype": "float64"}
    found, expected = (gp.price(script, model, backend=each, **settings) for each in (fast_backend, "numpy"))
    assert (found.price, found.std_error) == pytest.approx((expected.price, expected.std_error), rel=1e-9)


def test_a_routine_too_long_to_compile_is_interpreted_between_compiled_ones(fast_backend, monkeypatch):
    monkeypatch.setattr(shapes, "MOST_OPERATIONS", 25)
    random_scripts.assert_paths_agree(backends.select(fast_backend, "float64"), 1)


@pytest.fixture
def planted(monkeypatch, tmp_path):
    """No cache holds code from before the bug, and none keeps code from after it."""
    monkeypatch.setenv("GPU_PRICER_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "function", jit.function.__wrapped__)
    monkeypatch.setattr(cuda_generator, "_body", cuda_generator._body.__wrapped__)
    return monkeypatch


def _same_scratch_for_all(self, size, kind):
    self.scratch[kind] = max(self.scratch[kind], size)
    return lowering.Rows(None, kind, 0)


BUGS = {
    "a slot is set before another formula has read it": lambda patch: patch.setattr(
        lowering.Lowering, "_detached", lambda self, vector, each: vector
    ),
    "vectors share their scratch memory": lambda patch: patch.setattr(
        lowering.Lowering, "_allocate", _same_scratch_for_all
    ),
    "a remainder keeps the sign of C": lambda patch: patch.setattr(
        lowering.Lowering, "_remainder", lambda self, x, divisor: self._out.apply("fmod", x, divisor)
    ),
    "a product is summed": lambda patch: patch.setitem(lowering.FOLDS, "prod", "add"),
    "one operation is written for another": lambda patch: (
        patch.setitem(cpu_generator.INTRINSICS, "trunc", "floor"),
        patch.setitem(cuda_generator.RENAMED, "trunc", "floor"),
    ),
    "a table is read at its first place": lambda patch: patch.setattr(
        shapes, "_side_by_side", lambda columns, right=shapes._side_by_side: right(columns)[:1]
    ),
}


@pytest.mark.integration
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(fast_backend, planted, bug):
    BUGS[bug](planted)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        for seed in FORMULA_SEEDS:
            random_formulas.assert_agrees(backends.select(fast_backend, "float64"), seed)
