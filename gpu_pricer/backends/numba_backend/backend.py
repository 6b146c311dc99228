"""Allocates outputs and scratch, and spreads the kernels over threads."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar

import numba
import numpy as np

from ..host import HostBackend, processor
from ..specs import FEATURES, GAUSSIAN, Array, Boundary, Claim, HestonStep, Motion, Noise, Paths, Stopped, Stream
from . import claims, heston, pairwise, random, threads, walk
from .simd import LANES

T = TypeVar("T")
R = TypeVar("R")

SMALLEST_SHARE = 1.5e5  # less work than this does not repay waking a thread
PIECES_PER_THREAD = 4
BLOCK_BYTES = 2**17  # a block of paths that stays in the second-level cache
WIDEST_BLOCK = 1024


def _scratch(rows: int, columns: int, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line and share none with another thread's."""
    size = rows * columns * dtype.itemsize
    raw = np.zeros(size + 128, np.uint8)
    offset = -raw.__array_interface__["data"][0] % 64
    return raw[offset : offset + size].view(dtype).reshape(rows, columns)


def _windows(queries: Array, centres: Array, bias: Array) -> Array:
    """The groups of nodes that each run of queries can reach, when both are sorted by their first coordinate."""
    squares = (centres**2).sum(axis=0)
    radius = np.sqrt(np.max(bias + squares * (1 + 1e-5), initial=0)) * (1 + 1e-5)  # with room for rounding
    first = np.arange(0, queries.shape[1], LANES)
    low = np.searchsorted(centres[0], queries[0, first] - radius)
    high = np.searchsorted(centres[0], queries[0, np.minimum(first + LANES, queries.shape[1]) - 1] + radius, "right")
    return np.stack([low // pairwise.NODE_GROUP, -(-high // pairwise.NODE_GROUP)])


class NumbaBackend(HostBackend):
    name = "numba"
    device = processor()

    def __init__(self, dtype: str = "float32", batch_size: int | None = None) -> None:
        super().__init__(dtype, batch_size)
        self.threads = numba.config.NUMBA_NUM_THREADS
        # Follow numba.set_num_threads, but do not start Numba's own threads just to ask.
        if getattr(numba.np.ufunc.parallel, "_is_initialized", True):
            self.threads = numba.get_num_threads()

    def running(self) -> AbstractContextManager[object]:
        return threads.serial_blas()

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return threads.ordered_map(function, items, self.threads)

    def _spread(self, run: Callable[[int, int], None], count: int, item_work: float, align: int = LANES) -> None:
        work, helpers = count * item_work, threads.available(self.threads)
        pieces = max(
            min(PIECES_PER_THREAD * helpers if helpers > 1 else 1, work / SMALLEST_SHARE), work / self.batch_work, 1
        )
        size = max(1, -(-count // (int(pieces) * align))) * align
        threads.share(lambda first: run(first, min(count, first + size)), range(0, count, size), self.threads)

    def _block(self, assets: int) -> tuple[Array, Array]:
        """Scratch for a block of paths and for four rows of their normals."""
        width = min(WIDEST_BLOCK, max(4 * LANES, BLOCK_BYTES // (assets * self.dtype.itemsize))) // LANES
        width = (width | 1) * LANES  # an odd count of cache lines keeps the rows in different cache sets
        return _scratch(assets, width, self.dtype), _scratch(4, width, self.dtype)

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        out = np.empty((4, len(ids)), np.uint32)
        random.philox_words(0, len(ids), stream, block, ids[None], out)
        return out

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        out = np.empty((factors, len(ids)), self.dtype)
        self._spread(lambda a, b: random.philox_normals(a, b, stream, step, ids[None], out), len(ids), factors + 2)
        return out

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        out = np.empty((len(directions), scramblings * count), self.dtype)
        if count:
            self._spread(
                lambda a, b: random.sobol_normals(a, b, stream, directions, first, count, out),
                len(out),
                out.shape[1],
                align=1,
            )
        return out

    def advance(self, motion: Motion, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        out = np.empty_like(state)

        def run(first: int, last: int) -> None:
            x, z = self._block(len(state))
            block_ids = np.zeros((1, x.shape[1]), np.int64)
            random.advance(first, last, x, z, block_ids, motion, noise, step, float(dt), state, ids[None], out)

        self._spread(run, len(ids), 2 * len(state) + motion.loadings.size / 16)
        return out

    def advance_heston(self, terms: HestonStep, state: Array, noise: Noise, steps: range, ids: Array) -> Array:
        out = np.empty_like(state)

        def run(first: int, last: int) -> None:
            heston.advance(first, last, terms, noise, steps.start, steps.stop, state, ids[None], out)

        self._spread(run, len(ids), 10 * len(steps))
        return out

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        (dimension, count), dtype, group = queries.shape, queries.dtype, pairwise.NODE_GROUP
        table, extra = np.vstack([nodes, bias, columns]), []
        if kernel != GAUSSIAN:
            order = np.argsort(queries[0])
            queries, table = queries.take(order, axis=1), table.take(np.argsort(nodes[0]), axis=1)
            extra = [kernel, _windows(queries, table[:dimension] / 2, table[dimension])]
        padded = np.zeros((len(table), -(-len(bias) // group), group), dtype)
        padded[dimension] = -1e30
        padded.reshape(len(table), -1)[:, : len(bias)] = table
        packed = np.ascontiguousarray(padded.transpose(1, 0, 2)).reshape(-1, len(table) * group)
        out, loop = np.empty((1 + len(columns), count), dtype), pairwise.compact if extra else pairwise.gaussian

        def run(first: int, last: int) -> None:
            scratch = _scratch(dimension, LANES, dtype), _scratch(len(columns), LANES, dtype)
            loop(first, last, *scratch, queries, packed, out, *extra)

        self._spread(run, count, len(bias) * (0.2 + len(table) / 40))
        if extra:
            places = np.empty_like(order)
            places[order] = np.arange(count)
            out = out.take(places, axis=1)
        return out[0], out[1:]

    def observe(self, claim: Claim, state: Array, left: float) -> tuple[Array, Array]:
        assets, count = state.shape
        payoff, out = np.empty((1, count)), np.empty((FEATURES, count), self.dtype)

        def run(first: int, last: int) -> None:
            claims.observe_all(first, last, _scratch(assets, LANES, self.dtype), claim, state, float(left), payoff, out)

        self._spread(run, count, 3 + assets / 2)
        return payoff[0], out

    def european(self, claim: Claim, state: Array, left: Array) -> Array:
        assets, count = state.shape
        out = np.empty((1, count), self.dtype)

        def run(first: int, last: int) -> None:
            claims.european_all(first, last, _scratch(assets, LANES, self.dtype), claim, state, left[None], out)

        self._spread(run, count, (assets + 1) * (2 + claim.nodes.shape[1]) / 2)
        return out[0]

    def walk(self, motion: Motion, claim: Claim, boundary: Boundary, clock: Array, paths: Paths, out: Stopped) -> None:
        assets = len(paths.starts)

        def run(first: int, last: int) -> None:
            x, z = self._block(assets)
            picked, lists = _scratch(assets, LANES, self.dtype), np.zeros((4, x.shape[1]), np.int64)
            walk.walk(first, last, x, z, picked, lists, motion, claim, boundary, clock, paths, out)

        self._spread(run, len(out.date), (clock.shape[1] - 1 - paths.date) * (4 + 3 * assets))
