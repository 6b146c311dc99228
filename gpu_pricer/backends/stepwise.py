"""Takes a batch of paths along a route by array operations, one operation after another.

On NumPy this is the reference for the compiled loops. The other backends come here for a route that calls a Python
function, and still run all between such calls as compiled code.
"""

import copy
import math
from typing import TYPE_CHECKING

import numpy as np

from ..compiler import routes
from ..compiler.routes import Action, Route
from ..compiler.routines import Routine
from ..programs.expressions import Expr
from ..programs.operations import is_scalar
from .specs import Array, Banks, Trip, take

if TYPE_CHECKING:
    from .interface import Backend


def _between_calls(route: Route) -> Route:
    """With a record of all slots in place of each operation that is not compiled, and one at the end."""
    other = copy.copy(route)
    slots = list(route.rows)
    is_compiled = np.array([each is not None for each in route.compiled] + [False, False, True])  # then the actions
    other.operations = np.vstack([route.operations, [[Action.RECORD, 0]]]).astype(np.int32)
    other.operations[:-1, 0] = np.where(is_compiled[route.operations[:, 0]], route.operations[:, 0], Action.RECORD)
    other.given = other.recorded = slots
    other.prepared = {}
    for name in ("transfers", "record_rows"):
        vars(other).pop(name, None)
    return other


class Batch:
    """The paths that are under way: their slots, their ids, and their columns in the records."""

    def __init__(self, backend: "Backend", route: Route, trip: Trip) -> None:
        self._backend = backend
        self._xp = backend.xp
        self._route = route
        self._trip = trip
        self._banks = self._blank(0)
        self._ids = self._columns = self._xp.zeros(0, np.int64)
        self._records = 0

    def run(self) -> None:
        trip, route = self._trip, self._route
        if self._backend.compiles and "between calls" not in route.prepared:
            route.prepared["between calls"] = _between_calls(route)
        entries = set(trip.entries.tolist())
        index = int(trip.entries[0])
        while index < trip.end:
            if index in entries:
                self._join(index)
            end = min((entry for entry in entries if entry > index), default=trip.end)
            while index < end and len(self._ids):
                index = self._compiled_stretch(index, end) if self._backend.compiles else index
                if index < end:
                    self._interpret(*route.operations[index].tolist())
                    index += 1
            index = end

    def _blank(self, count: int) -> Banks:
        working, precise = self._route.row_counts
        return Banks(self._xp.zeros((working, count), self._backend.dtype), self._xp.zeros((precise, count)))

    def _slot(self, name: Expr, banks: Banks | None = None) -> Array:
        bank = (banks or self._banks)[name.data.is_precise]
        row = self._route.rows[name]
        return bank[row : row + name.size] if name.size else bank[row]

    def _join(self, entry: int) -> None:
        trip, xp, route = self._trip, self._xp, self._route
        first, end = np.searchsorted(trip.entries, [entry, entry + 1]).tolist()
        end = len(trip.bases) if len(trip.entries) == 1 else end
        columns = xp.arange(first * trip.repeat, end * trip.repeat)
        ids = (trip.bases[first:end, None] + xp.arange(trip.repeat)).ravel()
        banks = self._blank(len(columns))
        for bank, rows, starts in zip(banks, route.rows_of(route.given), trip.starts, strict=True):
            if rows:
                bank[rows] = xp.repeat(starts[:, first:end], trip.repeat, axis=1)
        self._slot(routes.IS_NEW, banks)[...] = 1
        if routes.POSITION in route.rows:
            self._slot(routes.POSITION, banks)[...] = (columns + 0.5) / (len(trip.bases) * trip.repeat)
        if len(self._ids):
            banks = Banks(*(xp.concatenate(pair, axis=1) for pair in zip(self._banks, banks, strict=True)))
            ids, columns = xp.concatenate([self._ids, ids]), xp.concatenate([self._columns, columns])
        self._banks, self._ids, self._columns = banks, ids, columns

    def _compiled_stretch(self, first: int, end: int) -> int:
        """Run the operations from `first` on that are compiled, and return the index of the next."""
        route = self._route.prepared["between calls"]
        index = first
        while index < end and route.operations[index, 0] != Action.RECORD:
            index += 1
        if index > first:
            in_place = Banks(*(bank[None] for bank in self._banks))
            stretch = self._trip._replace(entries=np.array([first], np.int32), end=index, starts=self._banks)
            stretch = stretch._replace(bases=self._ids, repeat=1, out=in_place, column=0)
            stretch = stretch._replace(dates=stretch.dates[:0], fault=stretch.fault[:0])
            self._backend.run_compiled(route, stretch, True)
        return index

    def _interpret(self, code: int, place: int) -> None:
        if code == Action.DRAW:
            self._slot(routes.normals(self._route.factors))[...] = self._normals(place)
        elif code == Action.RECORD:
            self._record(self._banks, self._columns)
            self._records += 1
        elif code == Action.STOP:
            self._stop(place)
        else:
            self._run(self._route.routines[code], place)

    def _run(self, routine: Routine, place: int) -> None:
        marked = None
        slots = {name: self._slot(name) for name in routine.reads}
        if routine.only_where is not None:
            if not len(marked := self._xp.flatnonzero(self._slot(routine.only_where))):
                return
            slots = {name: take(value, marked, axis=-1) for name, value in slots.items()}
        values = routine.evaluate(self._backend.caller, place, slots, self._backend.dtype)
        values = [value if is_scalar(value) or value.base is None else value.copy() for value in values]
        with np.errstate(over="ignore"):
            for name, value in zip(routine.assignments, values, strict=True):
                self._slot(name)[..., slice(None) if marked is None else marked] = value

    def _normals(self, step: int) -> Array:
        backend = self._backend
        factors = self._route.factors
        stream = self._trip.stream
        shocks = self._trip.shocks
        spans, first, count = self._trip.bridge
        if not shocks.size:
            return backend.philox_normals(stream, step, self._ids, factors)
        if not len(spans):
            return take(shocks[step], self._ids, axis=1)
        addresses = (first + self._ids % count + 1) * (shocks.shape[2] // count) + self._ids // count
        row, left = spans[step].tolist()
        own = backend.philox_normals(stream, step, addresses, factors)
        if not left:
            return own
        rest = self._slot(routes.rest_of_span(factors))
        if row >= 0:
            rest[...] = take(shocks[row], self._ids, axis=1) * math.sqrt(left)
        normals = rest / left + own * math.sqrt(1 - 1 / left)
        rest -= normals
        return normals

    def _record(self, banks: Banks, columns: Array) -> None:
        trip, route = self._trip, self._route
        for bank, rows, out in zip(banks, route.rows_of(route.recorded), trip.out, strict=True):
            if rows:
                out[self._records][:, trip.column + columns] = bank[rows]
        codes = self._slot(routes.FAULT, banks)
        if len(trip.fault) and codes.any() and not trip.fault[0]:
            path = int((codes != 0).argmax())
            trip.fault[0], trip.fault[1:] = codes[path], banks.working[route.rows_of(route.given)[0], path]

    def _stop(self, date: int) -> None:
        stops = self._slot(routes.STOPS) != 0
        if not len(stopping := self._xp.flatnonzero(stops)):
            return
        self._record(Banks(*(take(bank, stopping, axis=1) for bank in self._banks)), self._columns[stopping])
        self._trip.dates[self._trip.column + self._columns[stopping]] = date
        running = self._xp.flatnonzero(~stops)
        self._banks = Banks(*(take(bank, running, axis=1) for bank in self._banks))
        self._ids = self._ids[running]
        self._columns = self._columns[running]
