"""NumPy's functions and array methods as they act on a `Tracer`. A setting that one lacks raises a TypeError."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import expressions as ex
from . import operations
from .expressions import Expr
from .tracer import FUNCTIONS, Tracer, UntraceableError, along, combined, rearranged, traced

_OF_TRUTH_VALUES = {"add": "logical_or", "maximum": "logical_or", "multiply": "logical_and", "minimum": "logical_and"}


def _arithmetic(op: str, *args: Expr) -> Expr:
    """In NumPy the sum of two truth values is a truth value."""
    return ex.elementwise(_OF_TRUTH_VALUES.get(op, op) if all(each.is_boolean for each in args) else op, *args)


def _bitwise(op: str, *args: Expr) -> Expr:
    if not all(each.is_boolean for each in args):
        raise UntraceableError("it computes with the bits of whole numbers")
    return ex.elementwise(op, *args)


ENTRY_BY_ENTRY: dict[str, Callable[..., Expr]] = {
    **{op: partial(_arithmetic, op) for op in operations.ARITHMETIC | operations.COMPARISONS | operations.LOGICAL},
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "bitwise_and": partial(_bitwise, "logical_and"),
    "bitwise_or": partial(_bitwise, "logical_or"),
    "bitwise_xor": partial(_bitwise, "not_equal"),
    "invert": partial(_bitwise, "logical_not"),
    "logical_xor": lambda a, b: ex.elementwise("not_equal", ex.truth(a), ex.truth(b)),
    "positive": lambda a: a,
    "fabs": partial(ex.elementwise, "absolute"),
    "float_power": partial(ex.elementwise, "power"),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "hypot": lambda a, b: ex.sqrt(a * a + b * b),
    "log2": lambda a: ex.log(a) / float(np.log(2)),
    "log10": lambda a: ex.log(a) / float(np.log(10)),
    "heaviside": lambda a, at_zero: ex.where(ex.elementwise("equal", a, 0.0), at_zero, a > 0),
    "where": ex.where,
}


def _reduce(formula: Callable[[Expr], Expr], array: Any, axis: int | None = None, *, keepdims: bool = False) -> Tracer:
    result = along(formula, array, axis)
    return result if keepdims else rearranged(partial(np.squeeze, axis=axis), result)


def _reduce_by_ufunc(op: str, array: Any, axis: int = 0, dtype: None = None, keepdims: bool = False) -> Tracer:
    return _reduce(partial(ex.reduced, op), array, axis, keepdims=keepdims)


def _median(row: Expr) -> Expr:
    ranked = ex.sort(row)
    return (ex.take(ranked, (row.size - 1) // 2) + ex.take(ranked, row.size // 2)) / 2


def _variance(row: Expr) -> Expr:
    deviations = row - ex.reduced("mean", row)
    return ex.reduced("mean", deviations * deviations)


OF_A_ROW: dict[str, Callable[[Expr], Expr]] = {
    **{op: partial(ex.reduced, op) for op in operations.REDUCTIONS},
    "amin": partial(ex.reduced, "min"),
    "amax": partial(ex.reduced, "max"),
    "ptp": lambda row: ex.reduced("max", row) - ex.reduced("min", row),
    "count_nonzero": lambda row: ex.reduced("sum", ex.truth(row)),
    "median": _median,
    "var": _variance,
    "std": lambda row: ex.sqrt(_variance(row)),
}
UFUNC_REDUCTIONS = {"add": "sum", "multiply": "prod", "minimum": "min", "maximum": "max"}
UFUNC_REDUCTIONS |= {"logical_or": "any", "logical_and": "all"}
VIEWS = ("transpose", "squeeze", "expand_dims", "ravel", "flip", "moveaxis", "swapaxes", "broadcast_to")
COPIES = ("copy", "take", "repeat", "tile", "roll", "delete")
JOINS = ("stack", "concatenate", "column_stack", "hstack", "vstack")


def _view(name: str, array: Tracer, *args: Any, **keywords: Any) -> Tracer:
    return array.viewed(lambda codes: getattr(np, name)(codes, *args, **keywords))


def _copy(name: str, array: Tracer, *args: Any, **keywords: Any) -> Tracer:
    return rearranged(lambda codes: getattr(np, name)(codes, *args, **keywords), array)


def _join(name: str, arrays: Any, *args: Any, **keywords: Any) -> Tracer:
    return rearranged(lambda *codes: getattr(np, name)(codes, *args, **keywords), *map(traced, arrays))


def _astype(array: Tracer, dtype: Any, copy: bool = True) -> Tracer:
    if np.dtype(dtype) == bool:
        return combined(ex.truth, array)
    if np.dtype(dtype) == np.float64 or array.expr.is_boolean:
        return combined(ex.number, array)
    raise UntraceableError(f"it converts numbers to {np.dtype(dtype)}")


def _asarray(values: Any, dtype: Any = None) -> Any:
    """NumPy comes here only for `like=`."""
    if not isinstance(values, Tracer):
        return np.asarray(values, dtype)
    return values if dtype is None else _astype(values, dtype)


def _full_like(array: Tracer, fill_value: Any, dtype: Any = None) -> Tracer:
    is_boolean = array.expr.is_boolean if dtype is None else np.dtype(dtype) == bool
    filled = combined(lambda _, value: ex.truth(value) if is_boolean else ex.number(value), array, fill_value)
    return filled if dtype is None else _astype(filled, dtype)


def _clip(array: Any, min: Any = None, max: Any = None, a_min: Any = None, a_max: Any = None) -> Any:
    for bound, formula in ((min, ex.maximum), (a_min, ex.maximum), (max, ex.minimum), (a_max, ex.minimum)):
        array = array if bound is None else combined(formula, array, bound)
    return array


def _matmul(first: Any, second: Any) -> Tracer:
    """One side must be constants."""
    if not isinstance(first, Tracer):
        return _matmul(second.T, np.transpose(first)).T
    weights = np.asarray(second, float)
    if weights.ndim not in (1, 2) or len(weights) != first.shape[-1]:
        raise UntraceableError("its shapes do not fit a product")
    if weights.ndim == 1:
        return _reduce(lambda row: ex.dot(row, weights), first, -1)
    return along(lambda row: ex.stack([ex.dot(row, column) for column in weights.T]), first, -1)


def _average(array: Tracer, axis: int | None = None, weights: Any = None) -> Tracer:
    if weights is None:
        return _reduce(OF_A_ROW["mean"], array, axis)
    return _reduce(lambda row: ex.dot(row, np.asarray(weights, float)) / float(np.sum(weights)), array, axis)


def _interp(x: Tracer, xp: Any, fp: Any) -> Tracer:
    knots, heights = (np.asarray(each, float).tolist() for each in (xp, fp))
    if len(knots) != len(heights) or not (np.diff(knots) > 0).all():
        raise UntraceableError("it interpolates between points that do not rise")
    return combined(lambda value: ex.interp(value, knots, heights), x)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = combined(ex.where, condition, choice, default)
    return default


def _diff(array: Tracer, *, axis: int = -1) -> Tracer:
    return along(lambda row: ex.take(row, range(1, row.size)) - ex.take(row, range(row.size - 1)), array, axis)


FUNCTIONS |= {
    **{name: partial(combined, formula) for name, formula in ENTRY_BY_ENTRY.items()},
    **{name: partial(_reduce, formula) for name, formula in OF_A_ROW.items()},
    **{f"{ufunc}.reduce": partial(_reduce_by_ufunc, op) for ufunc, op in UFUNC_REDUCTIONS.items()},
    **{name: partial(_view, name) for name in VIEWS},
    **{name: partial(_copy, name) for name in COPIES},
    **{name: partial(_join, name) for name in JOINS},
    **dict.fromkeys(("asarray", "array"), _asarray),
    **dict.fromkeys(("matmul", "dot"), _matmul),
    **dict.fromkeys(("zeros_like", "empty_like"), lambda array, dtype=None: _full_like(array, 0, dtype)),
    "ones_like": lambda array, dtype=None: _full_like(array, 1, dtype),
    "full_like": _full_like,
    "reshape": lambda array, *shape: array.viewed(lambda codes: codes.reshape(*shape)),
    "flatten": lambda array: rearranged(np.ravel, array),
    "shape": lambda array: array.shape,
    "ndim": lambda array: array.ndim,
    "astype": _astype,
    "clip": _clip,
    "sort": lambda array, axis=-1, kind=None: along(ex.sort, array, axis),
    "partition": lambda array, kth, axis=-1: along(ex.sort, array, axis),
    "norm": lambda array, *, axis: _reduce(lambda row: ex.sqrt(ex.reduced("sum", row * row)), array, axis),
    "average": _average,
    "interp": _interp,
    "select": _select,
    "diff": _diff,
}
