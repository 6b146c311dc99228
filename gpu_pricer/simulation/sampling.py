"""Testing paths in batches, from Philox or from scrambled Sobol points."""

import math
from functools import lru_cache

import numpy as np

from .. import work
from ..backends import sobol
from ..backends.specs import SOBOL_ALIGNMENT, Array, Noise, Paths, Stream
from ..problem import Problem

SCRAMBLINGS = 32
QUANTILE = {False: 1.959964, True: 2.039513}  # 97.5% of the normal law, and of Student's for that many scramblings
SOBOL_RUN = SCRAMBLINGS * SOBOL_ALIGNMENT
MOST_SOBOL_STEPS = 1024
MOST_MONITORED_STEPS = 128  # Sobol normals are stored whole, and memory must not grow with the monitoring times


def sobol_fits(problem: Problem) -> bool:
    return (
        problem.steps <= (MOST_MONITORED_STEPS if problem.path else MOST_SOBOL_STEPS)
        and problem.noise_steps * problem.dynamics.factors <= sobol.MAX_DIMENSIONS
    )


@lru_cache(maxsize=128)
def _components(steps: int) -> np.ndarray:
    """The orthogonal map from a Brownian path's principal components to its increments.

    They are the components for even steps. For uneven ones the paths are as exact, and the map is nearly as good.
    """
    odd = 2 * np.arange(steps) + 1
    return 2 / math.sqrt(2 * steps + 1) * np.cos(np.outer(odd, odd) * np.pi / (4 * steps + 2))


def driven_by(paths: Paths, shocks: Array) -> Paths:
    """Stored paths with other normals."""
    return paths._replace(noise=paths.noise._replace(shocks=shocks))


class Sampler:
    """A source of paths in `groups` independent groups: one for Philox, or one for each Sobol scrambling."""

    def __init__(self, problem: Problem, stream: Stream, use_sobol: bool) -> None:
        self.problem, self.stream, self.use_sobol = problem, stream, use_sobol
        self.groups, self.align = (SCRAMBLINGS, SOBOL_ALIGNMENT) if use_sobol else (1, 1)
        self.dimensions = problem.noise_steps * problem.dynamics.factors
        self.path_bytes = 2 * self.dimensions * problem.backend.dtype.itemsize if use_sobol or problem.seeds else 0
        self.path_work = 0.0
        if use_sobol:
            self.path_work = self.dimensions * (work.SOBOL_NUMBER + problem.steps * work.SOBOL_COMPONENT)
            self._directions = problem.backend.asarray(sobol.directions(self.dimensions), np.uint32)

    def noise(self, first: int, count: int) -> Noise:
        """With Sobol points, column g * count + i is point first + i of scrambling g."""
        problem, backend = self.problem, self.problem.backend
        if not self.use_sobol:
            return problem.noise(self.stream, first, count)
        steps, factors = problem.steps, problem.dynamics.factors
        parts = [
            backend.sobol_normals(stream, self._directions, SCRAMBLINGS, first, count)
            for stream in problem.streams(self.stream)
        ]
        normals = parts[0] if len(parts) == 1 else backend.xp.concatenate(parts, axis=1)
        normals = normals.reshape(problem.noise_steps, -1)
        shocks = backend.asarray(_components(steps)) @ normals[:steps]
        if problem.noise_steps > steps:
            shocks = backend.xp.concatenate([shocks, normals[steps:]])
        return Noise(self.stream, shocks.reshape(problem.noise_steps, factors, -1))

    def stored(self, paths: Paths) -> Paths:
        """Some of its paths with their normals at hand, so that those can be changed."""
        if paths.noise.shocks.size:
            return paths
        problem, first = self.problem, int(paths.bases[0])
        shocks = problem.backend.philox_shocks(
            [self.stream], first, paths.repeat, problem.noise_steps, problem.dynamics.factors
        )
        return paths._replace(bases=problem.backend.xp.zeros_like(paths.bases), noise=Noise(self.stream, shocks))

    def paths(self, first: int, count: int) -> Paths:
        """Paths [first, first + count) of each group of each repetition, from t = 0."""
        problem, noise = self.problem, self.noise(first, count)
        bases = problem.backend.asarray([0 if noise.shocks.size else first], np.int64)
        return Paths(np.zeros(1, np.int32), problem.start, bases, count * self.groups * problem.repetitions, noise)
