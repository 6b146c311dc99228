"""Users' Python functions as formulas. A trace is used only if it gives what the function itself does."""

import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import traced_functions  # noqa: F401  (which teaches the tracer NumPy's functions)
from .evaluator import Caller, Evaluator
from .expressions import Expr, replaced
from .operations import is_scalar
from .tracer import UntraceableError, argument, per_path

TOLERANCE = 1e-11  # as a share of the values' size: the same operations in another order
CHECKED_VALUES = 2**17  # numbers in the larger of two batches on which a trace is checked
MOST_CHECKED_PATHS, FEWEST_CHECKED_PATHS = 1500, 40
Shapes = Callable[[int], Sequence[tuple[int, ...]]]  # that a result may have on so many paths, the usual one last


class Argument(NamedTuple):
    """The formula that stands for one argument, and some `usual` values.

    For a (paths, entries) array they are one for each entry. For a time they are the times to check.
    """

    expr: Expr
    usual: Sequence[float]
    is_time: bool = False
    is_price: bool = False  # which keeps its sign


class Trace(NamedTuple):
    """`shape` is that of the result on one path. With no `expr`, `obstacle` says why there is none."""

    expr: Expr | None
    shape: tuple[int, ...] = ()
    obstacle: str = ""

    def note(self, role: str, function: Any) -> tuple[str, ...]:
        """What a result says of it."""
        if self.expr is not None:
            return ()
        name = getattr(function, "__name__", type(function).__name__)
        return (f"the {role} function {name!r} could not be traced, since {self.obstacle}; it runs as Python",)


def trace(function: Callable[..., Any], arguments: Sequence[Argument], shapes: Shapes) -> Trace:
    """A time whose formula is a constant is passed as a plain number, on which the function may branch."""
    lengths = {each.expr.size for each in arguments}
    paths = next(count for count in (13, 17, 19, 23) if count not in lengths)  # so that no other axis is taken for it
    try:
        with np.errstate(all="ignore"):
            stand_ins = [_stand_in(each, paths) for each in arguments]
            expr, shape = per_path(function(*stand_ins), shapes(paths))
            found = Trace(expr, shape[1:] if shape[:1] == (paths,) else shape)
            if not _agrees(found, function, arguments, shapes):
                return Trace(None, obstacle="its trace gives other values than it does")
    except UntraceableError as obstacle:
        return Trace(None, obstacle=str(obstacle))
    except Exception as error:  # a fault of the function's own recurs when it runs
        return Trace(None, obstacle=f"it raised {type(error).__name__} on a stand-in for its arrays")
    return found


def _stand_in(given: Argument, paths: int) -> Any:
    if not given.is_time:
        return argument(given.expr, paths) if given.expr.size else np.zeros((paths, 0))
    return given.expr.data if given.expr.is_constant else argument(given.expr, None)


def _sample(given: Argument, paths: int, dice: np.random.Generator) -> np.ndarray:
    """Values near the usual ones and far from them, round ones that tie, and for a memory flags and counts."""
    usual = np.array(given.usual, float)
    spreads = dice.choice([0, 0.03, 0.3, 1.2], (paths, 1))
    values = np.where(usual == 0, 1, usual) * np.exp(spreads * dice.standard_normal((paths, len(usual))))
    values = np.where(dice.random((paths, 1)) < 0.1, np.ceil(values), values)
    if given.is_price:
        return values
    others = [
        np.broadcast_to(usual, values.shape),
        dice.integers(0, 2, values.shape),
        dice.integers(0, 40, values.shape),
    ]
    return np.choose(dice.integers(0, 6, values.shape), [values, values, -values, *others])


def _agrees(found: Trace, function: Callable[..., Any], arguments: Sequence[Argument], shapes: Shapes) -> bool:
    """On batches of two sizes, in case the function depends on that; the small one at each of the times."""
    assert found.expr is not None
    twin = ArrayFunction(found.expr, [each.expr for each in arguments], found.shape)
    times = next((each.usual for each in arguments if each.is_time), [0.0])
    numbers = sum(each.expr.size for each in arguments) + found.expr.size
    many = max(min(CHECKED_VALUES // numbers, MOST_CHECKED_PATHS), FEWEST_CHECKED_PATHS)
    dice = np.random.Generator(np.random.Philox(0))
    for time, paths in [(times[-1], many), *((time, FEWEST_CHECKED_PATHS + 1) for time in times)]:
        given = [float(time) if each.is_time else _sample(each, paths, dice) for each in arguments]
        values = np.array(twin(*given), float)
        expected = np.asarray(function(*given), float)
        size = np.max(np.abs(expected), where=np.isfinite(expected), initial=0)
        if expected.shape not in shapes(paths):
            return False
        if not np.allclose(values, expected, TOLERANCE, TOLERANCE * min(size, 1), equal_nan=True):
            return False
    return True


class ArrayFunction:
    """A formula as a function of (paths, entries) arrays and times, which returns what a user's function would.

    `shape` is that of the result on one path. `source` names it in messages.
    """

    def __init__(self, expr: Expr, inputs: Sequence[Expr], shape: tuple[int, ...] = (), source: str = "payoff") -> None:
        self._expr = expr
        self._inputs = inputs
        self._shape = shape
        self.source = source
        self._evaluators: dict[ModuleType, Evaluator] = {}

    def formula(self, *arguments: Expr) -> Expr:
        return replaced([self._expr], dict(zip(self._inputs, arguments, strict=True)).get)[0]

    def __call__(self, *arguments: Any) -> Any:
        array = next(each for each in arguments if not is_scalar(each))
        xp = sys.modules[type(array).__module__.partition(".")[0]]  # NumPy or CuPy
        if xp not in self._evaluators:
            self._evaluators[xp] = Evaluator([self._expr], Caller(xp))
        inputs = {name: each if is_scalar(each) else each.T for name, each in zip(self._inputs, arguments, strict=True)}
        (value,) = self._evaluators[xp](inputs, array.dtype)
        value = xp.full(1, value, array.dtype) if is_scalar(value) else value
        value = value.T.reshape(value.shape[-1], *(self._shape if self._expr.size else [1] * len(self._shape)))
        return (
            value if value.shape == (len(array), *self._shape) else xp.broadcast_to(value, (len(array), *self._shape))
        )
