"""Every operation in plain NumPy."""

import numpy as np

from .. import specs as s
from ..host import HostBackend
from ..specs import Array, HestonStep, Lognormal, Noise, Stream
from . import formulas, heston, payoffs, random
from .network import units

QUERY_BLOCK, NODE_BLOCK = 128, 1024
PATH_BLOCK = 2048


class NumpyBackend(HostBackend):
    name = "numpy"

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        return random.philox(stream, block, ids)

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        return self.asarray(random.philox_normals(stream, step, ids, factors))

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        return self.asarray(random.sobol_normals(stream, directions, scramblings, first, count))

    def advance(self, lognormal: Lognormal, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        normals = self.normals(noise, step, ids, lognormal.factors)
        moves = (
            lognormal.loadings[:, : lognormal.factors] @ normals
            if lognormal.loadings.size
            else lognormal.vol[:, None] * normals
        )
        return self.asarray(state + lognormal.drift[:, None] * dt + np.sqrt(dt) * moves)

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

    def observe(self, payoff: s.PayoffTerms, state: Array, left: float) -> tuple[Array, Array, Array]:
        paid, size, features = payoffs.observe(payoff, state, left)
        return paid, self.asarray(size), self.asarray(features)

    def european(self, formula: s.Formula, state: Array, left: Array | float) -> Array:
        values, left = np.empty(state.shape[1]), np.broadcast_to(left, state.shape[1])
        for first in range(0, len(values), PATH_BLOCK):
            part = slice(first, first + PATH_BLOCK)
            values[part] = formulas.european(formula, state[:, part], left[part])
        return values

    def leaders(self, scores: Array, count: int) -> Array:
        return np.argsort(-scores, axis=0, kind="stable")[:count]

    def network(self, network: s.Network, inputs: Array, covariances: Array) -> Array:
        values = np.empty(inputs.shape[1])
        for first in range(0, len(values), PATH_BLOCK):
            part = slice(first, first + PATH_BLOCK)
            means, _ = units(network, inputs[:, part], covariances[:, part])
            values[part] = network.table[:, s.UNIT_COEFFICIENT] @ means
        return values

    def units(self, network: s.Network, inputs: Array, covariances: Array, slopes: bool) -> Array:
        return self.asarray(units(network, inputs, covariances)[: 1 + slopes])

    def heston_value(self, terms: s.HestonValue, state: Array) -> Array:
        return heston.value(terms, state)
