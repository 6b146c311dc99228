"""A route made ready for the loop of `simulate`: its routines compiled, and its numbers laid out."""

import numpy as np

from ...compiler.routes import Route
from ..specs import Array, Banks
from . import jit
from .simd import LANES
from .simulate import END, Block, Plan

BLOCK_BYTES = 3 * 2**14  # of the paths that move together, which then stay near the first-level cache
DRAW_WORK = 40  # of one normal, in operations
FEWEST_TILES, MOST_TILES = 4, 32


def aligned(rows: int, columns: int, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line and share none with another thread's."""
    size = rows * columns * dtype.itemsize
    raw = np.zeros(size + 128, np.uint8)
    offset = -raw.__array_interface__["data"][0] % 64
    return raw[offset : offset + size].view(dtype).reshape(rows, columns)


class Prepared:
    def __init__(self, route: Route, dtype: np.dtype) -> None:
        self._dtypes = (dtype, np.dtype(np.float64))
        self._row_counts = route.row_counts
        self._functions = [each and jit.function(each.shape, dtype == np.float64) for each in route.compiled]
        self._scratch = np.max([(1, 1), *(each.scratch for each in self._functions if each)], axis=0).tolist()
        numbers = route.numbers(dtype)
        routines = []
        rows: list[int] = []
        for routine, function, header in zip(route.routines, self._functions, numbers.headers, strict=True):
            mark = -1 if routine.only_where is None else route.rows[routine.only_where]
            entry = [function.address if function else 0, header, mark, len(rows)]
            rows += [route.rows[each] for each in routine.slots]
            for listed in (*route.rows_of(routine.reads), *route.rows_of(list(routine.assignments))):
                entry.append(len(rows))
                rows += listed
            routines.append([*entry, len(rows)])
        table = np.array(routines, np.int64).reshape(-1, END + 1)
        # Roughly, and only to share paths between threads.
        works = [
            sum(max(each.size, 1) for each in parted.shape.instructions) if parted else 0 for parted in route.compiled
        ]
        self.path_work = float(np.take([*works, 0, 0, DRAW_WORK * route.factors], route.operations[:, 0]).sum()) / LANES
        lasting = Banks(*(np.array(each, np.int64) for each in route.rows_of(route.lasting)))
        self.plan = Plan(
            route.operations, table, np.array(rows, np.int64), route.transfers, numbers, route.factors, lasting
        )

    def block(self, paths: int) -> Block:
        """For one thread, which is to take that many paths."""
        pairs = list(zip(self._row_counts, self._dtypes, strict=True))
        tiles = BLOCK_BYTES // sum(LANES * rows * dtype.itemsize for rows, dtype in pairs)
        tiles = min(max(tiles, FEWEST_TILES), MOST_TILES, -(-paths // LANES))
        own, marked = (Banks(*(aligned(tiles, rows * LANES, dtype) for rows, dtype in pairs)) for _ in range(2))
        scratch = Banks(*(aligned(rows, LANES, dtype) for rows, dtype in zip(self._scratch, self._dtypes, strict=True)))
        lists, words = (aligned(4, tiles * LANES, np.dtype(kind)) for kind in (np.int64, np.uint32))
        return Block(own, marked, scratch, lists, words)
