"""Each operation as a launch or two. Arrays stay on the device."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import cupy
import numpy as np

from .. import specs as s
from ..interface import Backend
from ..monomials import Monomials
from ..specs import Array, FusedProblem, NodePolicy, Noise, Paths, PolynomialPolicy, Stopped, Stream
from . import sources, structs
from .cache import ForgivingCache
from .launch import MAX_GRID, Launcher, Sized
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
    batch_work = 2e10  # some 20 s of one CPU core, meant to stay well inside a display's watchdog

    def __init__(self, dtype: str, batch_size: int | None = None) -> None:
        super().__init__(dtype, batch_size)
        self._launch, self._user_functions = Launcher(BLOCK), UserFunctions()
        self._cache = ForgivingCache.install()
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)
        self.device = properties["name"].decode()
        self._full = properties["multiProcessorCount"] * THREADS_PER_PROCESSOR  # threads that fill the device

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
        announces, self._cache.announces = self._cache.announces, True
        try:
            yield
        finally:
            self._cache.announces = announces
            cupy._core.set_reduction_accelerators(accelerators)

    def elementwise(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        return _fused(formula)(*arguments)

    def call(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._user_functions.call(role, function, *arguments)

    def normal_cdf(self, values: Array) -> Array:
        from cupyx.scipy.special import ndtr

        return ndtr(values)

    def normal_quantile(self, chances: Array) -> Array:
        from cupyx.scipy.special import ndtri

        return ndtri(chances)

    def gathers(self, work: float) -> bool:
        return work >= WORTH_A_WAIT

    def totals(self, rows: Array) -> np.ndarray:
        return self._summaries(rows, None)[..., :COUNT].sum(axis=1).T

    def extremes(self, rows: Array, mask: Array) -> tuple[np.ndarray, np.ndarray, int]:
        parts = self._summaries(rows, mask)
        return parts[..., LEAST].min(axis=1), parts[..., LARGEST].max(axis=1), int(parts[0, :, COUNT].sum())

    def _summaries(self, rows: Array, mask: Array) -> np.ndarray:
        (count, columns), block = rows.shape, self._launch.block
        parts = max(min(columns // (COLUMNS_A_THREAD * block), self._full // (count * block)), 1)
        out, marked = (
            cupy.empty((count, parts, LARGEST + 1)),
            Sized(cupy.empty(0, bool), 0) if mask is None else Sized(mask, columns),
        )
        arrays = {
            "values": Sized(cupy.ascontiguousarray(rows), count, columns),
            "mask": marked,
            "out": Sized(out, *out.shape),
        }
        self._launch(
            "summarise",
            rows.dtype,
            count * parts * block,
            columns=columns,
            parts=parts,
            masked=mask is not None,
            **arrays,
        )
        return self.to_host(out)

    def _each_path(self, kernel: str, count: int, /, **arguments: Any) -> None:
        """Launch a kernel that gives each of its `paths` a thread."""
        self._launch(kernel, self.dtype, count, paths=count, **arguments)

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        count, out = len(ids), cupy.empty((4, len(ids)), np.uint32)
        self._each_path(
            "philox", count, stream=stream._asdict(), block=block, ids=Sized(ids, count), out=Sized(out, 4, count)
        )
        return out

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        count, out = len(ids), cupy.empty((factors, len(ids)), self.dtype)
        arrays = {"ids": Sized(ids, count), "out": Sized(out, factors, count)}
        self._each_path("philox_normals", count, stream=stream._asdict(), step=step, factors=factors, **arrays)
        return out

    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        columns = len(streams) * count
        out, entries = cupy.empty((steps, factors, columns), self.dtype), steps * -(-factors // 4) * columns
        sizes = {"entries": entries, "first": first, "count": count, "columns": columns, "factors": factors}
        keys = Sized(self.asarray(streams, np.uint32), len(streams), 3)
        self._launch("philox_shocks", self.dtype, entries, **sizes, streams=keys, out=Sized(out, *out.shape))
        return out

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        rows, out = len(directions), cupy.empty((len(directions), scramblings * count), self.dtype)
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

    def advance(self, lognormal: s.Lognormal, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        out, assets, count = state.copy(), len(state), len(ids)
        model, shocks = structs.lognormal(lognormal, assets), structs.noise(noise, lognormal.factors, step, step + 1)
        arrays = {"ids": Sized(ids, count), "state": Sized(out, assets, count)}
        self._each_path("advance", count, model=model, noise=shocks, step=step, dt=dt, **arrays)
        return out

    def advance_heston(self, terms: s.HestonStep, state: Array, noise: Noise, steps: range, ids: Array) -> Array:
        count, out = len(ids), cupy.empty(state.shape, self.dtype)
        span = {"noise": structs.noise(noise, 2, steps.start, steps.stop), "begin": steps.start, "end": steps.stop}
        arrays = {"ids": Sized(ids, count), "state": Sized(state, 2, count), "out": Sized(out, 2, count)}
        self._each_path("advance_heston", count, terms=terms._asdict(), **span, **arrays)
        return out

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        count, tiles = queries.shape[1], max(-(-len(bias) // NODE_TILE), 1)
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
        dtype, (dimension, count), size = queries.dtype, queries.shape, len(bias)
        if bounds is None:
            shares = splits = max(-(-size // share), 1)
            span, sets, limits = count, 0, Sized(cupy.empty(0, np.int64), 0)
        else:
            shares = sets = len(bounds) - 1
            span, splits, limits = int(np.diff(bounds).max()), 1, Sized(self.asarray(bounds, np.int64), sets + 1)
        few, many = sources.COLUMNS[kernel]
        width, padded = few if len(columns) <= few else many, columns
        if len(columns) % width:
            padded = cupy.concatenate([columns, cupy.zeros((-len(columns) % width, size), dtype)])
        levels, parts = cupy.empty((splits, count), dtype), []
        shared = {"count": count, "dimension": dimension, "share": share, "sets": sets, "bounds": limits}
        shared |= {"queries": Sized(queries, dimension, count), "levels": Sized(levels, splits, count)}
        for first in range(0, len(columns), width):
            parts.append(cupy.empty((splits, width, count), dtype))
            some = structs.nodes(nodes, bias, padded[first : first + width], dimension, width)
            constants, out = (kernel, _narrow(dimension, dtype), width), Sized(parts[-1], splits, width, count)
            self._launch("pairwise", dtype, span, constants, shares, nodes=some, out=out, **shared)
        return levels, (parts[0] if len(parts) == 1 else cupy.concatenate(parts, axis=1))[:, : len(columns)]

    def observe(self, payoff: s.PayoffTerms, state: Array, left: float) -> tuple[Array, Array, Array]:
        assets, count = state.shape
        paid, sizes, out = cupy.empty(count), cupy.empty(count, self.dtype), cupy.empty((s.FEATURES, count), self.dtype)
        inputs = {"payoff": structs.payoff(payoff, assets), "state": Sized(state, assets, count), "left": left}
        outputs = {"payoffs": Sized(paid, count), "sizes": Sized(sizes, count), "out": Sized(out, s.FEATURES, count)}
        self._each_path("observe", count, assets=assets, **inputs, **outputs)
        return paid, sizes, out

    def observe_amounts(
        self, amounts: Array, state: Array, assets: int, unit: float, date: int, fault: Array
    ) -> tuple[Array, Array]:
        rows, count = state.shape
        paid, out = cupy.empty(count), cupy.empty((s.FEATURES, count), self.dtype)
        inputs = {"amounts": Sized(amounts, count), "state": Sized(state, rows, count), "unit": unit, "date": date}
        outputs = {"payoffs": Sized(paid, count), "out": Sized(out, s.FEATURES, count), "fault": Sized(fault, 2 + rows)}
        self._each_path("observe_amounts", count, rows=rows, assets=assets, **inputs, **outputs)
        return paid, out

    def european(self, formula: s.Formula, state: Array, left: Array | float) -> Array:
        (assets, count), shared = state.shape, isinstance(left, float)
        times, out = Sized(self.asarray([left]), 1) if shared else Sized(left, count), cupy.empty(count)
        inputs = {"formula": structs.formula(formula, assets), "state": Sized(state, assets, count), "left": times}
        self._each_path("european", count, assets=assets, **inputs, left_stride=not shared, out=Sized(out, count))
        return out

    def heston_value(self, terms: s.HestonValue, state: Array) -> Array:
        count, out = state.shape[1], cupy.empty(state.shape[1])
        struct = terms._asdict() | {"table": Sized(terms.table, 1, s.VOL_NODES * s.SCORE_NODES)}
        self._each_path("heston_value", count, terms=struct, state=Sized(state, 2, count), out=Sized(out, count))
        return out

    def monomials(self, basis: Monomials, features: Array, scaling: np.ndarray) -> Array:
        terms, count = basis.count, features.shape[1]
        out, factors = cupy.empty((terms, count)), Sized(self.asarray(basis.factors, np.int32), terms - 1, 2)
        inputs = {
            "scaling": Sized(cupy.asarray(scaling), 2, s.FEATURES),
            "features": Sized(self.asarray(features), s.FEATURES, count),
        }
        self._each_path("monomials", count, terms=terms, factors=factors, **inputs, out=Sized(out, terms, count))
        return out

    def leaders(self, scores: Array, count: int) -> Array:
        (rows, paths), out = scores.shape, cupy.empty((count, scores.shape[1]), np.int64)
        self._each_path(
            "leaders", paths, rows=rows, count=count, scores=Sized(scores, rows, paths), out=Sized(out, count, paths)
        )
        return out

    def network(self, network: s.Network, inputs: Array, covariances: Array) -> Array:
        count, out = inputs.shape[1], cupy.empty(inputs.shape[1])
        self._each_path(
            "network", count, **structs.network_arguments(network, inputs, covariances), out=Sized(out, count)
        )
        return out

    def units(self, network: s.Network, inputs: Array, covariances: Array, slopes: bool) -> Array:
        count, units = inputs.shape[1], len(network.table)
        out, arguments = (
            cupy.empty((1 + slopes, units, count), self.dtype),
            structs.network_arguments(network, inputs, covariances),
        )
        self._launch(
            "units", self.dtype, count, (), units, paths=count, **arguments, slopes=slopes, out=Sized(out, *out.shape)
        )
        return out

    def stop(self, out: Stopped, slots: Array, now: Stopped, threshold: Array, discount: float) -> None:
        count, (rows, _), paths = len(slots), now.state.shape, len(out.date)
        columns = {"slots": slots, "payoff": now.payoff, "baseline": now.baseline, "threshold": threshold}
        arrays = {name: Sized(array, count) for name, array in columns.items()} | {
            "state": Sized(now.state, rows, count)
        }
        when = {"date": now.date, "discount": discount, "out": structs.stopped(out, rows, paths)}
        self._launch("stop", self.dtype, count, candidates=count, paths=paths, **when, **arrays)

    def fuses(self, policy: PolynomialPolicy | NodePolicy, paths: int) -> bool:
        """Few paths and many nodes fill the device only under `pairwise`, which splits the nodes between blocks."""
        if isinstance(policy, PolynomialPolicy):
            return True
        return policy.nodes[1].shape[1] <= FEW_NODES * policy.centres.shape[2] or paths >= 2 * self._full

    def walk(self, problem: FusedProblem, policy: PolynomialPolicy, paths: Paths, out: Stopped) -> None:
        assets, count = len(paths.starts), len(out.date)
        in_registers = assets if assets in sources.IN_REGISTERS else 0
        scratch = cupy.empty((assets - in_registers, count), self.dtype)
        inputs = {"problem": structs.fused_problem(problem, assets), "paths": structs.paths(paths, problem)}
        inputs["policy"] = structs.polynomial_policy(policy, problem.clock.shape[1])
        outputs = {"out": structs.stopped(out, assets, count), "scratch": Sized(scratch, *scratch.shape)}
        self._launch("walk", self.dtype, count, (in_registers,), **inputs, **outputs)

    def walk_nodes(
        self, problem: FusedProblem, policies: Sequence[NodePolicy], paths: Paths, outs: Sequence[Stopped]
    ) -> None:
        assets, count, block, kind = len(paths.starts), len(outs[0].date), self._launch.block, policies[0]
        frame, sets, width = structs.coordinates(kind, assets), kind.centres.shape[2], kind.nodes[2].shape[1]
        # The more paths a block has, the fuller its warps are in the sums. Half occupancy needs only so many blocks.
        span = int(np.clip(2 * count // self._full * block, block, MOST_PATHS_A_BLOCK))
        threads, dimension = -(-count // sets // span) * block, frame["dimension"]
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
