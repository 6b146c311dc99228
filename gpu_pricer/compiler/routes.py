"""A route is all that a path does, in order. Each backend has one loop that takes paths along any route."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..programs.expressions import Expr
from .routines import Routine, slot
from .shapes import Parted, Shape, parted

# The slots that the loop itself reads or sets. cuda_kernels/simulate.cu repeats their rows.
STOPS = slot("stops")
IS_NEW = slot("is new")  # 1 as a path sets out
FAULT = slot("fault", is_precise=True)  # a code other than 0, which is reported with the path's next record
STOPS_ROW, IS_NEW_ROW, NORMALS_ROW, FAULT_ROW = 0, 1, 2, 0
POSITION = slot("position", is_precise=True)  # of a path in its batch, from 0 to 1; only for routines that call Python

MOST_OPERATIONS = 12_000  # of all the different routines that one route compiles


def normals(factors: int) -> Expr:
    return slot("normals", factors)


def rest_of_span(factors: int) -> Expr:
    """The sum of the normals that are still to come in a span of a `Bridge`."""
    return slot("rest of the span", factors)


class Action(IntEnum):
    """What the loop does by itself. A route has stops or records, but not both."""

    DRAW = -1  # set the normals to those of the step that is its place
    STOP = -2  # record and end the paths whose STOPS is not 0
    RECORD = -3  # add a record of every path


class Task(NamedTuple):
    """What is done at some `moments`, each with its place in the tables. Tasks of one moment run in their order."""

    action: Routine | Action
    moments: np.ndarray
    places: np.ndarray


def every(action: Routine | Action, moments: np.ndarray) -> list[Task]:
    """With a place for each moment."""
    return [Task(action, moments, np.arange(len(moments)))]


class Numbers(NamedTuple):
    """The tables of a route's routines, end to end. Table t of routine r has the row `headers[r] + t` of `tables`:
    where it starts, the distance from one place to the next, and its length."""

    working: np.ndarray
    precise: np.ndarray
    tables: np.ndarray
    headers: np.ndarray


class Route:
    """Paths start with the slots that are `given`, and their records hold those that are `recorded`.

    `operations` is int32 (count, 2): the number of a routine or an action, and its place. `rows` gives each slot's
    first row among the working or the precise ones, of which there are `row_counts`.
    """

    def __init__(self, tasks: Sequence[Task], factors: int, given: Sequence[Expr], recorded: Sequence[Expr]) -> None:
        tasks = [task for task in tasks if len(task.moments)]
        self.routines = list(dict.fromkeys(task.action for task in tasks if isinstance(task.action, Routine)))
        self.factors, self.given, self.recorded = factors, given, recorded
        codes: dict[Routine | Action, int] = {routine: number for number, routine in enumerate(self.routines)}
        codes |= {action: action.value for action in Action}
        moments = np.concatenate([task.moments for task in tasks])
        order = np.argsort(moments, kind="stable")
        self._moments = moments[order]
        actions = np.repeat([codes[task.action] for task in tasks], [len(task.moments) for task in tasks])
        places = np.concatenate([task.places for task in tasks])
        self.operations = np.column_stack([actions[order], places[order]]).astype(np.int32)
        self.rows: dict[Expr, int] = {}
        self.row_counts = [0, 0]
        of_routines = (
            each for routine in self.routines for each in (*routine.slots, routine.only_where) if each is not None
        )
        for each in (STOPS, IS_NEW, normals(factors), rest_of_span(factors), FAULT, *of_routines, *given, *recorded):
            if each not in self.rows:
                self.rows[each] = self.row_counts[each.data.is_precise]
                self.row_counts[each.data.is_precise] += each.size or 1
        self.prepared: dict[Any, Any] = {}  # what backends have made of it

    def index(self, moments: Any) -> Any:
        """Of the first operation at or after each moment."""
        return np.searchsorted(self._moments, moments).astype(np.int32)

    @cached_property
    def record_rows(self) -> list[int]:
        """How many working and precise rows a record has."""
        return [len(rows) for rows in self.rows_of(self.recorded)]

    def rows_of(self, slots: Sequence[Expr]) -> list[list[int]]:
        """The working and the precise rows of some slots."""
        found: list[list[int]] = [[], []]
        for each in slots:
            found[each.data.is_precise] += range(self.rows[each], self.rows[each] + (each.size or 1))
        return found

    @property
    def lasting(self) -> list[Expr]:
        """The slots that may differ between paths after a stop, and that are then read before they are set again."""
        bits = {each: 1 << number for number, each in enumerate(self.rows)}

        def union(slots: Iterable[Expr | None]) -> int:
            return sum(bits[each] for each in set(slots) if each is not None)

        # What each operation reads, and what it sets on every path. A span of a bridge never passes a date.
        effects = [
            (union([*each.reads, each.only_where]), union(each.assignments) * (each.only_where is None))
            for each in self.routines
        ]
        of_records = union([*self.recorded, STOPS, FAULT]), 0
        effects += [of_records, of_records, (0, union([normals(self.factors)]))]
        needed = lasting = 0
        for code in reversed(self.operations[:, 0].tolist()):
            lasting |= needed if code == Action.STOP else 0
            needed = needed & ~effects[code][1] | effects[code][0]
        varying = {*self.given, *(each for routine in self.routines for each in routine.assignments)}
        return [each for each in self.rows if lasting & bits[each] and each in varying]

    def _places_among(self, slots: Sequence[Expr]) -> np.ndarray:
        banks = [np.full(count, -1, np.int32) for count in self.row_counts]
        for bank, rows in zip(banks, self.rows_of(slots), strict=True):
            bank[rows] = range(len(rows))
        return np.concatenate(banks)

    @cached_property
    def transfers(self) -> np.ndarray:
        """int32 (2, working and then precise rows): each one's row in the starts and in the records, or -1."""
        return np.stack([self._places_among(self.given), self._places_among(self.recorded)])

    @cached_property
    def compiled(self) -> list[Parted | None]:
        """For each routine; None for one that is left to the interpreter."""
        found = [parted(routine) for routine in self.routines]
        lengths: dict[Shape, int] = {}
        for number, each in enumerate(found):
            if each is not None and each.shape not in lengths:
                length = len(each.shape.instructions)
                if sum(lengths.values()) + length > MOST_OPERATIONS:
                    found[number] = None
                else:
                    lengths[each.shape] = length
        return found

    def numbers(self, dtype: np.dtype) -> Numbers:
        banks: list[list[np.ndarray]] = [[np.zeros(1)], [np.zeros(1)]]
        ends, tables, headers = [1, 1], [(0, 0, 0)], []
        for each in self.compiled:
            headers.append(len(tables))
            for table, is_precise in zip(each.tables, each.shape.tables, strict=True) if each else ():
                tables.append((ends[is_precise], table.shape[1] if len(table) > 1 else 0, table.shape[1]))
                banks[is_precise].append(table.ravel())
                ends[is_precise] += table.size
        with np.errstate(over="ignore"):  # a bound beyond the range of float32 is as good as infinite
            working = np.concatenate(banks[False], dtype=dtype)
        return Numbers(working, np.concatenate(banks[True]), np.array(tables, np.int64), np.array(headers, np.int32))
