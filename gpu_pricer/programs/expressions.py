"""Formulas for what one path holds at one time: numbers, truth values, and vectors of either.

Equal formulas are one object, so `is` compares them and a part that is used twice is computed once. A formula can be
thousands of operations deep, so nothing here or in its readers recurses.
"""

import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from . import operations
from .operations import COMPARISONS, LOGICAL

Operand: TypeAlias = "Expr | float | bool | Sequence[float] | np.ndarray"


@dataclass(eq=False, repr=False, slots=True, weakref_slot=True)
class Expr:
    """`op` applied to `args`, with any fixed `data`. `size` is a vector's number of entries, and 0 for a number.

    Make them with the functions of this module and with Python's operators, never directly, and never change one.
    """

    op: str
    args: tuple["Expr", ...]
    data: Any
    size: int
    is_boolean: bool

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operator to this class

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value until a path is known")

    def __add__(self, other: Operand) -> "Expr":
        return elementwise("add", self, other)

    def __radd__(self, other: Operand) -> "Expr":
        return elementwise("add", other, self)

    def __sub__(self, other: Operand) -> "Expr":
        return elementwise("subtract", self, other)

    def __rsub__(self, other: Operand) -> "Expr":
        return elementwise("subtract", other, self)

    def __mul__(self, other: Operand) -> "Expr":
        return elementwise("multiply", self, other)

    def __rmul__(self, other: Operand) -> "Expr":
        return elementwise("multiply", other, self)

    def __truediv__(self, other: Operand) -> "Expr":
        return elementwise("divide", self, other)

    def __rtruediv__(self, other: Operand) -> "Expr":
        return elementwise("divide", other, self)

    def __neg__(self) -> "Expr":
        return elementwise("negative", self)

    def __abs__(self) -> "Expr":
        return elementwise("absolute", self)

    def __lt__(self, other: Operand) -> "Expr":
        return elementwise("less", self, other)

    def __le__(self, other: Operand) -> "Expr":
        return elementwise("less_equal", self, other)

    def __gt__(self, other: Operand) -> "Expr":
        return elementwise("less", other, self)

    def __ge__(self, other: Operand) -> "Expr":
        return elementwise("less_equal", other, self)

    def __and__(self, other: Operand) -> "Expr":
        return elementwise("logical_and", self, other)

    def __or__(self, other: Operand) -> "Expr":
        return elementwise("logical_or", self, other)

    def __invert__(self) -> "Expr":
        return elementwise("logical_not", self)

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"


_made: "weakref.WeakValueDictionary[Hashable, Expr]" = weakref.WeakValueDictionary()
_lock = threading.RLock()


def _node(op: str, args: Sequence[Expr], data: Hashable, size: int, is_boolean: bool = False) -> Expr:
    """An operation on constants alone is computed here."""
    if args and args[0].is_constant and op not in ("call", "stored") and all(each.is_constant for each in args):
        values = [operations.prepared(np, "constant", each.data) for each in args]
        with np.errstate(all="ignore"):
            found = operations.apply(np, op, operations.prepared(np, op, data), values)
        return constant(np.reshape(found, (size,) if size else ()))
    fields = op, tuple(args), data, size, is_boolean
    with _lock:
        if (found := _made.get(fields)) is None:
            found = _made[fields] = Expr(*fields)
    return found


def constant(value: Operand) -> Expr:
    """A formula stays as it is."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _node("constant", (), float(value), 0)
    array = np.asarray(value)
    is_boolean = array.dtype.kind == "b"
    entries = (array if is_boolean else array.astype(float)).tolist()
    return _node("constant", (), tuple(entries) if array.ndim else entries, array.size * array.ndim, is_boolean)


def given(name: Hashable, size: int = 0) -> Expr:
    """An input, which whoever evaluates a formula supplies."""
    return _node("input", (), name, size)


TRUE, FALSE, ZERO, ONE = constant(True), constant(False), constant(0.0), constant(1.0)


def number(value: Operand) -> Expr:
    """True counts as 1, and false as 0."""
    value = value if isinstance(value, Expr) else constant(value)
    return _node("number", [value], None, value.size) if value.is_boolean else value


def truth(value: Operand) -> Expr:
    """Any number but 0 counts as true."""
    value = constant(value)
    if value.op == "number":
        return value.args[0]
    return value if value.is_boolean else elementwise("not_equal", value, ZERO)


def _common_size(args: Sequence[Expr]) -> int:
    size = 0
    for each in args:
        if each.size and size and each.size != size:
            raise ValueError(f"vectors of the sizes {sorted([size, each.size])} cannot be combined")
        size = size or each.size
    return size


_NEUTRAL = {"add": ZERO, "subtract": ZERO, "multiply": ONE, "logical_and": TRUE, "logical_or": FALSE}
_DECISIVE = {"logical_and": FALSE, "logical_or": TRUE}


def elementwise(op: str, *operands: Operand) -> Expr:
    """An arithmetic, comparing or logical operation. A number goes with every entry of a vector."""
    args = [truth(each) if op in LOGICAL else number(each) for each in operands]
    size = _common_size(args)
    if op in _NEUTRAL and args[1] is _NEUTRAL[op]:
        return args[0]
    if op in _NEUTRAL and args[0] is _NEUTRAL[op] and op != "subtract":
        return args[1]
    if op in _DECISIVE and _DECISIVE[op] in args and not size:
        return _DECISIVE[op]
    return _node(op, args, None, size, op in COMPARISONS or op in LOGICAL)


def minimum(first: Operand, second: Operand) -> Expr:
    return elementwise("minimum", first, second)


def maximum(first: Operand, second: Operand) -> Expr:
    return elementwise("maximum", first, second)


def exp(value: Operand) -> Expr:
    return elementwise("exp", value)


def log(value: Operand) -> Expr:
    return elementwise("log", value)


def sqrt(value: Operand) -> Expr:
    return elementwise("sqrt", value)


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    """The branch that is not chosen may be NaN or infinite."""
    condition = truth(condition)
    branches = [constant(if_true), constant(if_false)]
    size = _common_size([condition, *branches])
    is_boolean = all(each.is_boolean for each in branches)
    branches = branches if is_boolean else [number(each) for each in branches]
    if size and not condition.size:
        branches = [each if each.size else stack([each] * size) for each in branches]
    if condition is TRUE or condition is FALSE:
        return branches[condition is FALSE]
    return _node("where", [condition, *branches], None, size, is_boolean)


def reduced(op: str, vector: Expr) -> Expr:
    """The sum, mean, prod, min, max, any or all of a vector's entries."""
    vector = truth(vector) if op in ("any", "all") else number(vector)
    if vector.size <= 1:
        return take(vector, 0)
    return _node(op, [vector], None, 0, vector.is_boolean)


