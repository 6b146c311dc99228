"""The difference of two policies, with further paths from where they part (Dickmann and Schweizer, 2016).

Two good policies seldom part. Where they do, the one that holds is valued on a single path, whose noise is nearly all
of the level's variance. Further paths from those few states take that out for little work.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stopped
from ..methods.base import ExercisePolicy
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from ..simulation.stopping import controlled, follow
from .estimator import Level

MOST_INNER = 64


class Nesting(NamedTuple):
    """For policies that part on this share of the paths. Their further paths are about as many as all the others."""

    parting: float

    @property
    def inner(self) -> int:
        return min(round(1 / self.parting), MOST_INNER)

    @property
    def work(self) -> float:
        """Over that of a plain level. A further path has one policy, and is under way already."""
        return 1 + self.parting * self.inner / 2

    @property
    def variance(self) -> float:
        """A forecast, over that of a plain level. What parting truly gains falls with the distance of the policies."""
        return 1 / (1 + self.inner) + 2 * self.parting


class NestedLevel(Level):
    """On pseudo-random paths, and under a control that carries nothing along them."""

    def __init__(
        self, sampler: Sampler, policies: Sequence[ExercisePolicy], control: OuterControl, nesting: Nesting
    ) -> None:
        super().__init__(sampler, policies, control)
        self._weight = control.weight
        self._inner = nesting.inner
        self._quantity = self._difference
        self.path_cost *= nesting.work
        self.path_work *= nesting.work

    def _difference(self, paths: Paths) -> Array:
        backend = self.sampler.problem.backend
        stops = follow(self.sampler.problem, self.policies, paths, keep_state=True, only_controlled=self._weight == 1)
        values = [controlled(stopped, self._weight) for stopped in stops]
        for policy, own, holds, exercises in zip(self.policies, values, stops, stops[::-1], strict=True):
            columns = backend.xp.flatnonzero(exercises.date < holds.date)
            if len(columns):
                dates = backend.to_host(exercises.date.take(columns))
                columns = columns.take(backend.asarray(np.argsort(dates, kind="stable"), np.int64))
                sums = self._further(policy, paths, exercises, columns, np.sort(dates))
                own[columns] = (own.take(columns) + sums) / (1 + self._inner)
        return values[1] - values[0]

    def _further(
        self, policy: ExercisePolicy, paths: Paths, other: Stopped, columns: Array, dates: np.ndarray
    ) -> Array:
        """For each of some paths: the sum of a policy's values on further ones, from where the other stopped."""
        backend = policy.problem.backend
        starts = backend.asarray(other.state.take(columns, axis=1))
        noise = backend.philox_noise(self.sampler.stream.for_purpose(Purpose.NESTED))
        further = Paths(dates, starts, (paths.bases[0] + columns) * self._inner, self._inner, noise)
        (stopped,) = follow(policy.problem, [policy], further, only_controlled=self._weight == 1)
        return controlled(stopped, self._weight).reshape(len(dates), -1).sum(axis=1)
