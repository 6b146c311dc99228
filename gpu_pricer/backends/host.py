"""What the two CPU backends share."""

from collections.abc import Sequence

import numpy as np

from ..common import machine
from .interface import Backend
from .monomials import Monomials
from .specs import Array, Stream, Totals, take

CACHE_BYTES = 8 * 2**20  # a batch of this size stays near the processor
# Many dates mean many small array operations, whose overhead needs this many paths, if they take under a second.
EFFICIENT_PATHS, LONGEST_BATCH = 4096, 1e9
FEWEST_PATHS = 16
SMALL_PRODUCT, FEWEST_COLUMNS = 2**19, 512  # up to that many multiplications, BLAS is several times faster on thin ones

# Once glibc has seen a block this large freed, it keeps a batch's memory for the next batch. Otherwise it hands each
# back to the system, and the page faults take a sixth of a fused pass. The block is never touched.
np.empty(3 * CACHE_BYTES, np.uint8)


class HostBackend(Backend):
    xp = np
    device = machine.processor()
    working_bytes = 2**20
    batch_work = 5e7  # a twentieth of a second, so that Ctrl-C and the progress bar stay prompt

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def normal_quantile(self, chances: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(chances)

    def free_memory(self) -> int:
        return machine.memory()

    def natural_batch(self, path_bytes: float, path_work: float) -> float:
        by_work = max(self.batch_work / path_work, min(EFFICIENT_PATHS, LONGEST_BATCH / path_work))
        return max(FEWEST_PATHS, min(CACHE_BYTES / path_bytes, by_work))

    def batch_count(self, least: int) -> int:
        # One that threads share evenly. It must not follow their number, or so would the rounding of sums.
        return 2 if least == 2 else -(-least // 4) * 4

    def transform(self, matrix: Array, rows: Array) -> None:
        width = max(SMALL_PRODUCT // matrix.size, FEWEST_COLUMNS)
        for first in range(0, rows.shape[1], width):
            super().transform(matrix, rows[:, first : first + width])

    def totals(self, rows: Array) -> Totals:
        least = rows.min(axis=1, initial=np.inf)
        largest = rows.max(axis=1, initial=-np.inf)
        return Totals(rows.sum(axis=1), np.vecdot(rows, rows), (rows != 0).sum(axis=1), least, largest)

    def extremes(self, records: Array, rows: int, marks: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (least, largest), counts = np.empty((2, *marks.shape[:2], rows)), np.empty(marks.shape[:2], int)
        for date, group in np.ndindex(counts.shape):
            values = take(records[date, :rows, group], np.flatnonzero(marks[date, group]), axis=1)
            least[date, group] = values.min(1, initial=np.inf)
            largest[date, group] = values.max(1, initial=-np.inf)
            counts[date, group] = values.shape[1]
        return least, largest, counts

    def design(
        self, basis: Monomials, features: Array, scaling: Array, marks: Array, targets: Array, rows: int
    ) -> Array:
        out = np.empty((len(targets), rows, targets.shape[1]))
        for group, (centres, slopes) in enumerate(scaling[..., None]):
            basis.fill(out[group], np.clip((features[:, group] - centres) * slopes, -1, 1))
        out[:, -1] = targets
        if marks is not None:
            for filled in (out[:, : basis.count], out[:, -1:]):
                filled *= marks[:, None]
        return out

    def jacobian(self, slopes: Array, weighted: Array, rows: Array, coefficients: Array, piece: slice) -> Array:
        rows = rows[:, piece]
        products = len(slopes) * len(weighted)
        out = np.empty((products + len(rows), rows.shape[1]), self.dtype)
        np.multiply(
            slopes[:, None, piece],
            weighted[:, piece],
            out=out[:products].reshape(len(slopes), len(weighted), rows.shape[1]),
        )
        out[products:-1], out[-1] = rows[:-1], rows[-1] - coefficients @ rows[:-1]
        return out

    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        ids = np.arange(first, first + count)
        out = np.empty((steps, factors, len(streams), count), self.dtype)
        for index, stream in enumerate(streams):
            for step in range(steps):
                out[step, :, index] = self.philox_normals(stream, step, ids, factors)
        return out.reshape(steps, factors, len(streams) * count)

    def pairwise_in_sets(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, bounds: np.ndarray
    ) -> tuple[Array, Array]:
        share = len(bias) // (len(bounds) - 1)
        out = np.empty((1 + len(columns), queries.shape[1]), queries.dtype)
        for index in np.flatnonzero(np.diff(bounds)):
            own, near = slice(*bounds[index : index + 2]), slice(index * share, (index + 1) * share)
            parts = queries[:, own], nodes[:, near], bias[near], columns[:, near]
            out[0, own], out[1:, own] = self.pairwise(kernel, *map(np.ascontiguousarray, parts))
        return out[0], out[1:]
