"""The values of a base and of other cases on the same random numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..backends.specs import Array, Paths
from .cases import Case, Term
from .common_noise import CommonSampler

REACH = 1.0  # in standard deviations of the first step: how far from a start its paths still serve others


class CommonPaths(ABC):
    """Of one level. Each of the `cases` has `rows` values on a path, for which some `terms` are followed."""

    rows = 1
    terms: list[Term]
    sampler: CommonSampler

    def __init__(self, base: Case, cases: Sequence[Case]) -> None:
        self.base = base
        self.cases = cases

    @abstractmethod
    def differences(self, paths: Paths) -> Array:
        """(rows, cases, paths): their values less the base's."""


class OwnPaths(CommonPaths):
    """Each case follows paths of its own. Level 0 has their values, and each other what a halving of the steps adds."""

    def __init__(self, base: Case, cases: Sequence[Case], level: int) -> None:
        super().__init__(base, cases)
        every = [base, *cases]
        self._level = level
        self._places = [place for place, case in enumerate(every) if not level or case.valuation.halvings]
        self.terms = [every[place].term(level) for place in self._places]
        self.rows = max(term.rows for term in self.terms)
        problems = [term.problem for term in self.terms]
        self.sampler = CommonSampler(problems, base.valuation.seed, level, base.valuation.use_sobol and not level)
        self._drivers = [self.sampler.driving(problem) for problem in problems]

    def differences(self, paths: Paths) -> Array:
        paths = self.sampler.stored(paths) if self._level else paths
        values = self.base.problem.backend.xp.zeros((self.rows, 1 + len(self.cases), paths.total))
        for place, term, drive in zip(self._places, self.terms, self._drivers, strict=True):
            values[: term.rows, place] = term.values(drive(paths))
        return values[:, 1:] - values[:, :1]


class WeightedPaths(CommonPaths):
    """For cases that differ in their spots alone. Paths set out from a few of them, and serve all.

    Each is weighted by how likely its first step is from that case's spots, over the sum of the same from the few. That
    is multiple importance sampling with the balance heuristic (Veach and Guibas, 1995), and has no bias.
    """

    def __init__(self, base: Case, cases: Sequence[Case]) -> None:
        super().__init__(base, cases)
        self.sampler = CommonSampler([base.problem], base.valuation.seed, 0, base.valuation.use_sobol)
        backend = base.problem.backend
        dynamics = base.problem.dynamics
        assert dynamics.first_step is not None
        every = [base, *cases]
        moves = np.array([(case.start.state - base.start.state)[: dynamics.assets] for case in every])
        # What a case's spots add to the first step's normals.
        shifts = moves @ dynamics.first_step.whitening.T / math.sqrt(dynamics.grid[1])
        few = _covering(shifts)
        self.terms = [every[place].term(0) for place in few]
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
        for term, gaps, halves in zip(self.terms, self._gaps, self._halves, strict=True):
            likelihoods = backend.xp.exp(gaps @ normals - halves)
            share = (term.values(paths)[0] - self._level) / likelihoods.take(self._of_the_few, axis=0).sum(axis=0)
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
