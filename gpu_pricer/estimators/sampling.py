"""Testing paths in batches, from Philox or from scrambled Sobol points, and the mean of a quantity over them."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ..backends import sobol
from ..backends.specs import SOBOL_ALIGNMENT, Array, Noise, Paths, Stream
from ..problem import Problem

SCRAMBLINGS = 32
QUANTILE = {False: 1.959964, True: 2.039513}  # 97.5% of the normal law, and of Student's for that many scramblings
SOBOL_RUN = SCRAMBLINGS * SOBOL_ALIGNMENT
MOST_SOBOL_STEPS = 1024
FEW_EVENTS = 5


def sobol_fits(problem: Problem) -> bool:
    return problem.steps <= MOST_SOBOL_STEPS and problem.steps * problem.dynamics.factors <= sobol.MAX_DIMENSIONS


@lru_cache(maxsize=128)
def _components(steps: int) -> np.ndarray:
    """The orthogonal map from a Brownian path's principal components to its increments.

    They are the components for even steps. For uneven ones the paths are as exact, and the map is nearly as good.
    """
    odd = 2 * np.arange(steps) + 1
    return 2 / math.sqrt(2 * steps + 1) * np.cos(np.outer(odd, odd) * np.pi / (4 * steps + 2))


class Sampler:
    """A source of paths in `groups` independent groups: one for Philox, or one for each Sobol scrambling."""

    def __init__(self, problem: Problem, stream: Stream, use_sobol: bool) -> None:
        self.problem, self.stream, self.use_sobol = problem, stream, use_sobol
        self.groups, self.align = (SCRAMBLINGS, SOBOL_ALIGNMENT) if use_sobol else (1, 1)
        self.dimensions = problem.steps * problem.dynamics.factors
        self.path_bytes = 2 * self.dimensions * problem.backend.dtype.itemsize * (use_sobol or bool(problem.seeds))
        self.path_work = self.dimensions * (1 + problem.steps / 20) * use_sobol
        if use_sobol:
            self._directions = problem.backend.asarray(sobol.directions(self.dimensions), np.uint32)

    def noise(self, first: int, count: int, date: int = 0) -> Noise:
        """The normals from `date` on. With Sobol points, column g * count + i is point first + i of scrambling g."""
        problem, backend = self.problem, self.problem.backend
        if not self.use_sobol:
            return problem.noise(self.stream, first, count)
        steps, factors = problem.steps - problem.first_steps[date], problem.dynamics.factors
        directions = self._directions[: steps * factors]
        parts = [
            backend.sobol_normals(stream, directions, SCRAMBLINGS, first, count)
            for stream in problem.streams(self.stream)
        ]
        normals = parts[0] if len(parts) == 1 else backend.xp.concatenate(parts, axis=1)
        shocks = backend.asarray(_components(steps)) @ normals.reshape(steps, -1)
        return Noise(self.stream, shocks.reshape(steps, factors, -1), problem.first_steps[date])

    def paths(self, first: int, count: int) -> Paths:
        """Paths [first, first + count) of each group of each replica, from t = 0."""
        problem, noise = self.problem, self.noise(first, count)
        bases = problem.backend.xp.full(1, 0 if noise.shocks.size else first, np.int64)
        return Paths(0, problem.start, bases, count * self.groups * problem.replicas, noise)


class Average:
    """The running mean of one or more quantities of a path. More paths extend it; none is kept.

    In a pack each replica is a quantity, and `paths` counts those of one replica.
    """

    def __init__(
        self,
        sampler: Sampler,
        quantity: Callable[[Paths], Array],
        path_cost: float,
        path_work: float,
        path_bytes: float,
    ) -> None:
        self.sampler, self._quantity = sampler, quantity
        self.path_cost, self.path_work = path_cost, path_work + sampler.path_work
        self._path_bytes = path_bytes + sampler.path_bytes
        self.paths = 0
        self._sums: Any = 0.0  # (quantities, groups + 2): each group's sum, the sum of squares, the count of non-zeros

    def rounded(self, paths: float) -> int:
        """The least count of paths, from `paths` up, that the sampler can take and that keeps Sobol points balanced."""
        if not self.sampler.use_sobol:
            return math.ceil(paths)
        grain = max(SOBOL_RUN, 2 ** (int(paths).bit_length() - 3))
        return math.ceil(paths / grain) * grain

    def extend(self, paths: int) -> Self:
        """Sample until there are at least this many paths."""
        sampler, backend, groups = self.sampler, self.sampler.problem.backend, self.sampler.groups

        def run(first: int, count: int) -> tuple[int, np.ndarray]:
            values = self._quantity(sampler.paths(first, count)).reshape(-1, groups, count)
            squares, events = (values * values).sum(axis=(1, 2)), (values != 0).sum(axis=(1, 2))
            sums = backend.xp.concatenate([values.sum(axis=2), squares[:, None], events[:, None]], axis=1)
            return count * groups, backend.to_host(sums)

        last = -(-paths // (groups * sampler.align)) * sampler.align
        width = groups * sampler.problem.replicas
        sizes = width * self._path_bytes, width * self.path_work
        for done, sums in backend.batches(
            run, self.paths // groups, last, *sizes, align=sampler.align, paths_per_item=width
        ):
            self._sums, self.paths = self._sums + sums, self.paths + done
            sampler.problem.meter.spend(done * self.path_cost, done * self.path_work)
        return self

    def only(self, quantity: int) -> Self:
        """What has been found of one quantity."""
        part = copy.copy(self)
        part._sums = self._sums[quantity : quantity + 1]
        return part

    @property
    def means(self) -> np.ndarray:
        return self._sums[:, :-2].sum(axis=1) / self.paths

    @property
    def variances(self) -> np.ndarray:
        """Of a single path."""
        return np.maximum(self._sums[:, -2] - self.paths * self.means**2, 0) / (self.paths - 1)

    @property
    def errors(self) -> np.ndarray:
        """The standard errors of the means: from the paths, or from the independent scramblings."""
        if not self.sampler.use_sobol:
            return np.sqrt(self.variances / self.paths)
        return self._sums[:, :-2].std(axis=1, ddof=1) * math.sqrt(SCRAMBLINGS) / self.paths

    @property
    def events(self) -> np.ndarray:
        """How many paths gave a value other than 0."""
        return self._sums[:, -1]

    @property
    def is_sparse(self) -> np.ndarray:
        """Whether they are too few to show a spread."""
        return self.events < FEW_EVENTS

    @property
    def event_size(self) -> float | None:
        """The root mean square of the first quantity's values other than 0, if there are enough of them."""
        return None if self.is_sparse[0] else math.sqrt(self._sums[0, -2] / self.events[0])

    def guarded_errors(self, unseen: float) -> np.ndarray:
        """The standard errors, with one more event of size `unseen` where events were too few to trust."""
        return np.hypot(self.errors, self.is_sparse * unseen / self.paths)
