"""Parts a routine into its shape, which is compiled, and its numbers, which are the compiled code's arguments.

Whatever is the same on all paths is computed here, once for every place. So routines that differ only in strikes, vols,
dates and the like have one shape, and users' names and numbers never reach a compiler.
"""

from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..programs import operations
from ..programs.evaluator import Caller, Evaluator
from ..programs.expressions import Expr
from .routines import Routine, Table, is_slot

ANY_LENGTH = -1  # in place of a size
MOST_BUNDLED = 32  # entries of a vector that goes with the single numbers; a longer one has a table to itself
WORKING_BUNDLE, PRECISE_BUNDLE = range(2)
MOST_OPERATIONS = 4000  # a longer routine would take more time to compile than most pricings do to interpret it
PLAIN_POWERS = {2.0: "square", 0.5: "sqrt"}


class Instruction(NamedTuple):
    """An operation on earlier instructions. A "slot" has that slot's number as `data`, and a "shared" value has its
    table's number and its first entry there."""

    op: str
    args: tuple[int, ...]
    data: Hashable
    size: int
    is_precise: bool
    is_boolean: bool = False


class Shape(NamedTuple):
    """`slots` has each one's size and whether it is precise, and `tables` the latter. `stores` pairs slots with
    instructions."""

    instructions: tuple[Instruction, ...]
    slots: tuple[tuple[int, bool], ...]
    tables: tuple[bool, ...]
    stores: tuple[tuple[int, int], ...]


class Parted(NamedTuple):
    """Each of the `tables` is (places, entries), or has one row for all places."""

    shape: Shape
    tables: list[np.ndarray]


_parted: "WeakKeyDictionary[Routine, Parted | None]" = WeakKeyDictionary()


def _is_shared(node: Expr, shared: dict[Expr, bool]) -> bool:
    return not is_slot(node) and node.op != "call" and all(arg in shared for arg in node.args)


def _keeps_length(op: str, lengths: list[bool]) -> bool:
    """Whether a result is of any length, given which of its arguments are."""
    if op == "product":
        return lengths[0] and not lengths[1]
    return any(lengths) and (op in operations.ELEMENTWISE or op in ("where", "number", "chance_of_any"))


def _shared_values(routine: Routine, shared: dict[Expr, bool]) -> dict[Expr, np.ndarray]:
    """(places, entries) of each shared formula that a path needs. The evaluator takes the places for paths."""
    used = [arg for node in routine.nodes if node not in shared for arg in node.args]
    wanted = [node for node in dict.fromkeys([*used, *routine.assignments.values()]) if node in shared]
    found = {node: node.data.values for node in wanted if isinstance(node.data, Table)}
    found |= {node: np.array(node.data, float, ndmin=2) for node in wanted if node.is_constant}
    if derived := [node for node in wanted if node not in found]:
        evaluator = Evaluator(derived, Caller())
        inputs = {node: node.data.values.T if node.size else node.data.values[:, 0] for node in evaluator.inputs}
        for node, value in zip(derived, evaluator(inputs), strict=True):
            found[node] = np.array(value, float, ndmin=2).T
    return found


