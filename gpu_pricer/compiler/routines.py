"""A routine is one thing that a path does, such as a time step or an event: new values for some of its slots.

Its formulas read *slots*, which each path has to itself, and *tables*, which all paths share.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..programs import expressions as ex
from ..programs.evaluator import Caller, Evaluator
from ..programs.expressions import Expr, Operand
from ..programs.operations import Value


class Slot(NamedTuple):
    """A path holds it in float64 if it `is_precise`, and else in the working type. It is 0 until it is set."""

    name: str
    is_precise: bool


@dataclass(frozen=True, eq=False)
class Table:
    """(places, entries) values, or one row for all places. Code that reads one of `any_length` serves all lengths."""

    values: np.ndarray
    any_length: bool


def slot(name: str, size: int = 0, *, is_precise: bool = False) -> Expr:
    return ex.given(Slot(name, is_precise), size)


def is_slot(node: Expr) -> bool:
    return isinstance(node.data, Slot)


def by_place(values: Any, *, any_length: bool = False) -> Expr:
    """A number or a vector for each place at which a routine runs. A matrix counts as the vector of its rows.

    What is computed entry by entry from a vector of `any_length` must end in a sum.
    """
    values = np.asarray(values)
    values = values if values.dtype.kind == "f" else values.astype(float)
    rows = values.reshape(len(values), -1)
    return ex.given(Table(rows, any_length), rows.shape[1] if values.ndim > 1 else 0)


def fixed(values: Any, *, any_length: bool = False) -> Expr:
    """The same at all places."""
    return by_place(np.asarray(values, float)[None], any_length=any_length)


class Routine:
    """All its formulas see the slots as they were. Paths whose slot `only_where` is 0 skip it."""

    def __init__(self, assignments: Mapping[Expr, Operand], only_where: Expr | None = None) -> None:
        self.assignments = {target: ex.number(value) for target, value in assignments.items()}
        self.only_where = only_where
        self._evaluators: dict[Any, Evaluator] = {}

    @cached_property
    def nodes(self) -> list[Expr]:
        return ex.nodes(self.assignments.values())

    @cached_property
    def calls_python(self) -> bool:
        """A function that could not be traced."""
        return any(node.op == "call" for node in self.nodes)

    @cached_property
    def reads(self) -> list[Expr]:
        return [node for node in self.nodes if is_slot(node)]

    @cached_property
    def slots(self) -> list[Expr]:
        """All that its formulas read or set."""
        return list(dict.fromkeys([*self.reads, *self.assignments]))

    def evaluate(self, caller: Caller, place: int, slots: Mapping[Expr, Value], dtype: Any) -> list[Value]:
        """The new values, by array operations. This is the reference for all generated code."""
        if caller.xp not in self._evaluators:
            self._evaluators[caller.xp] = Evaluator(list(self.assignments.values()), caller)
        evaluator = self._evaluators[caller.xp]
        return evaluator(_inputs(evaluator, caller, place, slots), dtype)


def _inputs(evaluator: Evaluator, caller: Caller, place: int, slots: Mapping[Expr, Value]) -> dict[Expr, Value]:
    inputs = dict(slots)
    for node in evaluator.inputs:
        if isinstance(node.data, Table):
            row = node.data.values[min(place, len(node.data.values) - 1)]
            inputs[node] = caller.xp.asarray(row[:, None]) if node.size else float(row[0])
    return inputs


def evaluate(formulas: list[Expr], caller: Caller, slots: Mapping[Expr, Value], place: int = 0) -> list[np.ndarray]:
    """On the host and in float64, for the few states at which a formula is wanted outside a path."""
    evaluator = Evaluator(formulas, caller)
    xp = caller.xp
    given = {name: xp.asarray(value, dtype=np.float64) for name, value in slots.items()}
    found = evaluator(_inputs(evaluator, caller, place, given))
    return [np.asarray(each.get() if hasattr(each, "get") else each, float) for each in found]
