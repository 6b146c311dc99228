"""The values of a base and of other cases on the same random numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ..backends.specs import Array, Paths
from .cases import ROWS, Case
from .common_noise import CommonSampler

REACH = 1.0  # in standard deviations of the first step: how far from a start its paths still serve others


class CommonPaths(ABC):
    """`cases` are by any keys. Each has `rows` values on a path, for which the paths of some are `followed`."""

    rows = 1

    def __init__(self, base: Case, cases: Mapping[int, Case]) -> None:
        self.base = base
        self.cases = cases
        self.followed = [base, *cases.values()]
        others = [case.problem for case in cases.values()]
        self.sampler = CommonSampler(base.problem, others, base.valuation.seed, base.valuation.use_sobol)

    @abstractmethod
    def differences(self, paths: Paths) -> Array:
        """(rows, cases, paths): their values less the base's."""


class OwnPaths(CommonPaths):
    """Each case follows paths of its own. `delays` are the years by which each one's today is after the base's."""

    def __init__(self, base: Case, cases: Mapping[int, Case], delays: Mapping[int, float]) -> None:
        super().__init__(base, cases)
        self.rows = ROWS if any(case.has_doubts for case in self.followed) else 1
        pairs = zip(self.followed, [0.0, *(delays[key] for key in cases)], strict=True)
        self._drivers = [self.sampler.driving(case.problem, delay) for case, delay in pairs]

    def differences(self, paths: Paths) -> Array:
        pairs = zip(self.followed, self._drivers, strict=True)
        values = self.base.problem.backend.xp.stack([case.values(drive(paths), self.rows) for case, drive in pairs], 1)
        return values[:, 1:] - values[:, :1]


class WeightedPaths(CommonPaths):
    """For cases that differ in their spots alone. Paths set out from a few of them, and serve all.

    Each is weighted by how likely its first step is from that case's spots, over the sum of the same from the few. That
    is multiple importance sampling with the balance heuristic (Veach and Guibas, 1995), and has no bias.
    """

    def __init__(self, base: Case, cases: Mapping[int, Case]) -> None:
        super().__init__(base, cases)
        backend = base.problem.backend
        dynamics = base.problem.dynamics
        assert dynamics.first_step is not None
        every = [base, *cases.values()]
        moves = np.array([(case.start.state - base.start.state)[: dynamics.assets] for case in every])
        # What a case's spots add to the first step's normals.
        shifts = moves @ dynamics.first_step.whitening.T / math.sqrt(dynamics.grid[1])
        few = _covering(shifts)
        self.followed = [every[place] for place in few]
        self._level = base.start.paid + base.problem.sign * base.valuation.value * base.problem.unit
        # Normals z from the start f have, from the start c, their usual density times exp(z . g - g . g / 2).
        self._gaps = backend.asarray(shifts[None] - shifts[few, None])
        self._halves = (self._gaps**2).sum(axis=2)[..., None] / 2
        self._of_the_few = backend.asarray(few, np.int64)

    @staticmethod
    def serves(base: Case, case: Case) -> bool:
        """The first step must have a density, and be all that sees the spots."""
        problem = base.problem
        assets = problem.dynamics.assets
        is_plain = problem.dynamics.first_step is not None and not problem.program.watch and problem.control.is_absent
        if not is_plain or case.valuation is not base.valuation or case.start.paid != base.start.paid:
            return False
        return np.array_equal(case.start.state[assets:], base.start.state[assets:])

    def differences(self, paths: Paths) -> Array:
        backend = self.base.problem.backend
        paths = self.sampler.stored(paths)
        normals = paths.noise.shocks[0]
        values = backend.xp.zeros((1 + len(self.cases), paths.total), backend.dtype)
        for case, gaps, halves in zip(self.followed, self._gaps, self._halves, strict=True):
            likelihoods = backend.xp.exp(gaps @ normals - halves)
            share = (case.values(paths, 1)[0] - self._level) / likelihoods.take(self._of_the_few, axis=0).sum(axis=0)
            values += likelihoods * share.astype(backend.dtype)
        return (values[1:] - values[0]).astype(np.float64)[None]


def _covering(points: np.ndarray) -> list[int]:
    """The first, and then each time the farthest from those so far, until all are within reach of one."""
    chosen = [0]
    distances = np.linalg.norm(points, axis=1)
    while distances.max() > REACH:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen


def common_paths(base: Case, cases: Mapping[int, Case], delays: Mapping[int, float]) -> list[CommonPaths]:
    """Weights are taken where they spare half of the cases their own paths."""
    served = {key: case for key, case in cases.items() if WeightedPaths.serves(base, case)}
    found: list[CommonPaths] = []
    if served and 2 * len((weighted := WeightedPaths(base, served)).followed) <= len(served) + 1:
        found.append(weighted)
        cases = {key: case for key, case in cases.items() if key not in served}
    return [*found, OwnPaths(base, cases, delays)] if cases else found