class _Parting:
    def __init__(self, routine: Routine) -> None:
        self._shared: dict[Expr, bool] = {}  # and whether each is of any length
        for node in routine.nodes:
            if isinstance(node.data, Table):
                self._shared[node] = node.data.any_length
            elif _is_shared(node, self._shared):
                self._shared[node] = _keeps_length(node.op, [self._shared[arg] for arg in node.args])
        self._values = _shared_values(routine, self._shared)
        self._slots = {each: number for number, each in enumerate(routine.slots)}
        self._instructions: list[Instruction] = []
        self._numbers: dict[Expr, int] = {}  # of the instruction that computes each formula
        self._tables: list[list[np.ndarray]] = [[], []]
        self._bundled = [0, 0]
        self._are_precise = [False, True]
        self._own_tables: dict[tuple[Expr, bool], int] = {}
        for node in routine.nodes:
            if node not in self._shared:
                self._numbers[node] = self._compile(node)
        self._stores = tuple(
            (self._slots[target], self._operand(value, target.data.is_precise))
            for target, value in routine.assignments.items()
        )

    def result(self) -> Parted:
        slots = tuple((each.size, each.data.is_precise) for each in self._slots)
        shape = Shape(tuple(self._instructions), slots, tuple(self._are_precise), self._stores)
        return Parted(shape, [_side_by_side(columns) for columns in self._tables])

    def _add(self, instruction: Instruction) -> int:
        self._instructions.append(instruction)
        return len(self._instructions) - 1

    def _table(self, values: np.ndarray, size: int, is_precise: bool, is_boolean: bool = False) -> int:
        if size == ANY_LENGTH or size > MOST_BUNDLED:
            self._tables.append([values])
            self._are_precise.append(is_precise)
            where = len(self._tables) - 1, 0
        else:
            bundle = PRECISE_BUNDLE if is_precise else WORKING_BUNDLE
            self._tables[bundle].append(values)
            where = bundle, self._bundled[bundle]
            self._bundled[bundle] += size or 1
        return self._add(Instruction("shared", (), where, size, is_precise, is_boolean))

    def _operand(self, node: Expr, is_precise: bool) -> int:
        """Each use of a constant has an entry of its own, so that a shape does not depend on which are equal."""
        if node not in self._shared:
            return self._numbers[node]
        if node.is_constant or (node, is_precise) not in self._own_tables:
            size = ANY_LENGTH if self._shared[node] else node.size
            self._own_tables[node, is_precise] = self._table(self._values[node], size, is_precise, node.is_boolean)
        return self._own_tables[node, is_precise]

    def _is_precise(self, node: Expr) -> bool:
        """A result has the widest type of its varying arguments. A choice takes its condition's for want of another."""
        if node.op in ("precise", "working"):
            return node.op == "precise"
        varying = [arg for arg in node.args if arg not in self._shared]
        if node.op == "where":
            varying = [arg for arg in node.args[1:] if arg not in self._shared] or varying
        return any(self._instructions[self._numbers[arg]].is_precise for arg in varying)

    def _compile(self, node: Expr) -> int:
        if is_slot(node):
            return self._add(Instruction("slot", (), self._slots[node], node.size, node.data.is_precise))
        op = node.op
        data = node.data
        operands = node.args
        is_precise = self._is_precise(node)
        if op == "power" and operands[1].is_constant and operands[1].data in PLAIN_POWERS:
            op = PLAIN_POWERS[operands[1].data]
            operands = operands[:1]
        args = [self._operand(arg, is_precise) for arg in operands]
        if op in ("dot", "interp"):
            vectors = [np.array(data)] if op == "dot" else _segments(*data)
            args += [self._table(vector[None], len(vector), is_precise) for vector in vectors]
            data = None
        has_any_length = _keeps_length(op, [self._instructions[arg].size == ANY_LENGTH for arg in args])
        size = ANY_LENGTH if has_any_length else node.size
        return self._add(Instruction(op, tuple(args), data, size, is_precise, node.is_boolean))


def _segments(knots: tuple[float, ...], heights: tuple[float, ...]) -> list[np.ndarray]:
    """Of an interpolation: the knots, the heights, and the slope after each knot."""
    rises, widths = np.diff(heights, append=heights[-1]), np.diff(knots, append=knots[-1])
    return [np.array(knots), np.array(heights), np.divide(rises, widths, out=np.zeros(len(knots)), where=widths > 0)]


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    if len(columns) == 1:
        return columns[0]
    table = np.empty((max(map(len, columns), default=1), sum(each.shape[1] for each in columns)))
    start = 0
    for each in columns:
        table[:, start : start + each.shape[1]] = each
        start += each.shape[1]
    return table


def parted(routine: Routine) -> Parted | None:
    """None if it is not to be compiled: it calls a Python function that could not be traced, or it is too long."""
    if routine not in _parted:
        is_compiled = not routine.calls_python and len(routine.nodes) <= MOST_OPERATIONS
        _parted[routine] = _Parting(routine).result() if is_compiled else None
    return _parted[routine]
