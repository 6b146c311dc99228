"""Testing paths in batches, from Philox or from scrambled Sobol points."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ..backends import sobol
from ..backends.specs import SOBOL_ALIGNMENT, Array, Bridge, Noise, Paths, Stream
from ..compiler.routes import Action, Route, every, normals
from ..effort import work
from ..problems.problem import Problem

SCRAMBLINGS = 32
QUANTILE = {False: 1.959964, True: 2.039513}  # 97.5% of the normal law, and of Student's for that many scramblings
SOBOL_RUN = SCRAMBLINGS * SOBOL_ALIGNMENT
MOST_SOBOL_STEPS = 1024
SPANS = 32  # what so many points of a Brownian path leave open is 1 / 4096 of the variance of its mean


def _span_starts(problem: Problem) -> np.ndarray:
    """The first step of each span that Sobol points set the sum of. A bridge fills in any of more than one step.

    Where a contract monitors its path at many times, they are some SPANS, and at least one from each date to the next.
    """
    wanted = min(SPANS, sobol.MAX_DIMENSIONS // problem.dynamics.factors)
    if problem.path is None or (
        problem.steps <= 2 * wanted and problem.noise_steps * problem.dynamics.factors <= sobol.MAX_DIMENSIONS
    ):
        return np.arange(problem.steps)
    firsts = problem.time_steps.before_dates
    lengths = np.diff(firsts)
    counts = np.maximum(lengths * wanted // problem.steps, 1)
    dates = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(dates)) - (np.cumsum(counts) - counts)[dates]
    return firsts[dates] + within * lengths[dates] // counts[dates]


def _sobol_rows(problem: Problem, spans: int) -> int:
    """Under a bridge, continuous monitoring takes its own random numbers from Philox."""
    return problem.noise_steps if spans == problem.steps else spans


def sobol_fits(problem: Problem) -> bool:
    spans = len(_span_starts(problem))
    return spans <= MOST_SOBOL_STEPS and _sobol_rows(problem, spans) * problem.dynamics.factors <= sobol.MAX_DIMENSIONS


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
    """A source of paths in `groups` independent groups: one for Philox, or one for each Sobol scrambling.

    `dimensions` counts all the normals of a path.
    """

    def __init__(self, problem: Problem, stream: Stream, use_sobol: bool) -> None:
        self.problem, self.stream, self.use_sobol = problem, stream, use_sobol
        self.groups, self.align = (SCRAMBLINGS, SOBOL_ALIGNMENT) if use_sobol else (1, 1)
        backend = problem.backend
        factors = problem.dynamics.factors
        self.dimensions = problem.noise_steps * factors
        self.path_work = 0.0
        stored = self.dimensions if problem.seeds else 0
        if use_sobol:
            starts = _span_starts(problem)
            stored = _sobol_rows(problem, len(starts)) * factors
            self.path_work = stored * (work.SOBOL_NUMBER + len(starts) * work.SOBOL_COMPONENT)
            self._directions = backend.asarray(sobol.directions(stored), np.uint32)
            self._components = backend.asarray(_components(len(starts)))
            self._spans = None if len(starts) == problem.steps else backend.asarray(_spans(problem, starts), np.int32)
        self.path_bytes = 2 * stored * backend.dtype.itemsize

    def noise(self, first: int, count: int) -> Noise:
        """With Sobol points, column g * count + i is point first + i of scrambling g."""
        problem = self.problem
        backend = self.problem.backend
        if not self.use_sobol:
            return problem.noise(self.stream, first, count)
        spans = len(self._components)
        factors = problem.dynamics.factors
        parts = [
            backend.sobol_normals(stream, self._directions, SCRAMBLINGS, first, count)
            for stream in problem.streams(self.stream)
        ]
        points = parts[0] if len(parts) == 1 else backend.xp.concatenate(parts, axis=1)
        points = points.reshape(len(points) // factors, -1)
        backend.transform(self._components, points[:spans])
        bridge = None if self._spans is None else Bridge(self._spans, first, count)
        return Noise(self.stream, points.reshape(len(points), factors, -1), bridge)

    @cached_property
    def _drawing(self) -> Route:
        steps = np.arange(self.problem.noise_steps)
        factors = self.problem.dynamics.factors
        return Route([*every(Action.DRAW, steps), *every(Action.RECORD, steps)], factors, [], [normals(factors)])

    def stored(self, paths: Paths) -> Paths:
        """Some of its paths with the normals of every step at hand, so that those can be changed."""
        if paths.noise.shocks.size and paths.noise.bridge is None:
            return paths
        backend = self.problem.backend
        route = self._drawing
        out = backend.records(route, self.problem.noise_steps, paths.total)
        backend.simulate(route, paths._replace(starts=paths.starts[:0]), route.index([0]), len(route.operations), out)
        return paths._replace(bases=backend.asarray([0], np.int64), noise=Noise(self.stream, out.working))

    def paths(self, first: int, count: int) -> Paths:
        """Paths [first, first + count) of each group of each repetition, from t = 0."""
        problem = self.problem
        noise = self.noise(first, count)
        bases = problem.backend.asarray([0 if noise.shocks.size else first], np.int64)
        return Paths(np.zeros(1, np.int32), problem.start, bases, count * self.groups * problem.repetitions, noise)


def _spans(problem: Problem, starts: np.ndarray) -> np.ndarray:
    """`Bridge.spans`."""
    spans = np.tile([-1, 0], (problem.noise_steps, 1))
    ends = np.append(starts[1:], problem.steps)
    spans[starts, 0] = range(len(starts))
    spans[: problem.steps, 1] = np.repeat(ends, ends - starts) - np.arange(problem.steps)
    return spans
