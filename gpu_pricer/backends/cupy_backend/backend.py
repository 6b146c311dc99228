"""Each operation as a launch or two. Arrays stay on the device."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import cupy
import numpy as np

from ...compiler.routes import Route
from .. import specs as s
from ..blas import serial_blas
from ..interface import Backend
from ..monomials import Monomials
from ..specs import Array, FusedProblem, NodePolicy, Paths, PolynomialPolicy, Stopped, Stream, Totals, Trip
from . import sources, structs
from .cache import ForgivingCache
from .launch import MAX_GRID, Launcher, Sized, upload
from .plans import Prepared
from .user_functions import UserFunctions

BLOCK = 128
MEMORY_SHARE = 0.25  # of the free memory, for one batch
THREADS_PER_PROCESSOR = 2048
NODE_TILE = 128
MOST_PATHS_A_BLOCK = 2048  # in walk_nodes.cu
FEW_NODES = 1024  # up to this many, the sums are too short to gain from being split between blocks
WORTH_A_WAIT = 1e8  # work; a tenth of a second of one CPU core
COLUMNS_A_THREAD = 64  # in summarise.cu
SUM, SQUARES, NONZERO, COUNT, LEAST, LARGEST = range(6)


@cache
def _fused(formula: Callable[..., Any]) -> Callable[..., Any]:
    return cupy.fuse(kernel_name=formula.__name__)(partial(formula, cupy))


class CupyBackend(Backend):
    name = "cupy"
    xp = cupy
    working_bytes = 2**27
    side_by_side_bytes = 2**29
    default_work = 100 * Backend.default_work  # so that the long runs, which gain most from a GPU, are not stopped
    batch_work = 2e10  # some 20 s of one CPU core, meant to stay well inside a display's watchdog

    def __init__(self, dtype: str, batch_size: int | None = None) -> None:
        super().__init__(dtype, batch_size)
        self._launch = Launcher(BLOCK)
        self._user_functions = UserFunctions()
        self._packed_walks: dict[tuple[int, ...], dict[str, Any]] = {}
        self._factors: dict[Monomials, Sized] = {}
        self._cache = ForgivingCache.install()
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)
        self.device = properties["name"].decode()
        self._full = properties["multiProcessorCount"] * THREADS_PER_PROCESSOR  # threads that fill the device

    def compile_a_kernel(self) -> None:
        """One that every pricing needs. An installation that cannot compile for this GPU then fails before any work."""
        with self.running():
            self._launch.compile("summarise", np.dtype(np.float64))

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, cupy.ndarray):
            return cupy.ascontiguousarray(values, dtype or self.dtype)
        return upload(np.ascontiguousarray(values, dtype or self.dtype))

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def free_memory(self) -> int:
        pool = cupy.get_default_memory_pool()
        free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def natural_batch(self, path_bytes: float, path_work: float) -> float:
        return min(MEMORY_SHARE * self.free_memory() / path_bytes, self.batch_work / path_work)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Without CUB's block reductions, each of which takes seconds to compile."""
        accelerators = cupy._core.get_reduction_accelerators()
        cupy._core.set_reduction_accelerators([])
        announces = self._cache.announces
        self._cache.announces = True
        try:
            with serial_blas():
                yield
        finally:
            self._cache.announces = announces
            cupy._core.set_reduction_accelerators(accelerators)

    def elementwise(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        return _fused(formula)(*arguments)

    def call(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._user_functions.call(role, function, *arguments)

    def normal_quantile(self, chances: Array) -> Array:
        from cupyx.scipy.special import ndtri

        return ndtri(chances)

    def gathers(self, work: float) -> bool:
        return work >= WORTH_A_WAIT

    def totals(self, rows: Array) -> Totals:
        parts = self._summaries(cupy.ascontiguousarray(rows)[None, :, None], len(rows), None)[0, 0]
        sums, squares, nonzero = parts[..., :COUNT].sum(axis=1).T
        return Totals(sums, squares, nonzero, parts[..., LEAST].min(axis=1), parts[..., LARGEST].max(axis=1))

    def extremes(self, records: Array, rows: int, marks: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = self._summaries(records, rows, marks)
        return (
            parts[..., LEAST].min(axis=3),
            parts[..., LARGEST].max(axis=3),
            parts[:, :, 0, :, COUNT].sum(axis=2).astype(int),
        )

    def _summaries(self, records: Array, rows: int, marks: Array) -> np.ndarray:
        dates, all_rows, groups, columns = records.shape
        block = self._launch.block
        count = dates * groups * rows
        parts = max(min(columns // (COLUMNS_A_THREAD * block), self._full // max(count * block, 1)), 1)
        out = cupy.empty((dates, groups, rows, parts, LARGEST + 1))
        sizes = {"columns": columns, "all_rows": all_rows, "rows": rows, "groups": groups, "parts": parts}
        arrays = {
            "values": Sized(records, *records.shape),
            "mask": Sized(self._empty(1, bool), 0) if marks is None else Sized(marks, dates, groups, columns),
            "out": Sized(out, *out.shape),
        }
        self._launch("summarise", records.dtype, count * parts * block, **sizes, masked=marks is not None, **arrays)
        return self.to_host(out)

    def run_compiled(self, route: Route, trip: Trip, records_at_the_end: bool) -> None:
        if (prepared := route.prepared.get(self._launch)) is None:
            prepared = route.prepared[self._launch] = Prepared(route, self.dtype, self._launch)
        prepared.run(trip, records_at_the_end)

    def _each_path(self, kernel: str, count: int, /, **arguments: Any) -> None:
        """Launch a kernel that gives each of its `paths` a thread."""
        self._launch(kernel, self.dtype, count, paths=count, **arguments)

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        count = len(ids)
        out = cupy.empty((4, len(ids)), np.uint32)
        self._each_path(
            "philox", count, stream=stream._asdict(), block=block, ids=Sized(ids, count), out=Sized(out, 4, count)
        )
        return out

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        count = len(ids)
        out = cupy.empty((factors, len(ids)), self.dtype)
        arrays = {"ids": Sized(ids, count), "out": Sized(out, factors, count)}
        self._each_path("philox_normals", count, stream=stream._asdict(), step=step, factors=factors, **arrays)
        return out

    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        columns = len(streams) * count
        out = cupy.empty((steps, factors, columns), self.dtype)
        entries = steps * -(-factors // 4) * columns
        sizes = {"entries": entries, "first": first, "count": count, "columns": columns, "factors": factors}
        keys = Sized(self.asarray(streams, np.uint32), len(streams), 3)
        self._launch("philox_shocks", self.dtype, entries, **sizes, streams=keys, out=Sized(out, *out.shape))
        return out

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        rows = len(directions)
        out = cupy.empty((len(directions), scramblings * count), self.dtype)
        keys = {
            "scramblings": scramblings,
            "keys": Sized(cupy.empty((rows, scramblings, 4), np.uint32), rows, scramblings, 4),
        }
        self._launch(
            "sobol_keys", self.dtype, rows * scramblings, entries=rows * scramblings, stream=stream._asdict(), **keys
        )
        points = {
            "first": first,
            "count": count,
            "directions": Sized(directions, rows, 32),
            "out": Sized(out, *out.shape),
        }
        self._launch("sobol_normals", self.dtype, rows * count, entries=rows * count, **points, **keys)
        return out

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        count = queries.shape[1]
        tiles = max(-(-len(bias) // NODE_TILE), 1)
        shares = 1 if len(bias) <= FEW_NODES else min(tiles, MAX_GRID[1], max(self._full // max(count, BLOCK), 1))
        levels, sums = self._sums(kernel, queries, nodes, bias, columns, -(-tiles // shares) * NODE_TILE, None)
        if len(levels) == 1:
            return levels[0], sums[0]
        level = levels.max(axis=0)
        return level, (sums * cupy.exp2(levels - level)[:, None]).sum(axis=0)

    def pairwise_in_sets(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, bounds: np.ndarray
    ) -> tuple[Array, Array]:
        levels, sums = self._sums(kernel, queries, nodes, bias, columns, len(bias) // (len(bounds) - 1), bounds)
        return levels[0], sums[0]

    def _sums(
        self,
        kernel: int,
        queries: Array,
        nodes: Array,
        bias: Array,
        columns: Array,
        share: int,
        bounds: np.ndarray | None,
    ) -> tuple[Array, Array]:
        """Levels and sums over each share of the nodes, on a first axis. With `bounds` a query has one share."""
        dtype = queries.dtype
        dimension, count = queries.shape
        size = len(bias)
        if bounds is None:
            shares = splits = max(-(-size // share), 1)
            span = count
            sets = 0
            limits = Sized(cupy.empty(0, np.int64), 0)
        else:
            shares = sets = len(bounds) - 1
            span = int(np.diff(bounds).max())
            splits = 1
            limits = Sized(self.asarray(bounds, np.int64), sets + 1)
        few, many = sources.COLUMNS[kernel]
        width = few if len(columns) <= few else many
        padded = columns
        if len(columns) % width:
            padded = cupy.concatenate([columns, cupy.zeros((-len(columns) % width, size), dtype)])
        levels = cupy.empty((splits, count), dtype)
        parts = []
        shared = {"count": count, "dimension": dimension, "share": share, "sets": sets, "bounds": limits}
        shared |= {"queries": Sized(queries, dimension, count), "levels": Sized(levels, splits, count)}
        for first in range(0, len(columns), width):
            parts.append(cupy.empty((splits, width, count), dtype))
            some = structs.nodes(nodes, bias, padded[first : first + width], dimension, width)
            constants = (kernel, _narrow(dimension, dtype), width)
            out = Sized(parts[-1], splits, width, count)
            self._launch("pairwise", dtype, span, constants, shares, nodes=some, out=out, **shared)
        return levels, (parts[0] if len(parts) == 1 else cupy.concatenate(parts, axis=1))[:, : len(columns)]

    def design(
        self, basis: Monomials, features: Array, scaling: Array, marks: Array, targets: Array, rows: int
    ) -> Array:
        groups, count = targets.shape
        terms = basis.count
        if basis not in self._factors:
            self._factors[basis] = Sized(self.asarray(basis.factors, np.int32), max(terms - 1, 0), 2)
        out = cupy.empty((groups, rows, count))
        arrays = {
            "factors": self._factors[basis],
            "scalings": Sized(scaling, groups, 2, s.FEATURES),
            "features": Sized(cupy.ascontiguousarray(features), s.FEATURES, groups, count),
            "marks": Sized(self._empty(1, self.dtype), 0)
            if marks is None
            else Sized(cupy.ascontiguousarray(marks), groups, count),
            "targets": Sized(cupy.ascontiguousarray(targets), groups, count),
            "out": Sized(out, groups, rows, count),
        }
        sizes = {"paths": count, "terms": terms, "rows": rows, "is_marked": marks is not None}
        self._launch("design", self.dtype, count, (), groups, **sizes, **arrays)
        return out

    def combine(self, weights: Array, rows: Array) -> Array:
        groups, terms, count = rows.shape
        out = cupy.empty((len(rows), rows.shape[2]), rows.dtype)
        arrays = {
            "weights": Sized(weights, groups, terms),
            "values": Sized(rows, *rows.shape),
            "out": Sized(out, groups, count),
        }
        self._launch("combine", rows.dtype, count, (), groups, paths=count, rows=terms, **arrays)
        return out

    def units(self, network: s.Network, inputs: Array, covariances: Array) -> Array:
        rows, count = inputs.shape
        pairs = len(covariances)
        units = len(network.table)
        out = cupy.empty((units, count), self.dtype)
        net = structs.network(network, rows, pairs)
        arrays = {"inputs": Sized(inputs, rows, count), "covariances": Sized(covariances, pairs, count)}
        self._launch(
            "units", self.dtype, count, (), units, paths=count, net=net, **arrays, out=Sized(out, units, count)
        )
        return out

    def unit_rows(self, network: s.Network, inputs: Array, targets: Array, importance: Array) -> tuple[Array, Array]:
        (count,) = targets.shape
        units = len(network.table)
        rows, slopes = cupy.empty((units + 1, count)), cupy.empty((units, count), self.dtype)
        arguments = {
            "net": structs.network(network, len(inputs), 0),
            "inputs": Sized(inputs, len(inputs), count),
            "targets": Sized(targets, count),
            "importance": Sized(importance, count),
            "rows": Sized(rows, units + 1, count),
            "slopes": Sized(slopes, units, count),
        }
        self._launch("unit_rows", self.dtype, count, (), units + 1, paths=count, **arguments)
        return rows, slopes

    def jacobian(self, slopes: Array, weighted: Array, rows: Array, coefficients: Array, piece: slice) -> Array:
        units, paths = slopes.shape
        width = len(weighted)
        terms = len(coefficients)
        first, end, _ = piece.indices(paths)
        out = cupy.empty((units * width + terms + 1, end - first), self.dtype)
        sizes = {"paths": paths, "first": first, "count": end - first, "units": units, "width": width, "terms": terms}
        arrays = {
            "slopes": Sized(slopes, units, paths),
            "weighted": Sized(weighted, width, paths),
            "rows": Sized(rows, terms + 1, paths),
            "coefficients": Sized(coefficients, terms),
            "out": Sized(out, *out.shape),
        }
        self._launch("jacobian", self.dtype, end - first, **sizes, **arrays)
        return out

    def fuses(self, policy: PolynomialPolicy | NodePolicy, paths: int) -> bool:
        """Few paths and many nodes fill the device only under `pairwise`, which splits the nodes between blocks."""
        if isinstance(policy, PolynomialPolicy):
            return True
        return policy.nodes[1].shape[1] <= FEW_NODES * policy.centres.shape[2] or paths >= 2 * self._full

    def _for_walk(self, problem: FusedProblem, policy: PolynomialPolicy, assets: int) -> dict[str, Any]:
        """Packed once. What is packed keeps its arrays alive, and so their identities from being used again."""
        if (key := (id(problem.clock), problem.skips_maturity, id(policy.table))) not in self._packed_walks:
            given = {
                "problem": structs.fused_problem(problem, assets),
                "policy": structs.polynomial_policy(policy, problem.clock.shape[1]),
            }
            self._packed_walks[key] = {
                name: self._launch.pack("walk", self.dtype, name, each) for name, each in given.items()
            }
        return self._packed_walks[key]

    def walk(self, problem: FusedProblem, policy: PolynomialPolicy, paths: Paths, out: Stopped) -> None:
        assets, count = len(paths.starts), len(out.date)
        in_registers = assets if assets in sources.IN_REGISTERS else 0
        scratch = cupy.empty((assets - in_registers, count), self.dtype)
        inputs = self._for_walk(problem, policy, assets) | {"paths": structs.paths(paths, problem)}
        outputs = {"out": structs.stopped(out, assets, count), "scratch": Sized(scratch, *scratch.shape)}
        self._launch("walk", self.dtype, count, (in_registers,), **inputs, **outputs)

    def walk_nodes(
        self, problem: FusedProblem, policies: Sequence[NodePolicy], paths: Paths, outs: Sequence[Stopped]
    ) -> None:
        assets = len(paths.starts)
        count = len(outs[0].date)
        block = self._launch.block
        kind = policies[0]
        frame = structs.coordinates(kind, assets)
        sets = kind.centres.shape[2]
        width = kind.nodes[2].shape[1]
        # The more paths a block has, the fuller its warps are in the sums. Half occupancy needs only so many blocks.
        span = int(np.clip(2 * count // self._full * block, block, MOST_PATHS_A_BLOCK))
        threads = -(-count // sets // span) * block
        dimension = frame["dimension"]
        each = [
            structs.node_policy(
                policy, structs.stopped(out, assets, count), problem.clock.shape[1] - 1, dimension, width
            )
            for policy, out in zip(policies, outs, strict=True)
        ]
        inputs = {
            "problem": structs.fused_problem(problem, assets),
            "paths": structs.paths(paths, problem),
            "frame": frame,
        }
        inputs |= {"coarse": each[0], "fine": each[-1]}
        shapes = {"states": (assets, count), "queries": (dimension, threads * sets)}
        scratch = {name: Sized(cupy.empty(shape, self.dtype), *shape) for name, shape in shapes.items()}
        constants = kind.kernel, _narrow(dimension, self.dtype), width
        self._launch(
            "walk_nodes", self.dtype, threads, constants, sets, **inputs, policy_count=len(each), span=span, **scratch
        )


def _narrow(dimension: int, dtype: np.dtype) -> int:
    """The dimension, if queries of it fit in registers; else 0."""
    return dimension if dimension in sources.NARROW[sources.C_TYPES[dtype.name]] else 0
