"""Allocates outputs and scratch, and spreads the kernels over threads."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar

import numba
import numpy as np

from ...common import machine
from ...compiler.routes import Route
from .. import specs as s
from ..blas import serial_blas
from ..host import HostBackend
from ..specs import GAUSSIAN, Array, FusedProblem, NodePolicy, Paths, PolynomialPolicy, Stopped, Stream, Trip
from . import blocks, jit, pairwise, random, simulate, threads, walk, walk_nodes
from . import network as networks
from .plans import Prepared, aligned
from .simd import LANES

T = TypeVar("T")
R = TypeVar("R")

SMALLEST_SHARE = 1.5e5  # less work than this does not repay waking a thread
PIECES_PER_THREAD = 4
BLOCK_BYTES = 2**17  # a block of paths that stays in the second-level cache
WIDEST_BLOCK = 1024
FEW_NODES = 1024  # beyond this many, a compact kernel gains more from sorting the queries than from being fused


def _windows(queries: Array, centres: Array, bias: Array) -> Array:
    """The groups of nodes that each run of queries can reach, when both are sorted by their first coordinate."""
    squares = (centres**2).sum(axis=0)
    radius = np.sqrt(np.max(bias + squares * (1 + 1e-5), initial=0)) * (1 + 1e-5)  # with room for rounding
    first = np.arange(0, queries.shape[1], LANES)
    low = np.searchsorted(centres[0], queries[0, first] - radius)
    high = np.searchsorted(centres[0], queries[0, np.minimum(first + LANES, queries.shape[1]) - 1] + radius, "right")
    return np.stack([low // pairwise.NODE_GROUP, -(-high // pairwise.NODE_GROUP)])


def _tile(kernel: int, dimension: int, columns: int, dtype: np.dtype) -> pairwise.Tile:
    loop = jit.gaussian_loop(dimension, columns, dtype == np.float64) if kernel == GAUSSIAN else 0
    queries, sums, level = (aligned(rows, LANES, dtype) for rows in (dimension, columns, 1))
    return pairwise.Tile(queries, sums, level, loop)


class NumbaBackend(HostBackend):
    name = "numba"

    def __init__(self, dtype: str = "float32", batch_size: int | None = None) -> None:
        super().__init__(dtype, batch_size)
        self.threads = numba.config.NUMBA_NUM_THREADS
        # Follow numba.set_num_threads, but do not start Numba's own threads just to ask.
        if getattr(numba.np.ufunc.parallel, "_is_initialized", True):
            self.threads = numba.get_num_threads()
        if "NUMBA_NUM_THREADS" not in os.environ:  # Numba's default knows nothing of CPU quotas
            self.threads = min(self.threads, machine.cores())

    def running(self) -> AbstractContextManager[object]:
        return serial_blas()

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return threads.ordered_map(function, items, self.threads)

    def _spread(self, run: Callable[[int, int], None], count: int, item_work: float, align: int = LANES) -> None:
        work = count * item_work
        helpers = threads.available(self.threads)
        pieces = max(
            min(PIECES_PER_THREAD * helpers if helpers > 1 else 1, work / SMALLEST_SHARE), work / self.batch_work, 1
        )
        size = max(1, -(-count // (int(pieces) * align))) * align
        threads.share(lambda first: run(first, min(count, first + size)), range(0, count, size), self.threads)

    def _block(self, assets: int) -> tuple[Array, Array]:
        """Scratch for a block of paths and for four rows of their normals."""
        width = min(WIDEST_BLOCK, max(4 * LANES, BLOCK_BYTES // (assets * self.dtype.itemsize))) // LANES
        width = (width | 1) * LANES  # an odd count of cache lines keeps the rows in different cache sets
        return aligned(assets, width, self.dtype), aligned(4, width, self.dtype)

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

        def run(top: int, bottom: int) -> None:
            words = aligned(2, count, np.dtype(np.uint32))
            random.sobol_normals(top, bottom, stream, directions, first, words, out)

        self._spread(run, len(out) if count else 0, out.shape[1], align=1)
        return out

    def run_compiled(self, route: Route, trip: Trip, records_at_the_end: bool) -> None:
        if (prepared := route.prepared.get(self.dtype)) is None:
            prepared = route.prepared[self.dtype] = Prepared(route, self.dtype)

        def run(first: int, last: int) -> None:
            simulate.simulate(first, last, prepared.block(last - first), prepared.plan, trip, records_at_the_end)

        share = (trip.end - float(trip.entries.mean())) / len(route.operations)
        self._spread(run, len(trip.bases) * trip.repeat, share * prepared.path_work)

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        dimension, count = queries.shape
        dtype = queries.dtype
        extra = []
        if kernel != GAUSSIAN:
            order, node_order = np.argsort(queries[0]), np.argsort(nodes[0])
            queries = queries.take(order, axis=1)
            nodes, bias, columns = (each.take(node_order, axis=-1) for each in (nodes, bias, columns))
            extra = [kernel, _windows(queries, nodes / 2, bias)]
        packed = pairwise.pack(nodes, bias, columns)
        out = np.empty((1 + len(columns), count), dtype)
        loop = pairwise.compact if extra else pairwise.gaussian

        def run(first: int, last: int) -> None:
            loop(first, last, _tile(kernel, dimension, len(columns), dtype), queries, packed, out, *extra)

        self._spread(run, count, len(bias) * (0.2 + (dimension + len(columns)) / 40))
        if extra:
            places = np.empty_like(order)
            places[order] = np.arange(count)
            out = out.take(places, axis=1)
        return out[0], out[1:]

    def _through(self, loop: Callable[..., None], network: s.Network, inputs: Array, *arrays: Array) -> None:
        def run(first: int, last: int) -> None:
            loop(first, last, aligned(network.table.shape[1], LANES, self.dtype), network, inputs, *arrays)

        self._spread(run, inputs.shape[1], len(network.table) * (1 + network.table.shape[1] / 20))

    def units(self, network: s.Network, inputs: Array, covariances: Array) -> Array:
        out = np.empty((len(network.table), inputs.shape[1]), self.dtype)
        self._through(networks.units, network, inputs, covariances, out)
        return out

    def unit_rows(self, network: s.Network, inputs: Array, targets: Array, importance: Array) -> tuple[Array, Array]:
        units, paths = len(network.table), len(targets)
        rows, slopes = np.empty((units + 1, paths)), np.empty((units, paths), self.dtype)
        self._through(networks.unit_rows, network, inputs, importance[None], rows, slopes)
        np.multiply(targets, importance, out=rows[-1])
        return rows, slopes

    def fuses(self, policy: PolynomialPolicy | NodePolicy, paths: int) -> bool:
        if isinstance(policy, PolynomialPolicy) or policy.kernel == GAUSSIAN:
            return True
        return policy.nodes.shape[2] * pairwise.NODE_GROUP <= FEW_NODES

    def _paths_block(self, assets: int) -> blocks.Block:
        x, z = self._block(assets)
        lists, values = np.zeros((blocks.DONE + 1, x.shape[1]), np.int64), np.zeros((2, x.shape[1]))
        return blocks.Block(x, z, aligned(assets, LANES, self.dtype), lists, values)

    def walk(self, problem: FusedProblem, policy: PolynomialPolicy, paths: Paths, out: Stopped) -> None:
        def run(first: int, last: int) -> None:
            walk.walk(first, last, self._paths_block(len(paths.starts)), problem, policy, paths, out)

        self._spread(run, len(out.date), _dates_left(problem, paths) * (4 + 3 * len(paths.starts)))

    def arrange_nodes(self, nodes: Array, bias: Array, columns: Array, sets: int) -> Array:
        by_set = (np.moveaxis(each.reshape(*each.shape[:-1], sets, -1), -2, 1) for each in (nodes, bias, columns))
        return pairwise.pack(*by_set)

    def walk_nodes(
        self, problem: FusedProblem, policies: Sequence[NodePolicy], paths: Paths, outs: Sequence[Stopped]
    ) -> None:
        assets = len(paths.starts)
        kind = policies[0]
        dimension = assets if kind.is_diagonal else len(kind.whitening)
        _, sets, _, width = kind.nodes.shape
        per_set, columns = len(outs[0].date) // sets, width // pairwise.NODE_GROUP - dimension - 1
        pairs = (policies[0], policies[-1]), len(policies), paths, (outs[0], outs[-1])

        def run(first: int, last: int) -> None:
            block = self._paths_block(assets)
            tile = _tile(kind.kernel, dimension, columns, self.dtype)
            for node_set in range(first // per_set, (last - 1) // per_set + 1):
                own = max(first, node_set * per_set), min(last, (node_set + 1) * per_set)
                walk_nodes.walk_nodes(*own, block, walk_nodes.Sums(tile, node_set), problem, *pairs)

        sums_work = sum(policy.nodes[0, 0].size for policy in policies) / 100
        self._spread(run, len(outs[0].date), _dates_left(problem, paths) * (4 + 10 * assets + sums_work))


def _dates_left(problem: FusedProblem, paths: Paths) -> float:
    return problem.clock.shape[1] - 1 - float(paths.dates.mean())