def dot(vector: Expr, weights: Sequence[float] | np.ndarray) -> Expr:
    if len(weights) == 1:
        return take(vector, 0) * float(weights[0])
    return _node("dot", [number(vector)], tuple(map(float, weights)), 0)


def sort(vector: Expr) -> Expr:
    """Smallest first."""
    return vector if vector.size <= 1 else _node("sort", [number(vector)], None, vector.size)


def interp(value: Expr, knots: Sequence[float], heights: Sequence[float]) -> Expr:
    """Linear between the knots, and flat beyond them."""
    return _node("interp", [number(value)], (tuple(knots), tuple(heights)), value.size)


def stack(parts: Sequence[Operand]) -> Expr:
    """One vector of these numbers and of the entries of these vectors."""
    args = [constant(each) for each in parts]
    if len(args) == 1 and args[0].size:
        return args[0]
    is_boolean = all(each.is_boolean for each in args)
    args = args if is_boolean else [number(each) for each in args]
    return _node("stack", args, None, sum(each.size or 1 for each in args), is_boolean)


def _entry(vector: Expr, place: int) -> tuple[Expr, int]:
    """Where an entry first comes from, and its place there."""
    while vector.size and vector.op in ("take", "stack"):
        if vector.op == "take":
            vector, place = vector.args[0], vector.data[place]
            continue
        for part in vector.args:
            if place < (part.size or 1):
                vector = part
                break
            place -= part.size or 1
    return vector, place


def take(vector: Expr, places: int | Sequence[int]) -> Expr:
    """One entry, or a vector of several. Places count from 0. A number counts as a vector of one entry."""
    if isinstance(places, int):
        source, place = _entry(vector, places)
        return _node("take", [source], place, 0, source.is_boolean) if source.size else source
    if list(places) == list(range(vector.size)):
        return vector
    if not vector.size or vector.op == "stack":
        return stack([take(vector, place) for place in places])
    if vector.op == "take":
        return take(vector.args[0], [vector.data[place] for place in places])
    return _node("take", [vector], tuple(places), len(places), vector.is_boolean)


def compound(op: str, args: Sequence[Operand], size: int, data: Hashable = None) -> Expr:
    """One of the operations of `algebra`."""
    return _node(op, [number(each) for each in args], data, size)


def call(function: Callable[..., Any], args: Sequence[Expr], size: int) -> Expr:
    """A Python function that could not be traced. It takes the evaluator's `Caller`, and then the values of `args`."""
    return _node("call", args, function, size)


def stored(name: str, value: Expr) -> Expr:
    """A value, marked as what a variable holds. The marks are gone once an event is complete."""
    return _node("stored", [value], name, value.size)


def with_args(node: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments, of the same sizes and types."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op == "where":
        return where(*args)
    if node.op == "take":
        return take(args[0], node.data)
    if node.op in operations.ELEMENTWISE:
        return elementwise(node.op, *args)
    return _node(node.op, args, node.data, node.size, node.is_boolean)


def nodes(roots: Iterable[Expr], is_leaf: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every part of some formulas, once and after its arguments. The arguments of a leaf are left out."""
    found: dict[Expr, None] = {}
    pending: list[tuple[Expr | None, Iterator[Expr]]] = [(None, iter(roots))]
    while pending:
        for node in pending[-1][1]:
            if node in found:
                continue
            if (is_leaf and is_leaf(node)) or not node.args:
                found[node] = None
            else:
                pending.append((node, iter(node.args)))
                break
        else:
            if (done := pending.pop()[0]) is not None:
                found[done] = None
    return list(found)


def replaced(roots: Sequence[Expr], replacement: Callable[[Expr], Expr | None]) -> list[Expr]:
    """With each part for which there is a replacement swapped for that, whole."""
    swapped: dict[Expr, Expr] = {}

    def is_replaced(node: Expr) -> bool:
        if (other := replacement(node)) is not None:
            swapped[node] = other
        return other is not None

    for node in nodes(roots, is_replaced):
        if node not in swapped:
            swapped[node] = with_args(node, [swapped[arg] for arg in node.args])
    return [swapped[root] for root in roots]
