"""A route made ready for the kernel `simulate`: its source generated, and its numbers on the device."""

from typing import Any

import cupy
import numpy as np

from ...compiler.routes import Route
from ..specs import Noise, Trip
from . import generator, sources, structs
from .launch import Launcher, Sized, upload

MOST_MEMORY = 2**28  # bytes, for the threads of one launch whose paths do not fit in registers


class Prepared:
    def __init__(self, route: Route, dtype: np.dtype, launch: Launcher) -> None:
        self._route, self._dtype, self._launch = route, dtype, launch
        source = generator.source(route)
        numbers = route.numbers(dtype)
        self._code = sources.source("simulate.cu") + source.text
        self._memory_rows = source.memory_rows
        self._given_rows = [len(rows) for rows in route.rows_of(route.given)]
        codes, places = route.operations.T
        actions = [-3, -2, -1]  # which stay as they are, and are found from the end
        operations = np.column_stack(
            [np.take([*source.cases, *actions], codes), places, np.take([*numbers.headers, 0, 0, 0], codes)]
        )
        members = {
            "operations": operations.astype(np.int32),
            "transfers": route.transfers,
            "tables": numbers.tables,
            "numbers": numbers.working,
            "precise_numbers": numbers.precise,
        }
        on_device = {name: Sized(upload(array), *array.shape) for name, array in members.items()}
        self._packed = launch.pack("simulate", dtype, "route", on_device)

    def _trip(self, trip: Trip, records_at_the_end: bool) -> dict[str, Any]:
        spans, first_point, points = trip.bridge
        groups = len(trip.bases)
        has_entries = len(trip.entries) > 1
        records, _, columns = trip.out.working.shape
        rows, precise_rows = self._route.record_rows
        if trip.column + groups * trip.repeat > columns:
            raise ValueError(f"records of {columns} columns have no room for the paths from column {trip.column}")
        return {
            "noise": structs.noise(Noise(trip.stream, trip.shocks), self._route.factors),
            "entries": Sized(upload(trip.entries), groups) if has_entries else Sized(spans[:0], 0),
            "spans": Sized(spans, len(spans), 2),
            "bases": Sized(trip.bases, groups),
            "starts": Sized(trip.starts.working, self._given_rows[0], groups),
            "precise_starts": Sized(trip.starts.precise, self._given_rows[1], groups),
            "out": Sized(trip.out.working, records, rows, columns),
            "precise_out": Sized(trip.out.precise, records, precise_rows, columns),
            "fault": Sized(trip.fault, trip.fault.size and 1 + self._given_rows[0]),
            "dates": Sized(trip.dates, trip.dates.size and columns),
            "groups": groups,
            "repeat": trip.repeat,
            "column": trip.column,
            "columns": columns,
            "first_point": first_point,
            "points": points,
            "entry": trip.entries[0],
            "end": trip.end,
            "has_entries": has_entries,
            "is_bridged": len(spans) > 0,
            "has_fault": trip.fault.size > 0,
            "records_at_the_end": records_at_the_end,
            "out_rows": rows,
            "precise_out_rows": precise_rows,
        }

    def run(self, trip: Trip, records_at_the_end: bool) -> None:
        block = self._launch.block
        rows, precise_rows = self._memory_rows
        most = MOST_MEMORY // max(rows * self._dtype.itemsize + 8 * precise_rows, 1)
        threads = -(-min(len(trip.bases) * trip.repeat, most) // block) * block
        arguments = {
            "route": self._packed,
            "trip": self._trip(trip, records_at_the_end),
            "memory": Sized(cupy.empty((rows, threads), self._dtype), rows, threads),
            "precise_memory": Sized(cupy.empty((precise_rows, threads)), precise_rows, threads),
        }
        self._launch("simulate", self._dtype, threads, (generator.NAME,), 1, self._code, **arguments)
