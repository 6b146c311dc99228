"""Each operation as a launch or two. Arrays stay on the device."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import specs as s
from ..interface import Backend
from ..specs import Array, Boundary, Claim, HestonStep, Motion, Noise, Paths, Stopped, Stream
from . import sources
from .launch import MAX_GRID, Launcher, Sized

BLOCK = 128
MEMORY_SHARE = 0.25  # of the free memory, for one batch
THREADS_PER_PROCESSOR = 2048
NODE_TILE = 128


class CupyBackend(Backend):
    name = "cupy"
    working_bytes = 2**27
    batch_work = 2e10  # some 20 s of one CPU core, meant to stay well inside a display's watchdog

    def __init__(
        self, cupy: Any, ndtr: Callable[[Array], Array], dtype: str, batch_size: int | None = None, block: int = BLOCK
    ) -> None:
        super().__init__(dtype, batch_size)
        self.xp, self._ndtr, self._launch = cupy, ndtr, Launcher(cupy, block)
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)
        self.device = properties["name"].decode()
        self._full = properties["multiProcessorCount"] * THREADS_PER_PROCESSOR

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_memory(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def natural_batch(self, path_bytes: float, path_work: float) -> float:
        return min(MEMORY_SHARE * self.free_memory() / path_bytes, self.batch_work / path_work)

    def ndtr(self, values: Array) -> Array:
        return self._ndtr(values)

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        count, out = len(ids), self.xp.empty((4, len(ids)), np.uint32)
        self._launch(
            "philox",
            self.dtype,
            count,
            **stream._asdict(),
            block=block,
            ids=Sized(ids, count),
            out=Sized(out, 4, count),
        )
        return out

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        count, out = len(ids), self.xp.empty((factors, len(ids)), self.dtype)
        self._launch(
            "philox_normals", self.dtype, count, **stream._asdict(),
            step=step, factors=factors, ids=Sized(ids, count), out=Sized(out, factors, count),
        )  # fmt: skip
        return out

    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        columns = len(streams) * count
        out = self.xp.empty((steps, factors, columns), self.dtype)
        self._launch(
            "philox_shocks", self.dtype, steps * -(-factors // 4) * columns,
            first=first, count=count, columns=columns, factors=factors,
            streams=Sized(self.asarray(streams, np.uint32), len(streams), 3), out=Sized(out, steps, factors, columns),
        )  # fmt: skip
        return out

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        rows = len(directions)
        keys = Sized(self.xp.empty((rows, scramblings, 4), np.uint32), rows, scramblings, 4)
        out = self.xp.empty((rows, scramblings * count), self.dtype)
        self._launch(
            "sobol_keys", self.dtype, rows * scramblings, **stream._asdict(), scramblings=scramblings, keys=keys
        )
        self._launch(
            "sobol_normals", self.dtype, rows * count, scramblings=scramblings, first=first, count=count,
            directions=Sized(directions, rows, 32), keys=keys, out=Sized(out, rows, scramblings * count),
        )  # fmt: skip
        return out

    def advance(self, motion: Motion, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        out, assets, count = state.copy(), len(state), len(ids)
        self._launch(
            "advance", self.dtype, count, **_moving(motion, noise, assets, step, step + 1),
            assets=assets, step=step, dt=dt, ids=Sized(ids, count), state=Sized(out, assets, count),
        )  # fmt: skip
        return out

    def advance_heston(self, terms: HestonStep, state: Array, noise: Noise, steps: range, ids: Array) -> Array:
        count, out = len(ids), self.xp.empty(state.shape, self.dtype)
        self._launch(
            "advance_heston", self.dtype, count, **terms._asdict(), **_drawing(noise, 2, steps.start, steps.stop),
            begin=steps.start, end=steps.stop, ids=Sized(ids, count), state=Sized(state, 2, count),
            out=Sized(out, 2, count),
        )  # fmt: skip
        return out

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        count, tiles = queries.shape[1], max(-(-len(bias) // NODE_TILE), 1)
        share = -(-tiles // min(tiles, MAX_GRID[1], max(self._full // max(count, self._launch.block), 1))) * NODE_TILE
        levels, sums = self._sums(kernel, queries, nodes, bias, columns, share, None)
        if len(levels) == 1:
            return levels[0], sums[0]
        level = levels.max(axis=0)
        return level, (sums * self.xp.exp2(levels - level)[:, None]).sum(axis=0)

    def pairwise_in_sets(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, bounds: np.ndarray
    ) -> tuple[Array, Array]:
        levels, sums = self._sums(kernel, queries, nodes, bias, columns, len(bias) // (len(bounds) - 1), bounds)
        return levels[0], sums[0]

    def _sums(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, share: int,
        bounds: np.ndarray | None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Levels and sums over each share of the nodes, on a first axis. With `bounds` a query has one share."""
        xp, dtype, (dimension, count), size = self.xp, queries.dtype, queries.shape, len(bias)
        if bounds is None:
            shares = splits = max(-(-size // share), 1)
            span, sets, limits = count, 0, Sized(xp.empty(0, np.int64), 0)
        else:
            shares = sets = len(bounds) - 1
            span, splits, limits = int(np.diff(bounds).max()), 1, Sized(self.asarray(bounds, np.int64), sets + 1)
        narrow = dimension if dimension in sources.NARROW[sources.C_TYPES[dtype.name]] else 0
        few, many = sources.COLUMNS[kernel]
        width = few if len(columns) <= few else many
        padded = columns
        if len(columns) % width:
            padded = xp.concatenate([columns, xp.zeros((-len(columns) % width, size), dtype)])
        levels, parts = xp.empty((splits, count), dtype), []
        for first in range(0, len(columns), width):
            parts.append(xp.empty((splits, width, count), dtype))
            self._launch(
                "pairwise", dtype, span, (kernel, narrow, width), shares,
                count=count, dimension=dimension, node_count=size, share=share, sets=sets, bounds=limits,
                queries=Sized(queries, dimension, count), nodes=Sized(nodes, dimension, size), bias=Sized(bias, size),
                columns=Sized(padded[first : first + width], width, size),
                levels=Sized(levels, splits, count), out=Sized(parts[-1], splits, width, count),
            )  # fmt: skip
        return levels, (parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1))[:, : len(columns)]

    def observe(self, claim: Claim, state: Array, left: float) -> tuple[Array, Array]:
        assets, count = state.shape
        payoff, out = self.xp.empty(count), self.xp.empty((s.FEATURES, count), self.dtype)
        self._launch(
            "observe", self.dtype, count, **_claiming(claim, assets), state=Sized(state, assets, count), left=left,
            payoffs=Sized(payoff, count), out=Sized(out, s.FEATURES, count),
        )  # fmt: skip
        return payoff, out

    def european(self, claim: Claim, state: Array, left: Array) -> Array:
        assets, count = state.shape
        out = self.xp.empty(count, self.dtype)
        self._launch(
            "european", self.dtype, count, **_claiming(claim, assets),
            state=Sized(state, assets, count), left=Sized(left, count), out=Sized(out, count),
        )  # fmt: skip
        return out

    def stop(
        self, out: Stopped, slots: Array, payoff: Array, continuation: Array, guide: Array, date: int, discount: float
    ) -> None:
        count = len(slots)
        self._launch(
            "stop", self.dtype, count, slots=Sized(slots, count), payoff=Sized(payoff, count),
            continuation=Sized(continuation, count), guide=Sized(guide, count), date=date, discount=discount,
            **_recording(out, len(out.date)),
        )  # fmt: skip

    def walk(self, motion: Motion, claim: Claim, boundary: Boundary, clock: Array, paths: Paths, out: Stopped) -> None:
        (assets, groups), last, length = paths.starts.shape, clock.shape[1] - 1, boundary.table.shape[1]
        count = groups * paths.repeat
        state = out.state if len(out.state) else self.xp.empty((assets, count), self.dtype)
        self._launch(
            "walk", self.dtype, count, **_moving(motion, paths.noise, assets, paths.date, last),
            **_claiming(claim, assets),
            degree=boundary.degree, caps=Sized(boundary.caps, s.FEATURES), least_premium=boundary.least_premium,
            boundary=Sized(boundary.table, last + 1, length), row_length=length, clock=Sized(clock, 2, last + 1),
            last=last, date=paths.date, starts=Sized(paths.starts, assets, groups), bases=Sized(paths.bases, groups),
            groups=groups, repeat=paths.repeat, **_recording(out, count), state=Sized(state, assets, count),
        )  # fmt: skip


def _drawing(noise: Noise, factors: int, first_step: int, end_step: int) -> dict[str, Any]:
    steps, _, columns = noise.shocks.shape
    if columns and not noise.first_step <= first_step < end_step <= noise.first_step + steps:
        raise ValueError(
            f"shocks for {steps} steps from {noise.first_step} do not cover steps {first_step} to {end_step}"
        )
    shocks = Sized(noise.shocks, steps, factors, columns)
    return noise.stream._asdict() | {"shocks": shocks, "columns": columns, "first_step": noise.first_step}


def _moving(motion: Motion, noise: Noise, assets: int, first_step: int, end_step: int) -> dict[str, Any]:
    width = -(-motion.factors // 4) * 4 if motion.loadings.size else 0
    return _drawing(noise, motion.factors, first_step, end_step) | {
        "factors": motion.factors,
        "width": width,
        "drift": Sized(motion.drift, assets),
        "vol": Sized(motion.vol, assets),
        "loadings": Sized(motion.loadings, assets, width),
    }


def _claiming(claim: Claim, assets: int) -> dict[str, Any]:
    return {
        "shape": claim.shape,
        "assets": assets,
        "node_count": claim.nodes.shape[1],
        "exact": Sized(claim.exact, assets + 2),
        "terms": Sized(claim.terms, s.GAP_VOL + 1),
        "table": Sized(claim.table, s.TRAIT_C + 1, assets),
        "nodes": Sized(claim.nodes, 2, claim.nodes.shape[1]),
        "pair_rows": len(claim.pairs),
        "pairs": Sized(claim.pairs, assets * bool(len(claim.pairs)), assets),
    }


def _recording(out: Stopped, count: int) -> dict[str, Any]:
    return {f"out_{name}": Sized(getattr(out, name), count) for name in ("date", "payoff", "guide")}
