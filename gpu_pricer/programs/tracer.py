"""A stand-in for an array of paths, which writes down the formula of whatever NumPy is asked to do with it.

It stands for a few paths, and holds a *code* in place of each value: which entry of its formula that is, and on which
path. Whatever only moves values about is done by NumPy itself, on the codes.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import expressions as ex
from .expressions import Expr

CODE = np.dtype([("entry", np.int32), ("path", np.int16)])
EVERY_PATH = -1  # of a value that is the same on all
MOST_ROWS = 4096  # that an operation along an axis may treat one by one

# NumPy's functions and array methods that can be traced, by name. `traced_functions` fills it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


class UntraceableError(BaseException):
    """It is no `Exception`, so that a user's own `except` cannot swallow it and leave a wrong formula."""


class Tracer(NDArrayOperatorsMixin):
    """`axis` is that of the paths, or None for values that do not depend on the path."""

    dtype = np.dtype(np.float64)

    def __init__(self, expr: Expr, shape: tuple[int, ...], axis: int | None) -> None:
        """The formula's entries fill the other axes, in order."""
        self.expr, self.shape, self.axis = expr, shape, axis
        self.is_borrowed = False  # from the caller or from another array, which a write to it would change
        self._views: list[weakref.ref[Tracer]] = []

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def T(self) -> "Tracer":
        return self.viewed(np.transpose)

    def __len__(self) -> int:
        return len(np.empty(self.shape, bool))

    def __iter__(self) -> Any:
        if self.axis == 0:
            raise UntraceableError("it takes the paths one at a time")
        return (self[index] for index in range(len(self)))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UntraceableError("it makes Python values or plain arrays of its arguments, as an if or np.asarray does")

    __bool__ = __float__ = __int__ = __index__ = __round__ = __array__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS and name != "sort" and hasattr(np.ndarray, name):
            return lambda *args, **keywords: FUNCTIONS[name](self, *args, **keywords)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            raise UntraceableError(f"it uses the array method {name}")
        raise AttributeError(name)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function.__name__ not in FUNCTIONS:
            raise UntraceableError(f"it uses np.{function.__name__}")
        return FUNCTIONS[function.__name__](*args, **keywords)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, out: Any = None, **keywords: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if name not in FUNCTIONS or (keywords and method == "__call__"):
            raise UntraceableError(f"it uses np.{name}" + " with settings" * bool(keywords))
        result = FUNCTIONS[name](*args, **keywords)
        if out is None:
            return result
        if not isinstance(out[0], Tracer):  # as in total += prices[:, 0], where total began as plain zeros
            self._refuse()
        out[0][...] = result
        return out[0]

    def __getitem__(self, key: Any) -> "Tracer":
        if any(isinstance(each, Tracer) for each in (key if isinstance(key, tuple) else (key,))):
            raise UntraceableError("it picks values by a mask or by places that it computes; use np.where")
        return self.viewed(lambda codes: codes[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.is_borrowed or any(view() is not None and view() is not value for view in self._views):
            raise UntraceableError("it writes to an argument, or to an array that shares its values with another")
        value = traced(value)
        if isinstance(key, Tracer) and key.expr.is_boolean and key.shape == self.shape and not value.ndim:
            changed = combined(ex.where, key, value, self)
        else:

            def written(own: np.ndarray, other: np.ndarray) -> np.ndarray:
                own[key] = other
                return own

            changed = rearranged(written, self, value)
        self.expr = (ex.truth if self.expr.is_boolean else ex.number)(changed.expr)
        self.axis = changed.axis

    def viewed(self, move: Callable[[np.ndarray], np.ndarray]) -> "Tracer":
        view = rearranged(move, self)
        view.is_borrowed = True
        self._views.append(weakref.ref(view))
        view._views = self._views
        return view

    def codes(self, first_entry: int = 0) -> np.ndarray:
        codes = np.empty(self.shape, CODE)
        one_path = [1 if axis == self.axis else length for axis, length in enumerate(self.shape)]
        codes["entry"] = first_entry + np.arange(np.prod(one_path, dtype=int)).reshape(one_path)
        codes["path"] = EVERY_PATH if self.axis is None else _numbered(self.shape, self.axis)
        return codes


def _numbered(shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Each place's index along one axis."""
    return np.arange(shape[axis]).reshape([-1 if each == axis else 1 for each in range(len(shape))])


def traced(value: Any) -> Tracer:
    """A tracer, a list of them, or any constants."""
    if isinstance(value, Tracer):
        return value
    if isinstance(value, list | tuple) and any(isinstance(each, Tracer) for each in value):
        return rearranged(lambda *codes: np.stack(codes), *map(traced, value))
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise UntraceableError(f"it computes with values of the type {array.dtype}")
    return Tracer(ex.constant(array.ravel() if array.size != 1 else array.ravel()[0]), array.shape, None)


def _axis_of_paths(paths: np.ndarray) -> int | None:
    """Given the path of each value. All values in one place along that axis must be of that place's path."""
    is_constant = paths == EVERY_PATH
    if is_constant.all():
        return None
    for axis in range(paths.ndim):
        if paths.shape[axis] > 1 and (is_constant | (paths == _numbered(paths.shape, axis))).all():
            return axis
    raise UntraceableError("it mixes the values of different paths")


def _of_one_path(expr: Expr, entries: np.ndarray, axis: int | None) -> Expr:
    """The formula whose entries are those that are named, which must be the same on every path."""
    if axis is not None:
        by_path = np.moveaxis(entries, axis, 0).reshape(entries.shape[axis], -1)
        for column in np.flatnonzero((by_path != by_path[0]).any(axis=0)):
            if len({ex.take(expr, entry) for entry in by_path[:, column].tolist()}) > 1:
                raise UntraceableError("it treats the paths differently, by their places")
        entries = by_path[0]
    places = entries.ravel().tolist()
    if not places:
        raise UntraceableError("it makes an empty array")
    return ex.take(expr, places[0] if len(set(places)) == 1 else places)


def _filled(expr: Expr, shape: tuple[int, ...], axis: int | None) -> Tracer:
    """A number fills every entry."""
    entries = int(np.prod(shape)) // (1 if axis is None else shape[axis])
    return Tracer(ex.stack([expr] * entries) if entries > 1 and not expr.size else expr, shape, axis)


def rearranged(move: Callable[..., Any], *arrays: Tracer) -> Tracer:
    """What `move` makes of the arrays, if it computes nothing."""
    firsts = np.cumsum([0, *(each.expr.size or 1 for each in arrays)]).tolist()
    codes = np.asarray(move(*(each.codes(first) for each, first in zip(arrays, firsts, strict=False))))
    whole = ex.stack([each.expr for each in arrays])
    axis = _axis_of_paths(codes["path"])
    return _filled(_of_one_path(whole, codes["entry"], axis), codes.shape, axis)


def combined(formula: Callable[..., Expr], *operands: Any) -> Tracer:
    """A formula that acts on each entry, under NumPy's broadcasting."""
    arrays = [traced(each) for each in operands]
    codes = np.broadcast_arrays(*(each.codes() for each in arrays))
    axes = {_axis_of_paths(each["path"]) for each in codes} - {None}
    if len(axes) > 1:
        raise UntraceableError("it mixes the values of different paths")
    axis = axes.pop() if axes else None
    args = [_of_one_path(each.expr, own["entry"], axis) for each, own in zip(arrays, codes, strict=True)]
    return _filled(formula(*args), codes[0].shape, axis)


def along(formula: Callable[[Expr], Expr], array: Any, axis: int | None) -> Tracer:
    """A formula of each row along an axis. That axis stays, with the length of the formula's result."""
    array = traced(array)
    if axis is None and array.axis is None:
        array = array.viewed(np.ravel)
        axis = 0
    if axis is None or (axis := normalize_axis_index(axis, array.ndim)) == array.axis:
        raise UntraceableError("it mixes the values of different paths")
    one_path = array.codes()["entry"] if array.axis is None else array.codes()["entry"].take([0], array.axis)
    rows = np.moveaxis(one_path, axis, -1)
    if rows[..., 0].size > MOST_ROWS:
        raise UntraceableError("its arrays are too large")
    results = ex.stack([formula(ex.take(array.expr, row)) for row in rows.reshape(-1, rows.shape[-1]).tolist()])
    places = np.moveaxis(np.arange(results.size).reshape(*rows.shape[:-1], -1), -1, axis)
    shape = tuple(places.shape[axis] if each == axis else length for each, length in enumerate(array.shape))
    return _filled(_of_one_path(results, places, None), shape, array.axis)


def argument(expr: Expr, paths: int | None) -> Tracer:
    """Of a user's function: (paths, entries), or with no paths a number."""
    tracer = Tracer(expr, (), None) if paths is None else Tracer(expr, (paths, expr.size), 0)
    tracer.is_borrowed = True
    return tracer


def per_path(result: Any, shapes: Sequence[tuple[int, ...]]) -> tuple[Expr, tuple[int, ...]]:
    """The formula of a function's result, which must have one of these shapes; and its shape.

    The last of them starts with the paths, as does any other that starts with the same length.
    """
    result = traced(result)
    if result.shape not in shapes:
        raise UntraceableError(f"it returns the shape {result.shape}")
    axis = 0 if result.shape[:1] == shapes[-1][:1] else None
    if result.axis not in (None, axis):
        raise UntraceableError("it mixes the values of different paths")
    return _filled(_of_one_path(result.expr, result.codes()["entry"], axis), result.shape, axis).expr, result.shape
