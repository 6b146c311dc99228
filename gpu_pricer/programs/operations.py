"""What each operation of an expression computes, on NumPy's or CuPy's arrays.

A number is a Python scalar, or an array with an entry for each path. A vector is (entries, paths). An axis of paths has
the length 1 where all paths agree.
"""

import importlib
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

Value = Any  # a Python scalar, or a NumPy or a CuPy array

# These act on each entry, and have the names and the meanings of NumPy's functions.
ARITHMETIC = frozenset(
    {"add", "subtract", "multiply", "divide", "power", "floor_divide", "remainder", "minimum", "maximum"}
    | {"negative", "absolute", "sign", "floor", "ceil", "rint", "trunc"}
    | {"exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tanh", "arctan"}
)
COMPARISONS = frozenset({"less", "less_equal", "equal", "not_equal"})
LOGICAL = frozenset({"logical_and", "logical_or", "logical_not"})
# The engine's own formulas also take these, which the functions of the same names in `algebra` explain.
SPECIAL = frozenset({"normal_cdf", "normal_hinge", "precise", "working"})
ELEMENTWISE = ARITHMETIC | COMPARISONS | LOGICAL | SPECIAL
# These make a number of a vector.
REDUCTIONS = frozenset({"sum", "mean", "prod", "min", "max", "any", "all"})


def is_scalar(value: Value) -> bool:
    return isinstance(value, bool | float)


def prepared(xp: ModuleType, op: str, data: Any) -> Any:
    """An operation's fixed data, in the form that `apply` takes."""
    if op == "constant":
        return data if is_scalar(data) else xp.asarray(data)[:, None]
    if op == "dot" or (op == "take" and isinstance(data, tuple)):
        return xp.asarray(data)
    if op == "interp":
        return tuple(xp.asarray(each) for each in data)
    return data


def apply(xp: ModuleType, op: str, data: Any, values: Sequence[Value], dtype: Any = np.float64) -> Value:
    """`dtype` is the working type, which is also that of the numbers that are made from truth values."""
    if op == "where" and is_scalar(values[0]):
        return values[1] if values[0] else values[2]
    if op == "stack":
        return _stacked(xp, values, dtype)
    if op in SPECIAL:
        return _special(xp, op, values[0], dtype)
    if op in _COMPOUND:
        return _COMPOUND[op](xp, data, *values)
    if all(map(is_scalar, values)):
        return _on_scalars(op, data, values)
    if op in REDUCTIONS:
        return getattr(values[0], op)(axis=0)
    if op == "number":
        return values[0].astype(dtype)
    if op == "take":
        return values[0][data]
    if op == "dot":
        return data @ values[0]
    if op == "sort":
        return xp.sort(values[0], axis=0)
    if op == "interp":
        return xp.interp(xp.ascontiguousarray(values[0]), *data)
    return getattr(xp, op)(*values)


def _on_scalars(op: str, data: Any, values: Sequence[Value]) -> bool | float:
    if op == "number":
        return float(values[0])
    if op == "interp":
        return float(np.interp(values[0], *(each.tolist() for each in data)))
    return getattr(np, op)(*values).item()


def _stacked(xp: ModuleType, values: Sequence[Value], dtype: Any) -> Value:
    arrays = [
        xp.full(1, each, bool if isinstance(each, bool) else dtype) if is_scalar(each) else each for each in values
    ]
    paths = next((each.shape[-1] for each in arrays if each.shape[-1] != 1), 1)
    return xp.concatenate([xp.broadcast_to(each, (len(each) if each.ndim == 2 else 1, paths)) for each in arrays])


def normal_cdf(xp: ModuleType, values: Value) -> Value:
    return importlib.import_module("scipy.special" if xp is np else "cupyx.scipy.special").ndtr(values)


def _special(xp: ModuleType, op: str, value: Value, dtype: Any) -> Value:
    if is_scalar(value):
        return float(_special(np, op, np.array(value), np.float64))
    if op in ("precise", "working"):
        return value.astype(np.float64 if op == "precise" else dtype, copy=False)
    if op == "normal_cdf":
        return normal_cdf(xp, value)
    density = xp.exp(xp.minimum(value * value, 150) / -2) / math.sqrt(2 * math.pi)  # subnormal numbers are slow
    return value * normal_cdf(xp, value) + density


def _product(xp: ModuleType, _: None, matrix: Value, vector: Value) -> Value:
    if matrix.shape[1] == 1:
        return matrix.reshape(-1, len(vector)) @ vector
    return (matrix.reshape(-1, len(vector), matrix.shape[1]) * vector).sum(axis=1)


def _pick(xp: ModuleType, _: None, vector: Value, places: Value) -> Value:
    places = xp.minimum(xp.maximum(xp.atleast_1d(places).astype(np.int64), 0), len(vector) - 1)
    return vector[:, 0][places] if vector.shape[1] == 1 else vector[places, xp.arange(vector.shape[1])]


def _leaders(xp: ModuleType, count: int, scores: Value) -> Value:
    return xp.argsort(-scores, axis=0, kind="stable")[:count].astype(scores.dtype)


def _polynomial(xp: ModuleType, _: None, coefficients: Value, degree: float, variables: Value) -> Value:
    remaining = iter(coefficients)

    def horner(variable: int, highest: int) -> Value:
        if variable == len(variables):
            return next(remaining)
        total = horner(variable + 1, 0)
        for others in range(1, highest + 1):
            total = total * variables[variable] + horner(variable + 1, others)
        return total

    return horner(0, int(degree))


def _chance_of_any(xp: ModuleType, _: None, scores: Value, slopes: Value, points: Value) -> Value:
    chance = 0.0
    for score, slope in zip(scores, slopes, strict=True):
        chance = chance + (1 - chance) * normal_cdf(xp, score - slope * points)
    return chance


_COMPOUND: dict[str, Any] = {
    "product": _product,
    "pick": _pick,
    "leaders": _leaders,
    "polynomial": _polynomial,
    "chance_of_any": _chance_of_any,
}
