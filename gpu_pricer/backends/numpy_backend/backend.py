"""Every operation in plain NumPy."""

from collections.abc import Iterator

import numpy as np

from .. import specs as s
from ..host import HostBackend, processor
from ..specs import Array, Boundary, Claim, HestonStep, Motion, Noise, Paths, Stopped, Stream
from . import claims, heston, random

QUERY_BLOCK, NODE_BLOCK = 128, 1024
EUROPEAN_BLOCK = 2048


class NumpyBackend(HostBackend):
    name = "numpy"
    device = processor()

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        return random.philox(stream, block, ids)

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        return self.asarray(random.philox_normals(stream, step, ids, factors))

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        return self.asarray(random.sobol_normals(stream, directions, scramblings, first, count))

    def advance(self, motion: Motion, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        normals = self.normals(noise, step, ids, motion.factors)
        moves = (
            motion.loadings[:, : motion.factors] @ normals if motion.loadings.size else motion.vol[:, None] * normals
        )
        return self.asarray(state + motion.drift[:, None] * dt + np.sqrt(dt) * moves)

    def advance_heston(self, terms: HestonStep, state: Array, noise: Noise, steps: range, ids: Array) -> Array:
        for step in steps:
            state = heston.step(terms, state, self.normals(noise, step, ids, 2))
        return self.asarray(state)

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        count = queries.shape[1]
        levels = np.full(count, -1e30, queries.dtype) if kernel == s.GAUSSIAN else (queries**2).sum(axis=0)
        totals = np.zeros((len(columns), count), queries.dtype)
        for first in range(0, count, QUERY_BLOCK):
            rows = slice(first, first + QUERY_BLOCK)
            level, total = levels[rows], totals[:, rows]
            for start in range(0, len(bias), NODE_BLOCK):
                tile = slice(start, start + NODE_BLOCK)
                exponent = nodes[:, tile].T @ queries[:, rows] + bias[tile, None]
                if kernel == s.GAUSSIAN:
                    raised = np.maximum(level, exponent.max(axis=0))
                    total *= np.exp2(level - raised)
                    level[:] = raised
                    weights = np.exp2(np.maximum(exponent - level, -100))  # subnormal numbers are slow
                elif kernel == s.BOXCAR:
                    weights = exponent >= level
                else:
                    weights = np.maximum(exponent - level, 0) ** 2
                total += columns[:, tile] @ weights
        return levels, totals

    def observe(self, claim: Claim, state: Array, left: float) -> tuple[Array, Array]:
        payoff, rows = claims.observe(claim, state, left)
        return payoff, self.asarray(rows)

    def european(self, claim: Claim, state: Array, left: Array) -> Array:
        values = np.empty(len(left), self.dtype)
        for first in range(0, len(left), EUROPEAN_BLOCK):
            part = slice(first, first + EUROPEAN_BLOCK)
            values[part] = claims.european(claim, state[:, part], left[part])
        return values

    def walk(self, motion: Motion, claim: Claim, boundary: Boundary, clock: Array, paths: Paths, out: Stopped) -> None:
        times, discounts = clock
        slots = np.arange(len(out.date))
        ids = paths.bases[slots // paths.repeat] + slots % paths.repeat
        state = paths.starts[:, slots // paths.repeat]
        for date in range(paths.date + 1, len(times)):
            state = self.advance(motion, state, times[date] - times[date - 1], paths.noise, date - 1, ids[slots])
            left, row, last = times[-1] - times[date], boundary.table[date], date == len(times) - 1
            payoff, (money, size, *rest) = self.observe(claim, state, left)
            near = np.flatnonzero(last | (money > row[s.LOWEST]) & (rest[0] <= row[s.HIGHEST]))
            if last and claim.shape != s.LINEAR:
                guide = payoff
            else:
                guide = self.european(claim, state[:, near], np.full(len(near), left)).astype(np.float64)
            features = np.vstack([money[near], money[near] - guide / size[near], *(part[near] for part in rest)])
            scaled = np.clip((features - row[s.CENTRE : s.SLOPE, None]) * row[s.SLOPE : s.COEFFICIENTS, None], -1, 1)
            premium = _horner(scaled, boundary.caps, boundary.degree, iter(row[s.COEFFICIENTS :]))
            now = last | (features[1] > np.maximum(premium, boundary.least_premium))
            done = near[now]
            self.stop(out, slots[done], payoff[done], np.zeros(len(done)), guide[now], date, discounts[date])
            out.state[:, slots[done]] = state[: len(out.state), done]
            slots, state = np.delete(slots, done), np.delete(state, done, axis=1)


def _horner(variables: Array, caps: Array, degree: int, coefficients: Iterator[float]) -> Array:
    if not len(variables):
        return next(coefficients)
    total = 0.0
    for power in range(min(degree, caps[0]), -1, -1):
        total = total * variables[0] + _horner(variables[1:], caps[1:], degree - power, coefficients)
    return total
