"""What each operation of an expression computes, on NumPy's or CuPy's arrays.

A number is a Python scalar, or an array with an entry for each path. A vector is (entries, paths). An axis of paths has
the length 1 where all paths agree.
"""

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
    """`dtype` is the type of the numbers that are made from truth values."""
    if op == "where" and is_scalar(values[0]):
        return values[1] if values[0] else values[2]
    if op == "stack":
        return _stacked(xp, values, dtype)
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
