"""What the two CPU backends share, and facts about this machine."""

import os
import platform
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from .interface import Backend
from .specs import Array, Stopped, Stream

CACHE_BYTES = 8 * 2**20  # a batch of this size stays near the processor
# Many dates mean many small array operations, whose overhead needs this many paths, if they take under a second.
EFFICIENT_PATHS, LONGEST_BATCH = 4096, 1e9
FEWEST_PATHS = 16


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def processor() -> str:
    try:
        with open("/proc/cpuinfo") as info:
            return next(line.split(":", 1)[1].strip() for line in info if line.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()


class HostBackend(Backend):
    xp = np
    working_bytes = 2**20
    batch_work = 5e7  # a twentieth of a second, so that Ctrl-C and the progress bar stay prompt

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def free_memory(self) -> int:
        # The total, not what is free just now: a refusal must not depend on other programs.
        try:
            total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        except (AttributeError, ValueError):
            total = 16 * 2**30
        try:
            return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        except (OSError, ValueError):
            return total

    def natural_batch(self, path_bytes: float, path_work: float) -> float:
        by_work = max(self.batch_work / path_work, min(EFFICIENT_PATHS, LONGEST_BATCH / path_work))
        return max(FEWEST_PATHS, min(CACHE_BYTES / path_bytes, by_work))

    def batch_count(self, least: int) -> int:
        # One that threads share evenly. It must not follow their number, or so would the rounding of sums.
        return 2 if least == 2 else -(-least // 4) * 4

    def ndtr(self, values: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(values)

    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        ids, out = np.arange(first, first + count), np.empty((steps, factors, len(streams), count), self.dtype)
        for index, stream in enumerate(streams):
            for step in range(steps):
                out[step, :, index] = self.philox_normals(stream, step, ids, factors)
        return out.reshape(steps, factors, len(streams) * count)

    def pairwise_in_sets(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, bounds: np.ndarray
    ) -> tuple[Array, Array]:
        share, out = len(bias) // (len(bounds) - 1), np.empty((1 + len(columns), queries.shape[1]), queries.dtype)
        for index in np.flatnonzero(np.diff(bounds)):
            own, near = slice(*bounds[index : index + 2]), slice(index * share, (index + 1) * share)
            parts = queries[:, own], nodes[:, near], bias[near], columns[:, near]
            out[0, own], out[1:, own] = self.pairwise(kernel, *map(np.ascontiguousarray, parts))
        return out[0], out[1:]

    def stop(
        self, out: Stopped, slots: Array, payoff: Array, continuation: Array, guide: Array, date: int, discount: float
    ) -> None:
        now = np.flatnonzero((out.date[slots] == 0) & (payoff >= continuation))
        where = slots[now]
        out.date[where] = date
        out.payoff[where] = discount * payoff[now]
        out.guide[where] = discount * guide[now]
