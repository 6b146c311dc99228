"""One Brownian motion for the paths of problems that differ in their time steps or in their factors."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends.specs import Array, Noise, Paths, Purpose, Stream
from ..models.base import Model
from ..problems.problem import Problem
from ..simulation.sampling import Sampler, driven_by
from ..times import SAME_TIME


class CommonSampler(Sampler):
    """Paths of the first of some problems, the base, from which `driving` makes those of each.

    If any has other steps or factors, all normals are stored, beside further ones for what the base lacks.
    """

    def __init__(self, problems: Sequence[Problem], seed: int, level: int, use_sobol: bool) -> None:
        base, *others = problems
        super().__init__(base, Stream.of(seed, Purpose.CHANGES, 2 * level), use_sobol)
        self._further = Stream.of(seed, Purpose.CHANGES, 2 * level + 1)
        unlike = [each for each in others if _shape(each) != _shape(base)]
        self._factors = max(each.dynamics.factors for each in (base, *others))
        # Two grids together have no more steps than both.
        self._rows = max((base.noise_steps + base.steps + each.noise_steps for each in unlike), default=0)
        self.path_bytes += 4 * self._rows * self._factors * base.backend.dtype.itemsize

    def paths(self, first: int, count: int) -> Paths:
        paths = super().paths(first, count)
        if not self._rows:
            return paths
        backend = self.problem.backend
        groups = self.groups
        shocks = backend.philox_shocks([self._further], first * groups, count * groups, self._rows, self._factors)
        shocks = shocks.reshape(self._rows, self._factors, count, groups).swapaxes(2, 3)  # as `noise` orders them
        shocks = backend.asarray(shocks).reshape(self._rows, self._factors, -1)
        paths = self.stored(paths)
        rows, factors = _shape(self.problem)[1:]
        shocks[:rows, :factors] = paths.noise.shocks
        return paths._replace(noise=Noise(self.stream, shocks))

    def driving(self, problem: Problem) -> Callable[[Paths], Paths]:
        """What turns its paths into those of one of the problems."""
        if not self._rows:
            return lambda paths: paths
        backend = problem.backend
        steps, rows, factors = _shape(problem)
        base = self.problem
        regridded = None if steps == base.steps else _Regridding(base, problem)
        # A count of steps that is the same keeps each step's normals, which couples the paths best.
        own = np.arange(rows)
        if regridded or rows > base.noise_steps:
            own[steps:] += self._rows - rows

        def driven(paths: Paths) -> Paths:
            normals = paths.noise.shocks[:, :factors]
            shocks = backend.asarray(normals.take(backend.xp.asarray(own), axis=0))
            if regridded:
                shocks[:steps] = regridded(normals[: base.steps], normals[base.noise_steps :])
            return driven_by(paths, shocks)

        return driven


def _shape(problem: Problem) -> tuple[int, int, int]:
    return problem.steps, problem.noise_steps, problem.dynamics.factors


def _delay(base: Model, other: Model) -> float:
    """The years from the base's today to the other's."""
    has_dates = base.valuation_date and other.valuation_date
    between_dates = base.calendar.years("valuation_date", other.valuation_date) if has_dates else 0.0
    return between_dates + other.elapsed - base.elapsed


class _Regridding:
    """The same Brownian motion on other steps. A Brownian bridge splits the base's steps at the other's times."""

    def __init__(self, base: Problem, other: Problem) -> None:
        of_base = np.append(0, base.time_steps.ends)
        of_other = np.append(0, other.time_steps.ends) + _delay(base.model, other.model)
        times = np.sort(np.concatenate([of_base, of_other]))
        times = times[np.diff(times, prepend=-np.inf) > SAME_TIME]
        self._backend = base.backend
        self._parts = len(times) - 1
        self._base, self._other = (_Parts(each, times, base) for each in (of_base, of_other))

    def __call__(self, normals: Array, further: Array) -> Array:
        parts = further[: self._parts].copy()
        base = self._base
        parts[base.span] += base.shares * (normals - base.joined(parts)).take(base.steps, axis=0)
        return self._other.joined(parts)


class _Parts:
    """The steps of a grid, each as a run of the parts of a finer one. Together they `span` some of those."""

    def __init__(self, grid: np.ndarray, finer: np.ndarray, problem: Problem) -> None:
        backend = problem.backend
        ends = np.searchsorted(finer, grid + SAME_TIME) - 1
        steps = np.repeat(np.arange(len(grid) - 1), np.diff(ends))
        self.span = slice(ends[0], ends[-1])
        self.steps = backend.asarray(steps, np.int64)
        self.shares = backend.asarray(np.sqrt(np.diff(finer)[self.span] / np.diff(finer[ends])[steps])[:, None, None])
        self._firsts = backend.asarray(ends[:-1] - ends[0], np.int64)
        self._xp = backend.xp

    def joined(self, normals: Array) -> Array:
        """Those of its steps, from those of all parts."""
        return self._xp.add.reduceat(normals[self.span] * self.shares, self._firsts, axis=0)
