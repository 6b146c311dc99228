"""Every operation in plain NumPy."""

import numpy as np

from .. import specs as s
from ..host import HostBackend
from ..specs import Array, Stream
from . import random
from .network import units

QUERY_BLOCK, NODE_BLOCK = 128, 1024


class NumpyBackend(HostBackend):
    name = "numpy"
    compiles = False

    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        return random.philox(stream, block, ids)

    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        return self.asarray(random.philox_normals(stream, step, ids, factors))

    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        return self.asarray(random.sobol_normals(stream, directions, scramblings, first, count))

    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        count = queries.shape[1]
        levels = np.full(count, -1e30, queries.dtype) if kernel == s.GAUSSIAN else (queries**2).sum(axis=0)
        totals = np.zeros((len(columns), count), queries.dtype)
        for first in range(0, count, QUERY_BLOCK):
            rows = slice(first, first + QUERY_BLOCK)
            level = levels[rows]
            total = totals[:, rows]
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

    def units(self, network: s.Network, inputs: Array, covariances: Array) -> Array:
        return self.asarray(units(network, inputs, covariances)[0])

    def unit_rows(self, network: s.Network, inputs: Array, targets: Array, importance: Array) -> tuple[Array, Array]:
        values, slopes = units(network, inputs, inputs[:0])
        return np.vstack([values, targets]) * importance, self.asarray(slopes)
