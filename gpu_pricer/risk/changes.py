"""The differences of some cases from a base. All take the same paths, so that a ladder is smooth.

Under time steps each is a multilevel sum, as a price is: the difference on the coarsest steps, and what halvings add.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..adaptive.shares import SHARE
from ..adaptive.time_steps import FALL
from ..effort.work import DIFFERENCE, SECOND
from ..greeks.sensitivity import squared_biases
from ..simulation.average import Average
from ..simulation.sequential import sample
from ..simulation.unseen_paths import MISSED_PATHS
from .cases import Case
from .common_paths import CommonPaths, OwnPaths, WeightedPaths

RELATIVE_ERROR = 0.05  # to which a small change is sharpened
FINEST = 1 / 32  # of eps: a change that is smaller still is as good as 0
MOST_PRICINGS, LEAST_WORK = 4, SECOND / 20  # that one case's paths may take; and what any pricing counts as
SHARPENING_WORK = SECOND  # that is allowed for that, or the base's own work if that is more


class Change(NamedTuple):
    """Of the value of holding. `has_its_paths` unless the budget ended before its sampling error fitted eps."""

    mean: float
    error: float
    has_its_paths: bool


def changes(base: Case, cases: Mapping[int, Case], eps: float) -> dict[int, Change]:
    """By the cases' own keys, but without any that are better priced alone. `eps` is in money.

    Weights are taken where they spare half of the cases their own paths.
    """
    found: dict[int, Change] = {}
    served = {key: case for key, case in cases.items() if WeightedPaths.serves(base, case)}
    if served and 2 * len((weighted := WeightedPaths(base, list(served.values()))).terms) <= len(served) + 1:
        found |= dict(zip(served, _Sum([weighted], eps).sampled(), strict=True))
    if rest := {key: case for key, case in cases.items() if key not in found and _repays(base, case, eps)}:
        found |= dict(zip(rest, _on_own_paths(base, list(rest.values()), eps).sampled(), strict=True))
    return found


def _on_own_paths(base: Case, cases: Sequence[Case], eps: float) -> "_Sum":
    halvings = max(case.valuation.halvings for case in (base, *cases))
    return _Sum([OwnPaths(base, cases, level) for level in range(halvings + 1)], eps)


def _repays(base: Case, case: Case, eps: float) -> bool:
    """On other steps a case loses what Sobol points gain, which its likeness to the base may not make up for."""
    if case.problem.steps == base.problem.steps:
        return True
    return _on_own_paths(base, [case], eps).forecast() <= MOST_PRICINGS * max(base.work, LEAST_WORK)


class _Level(Average):
    """Its quantities are each case's term less the base's, and then the same for any parts of their bias."""

    def __init__(self, common: CommonPaths) -> None:
        self._rows = common.rows
        count = common.rows * len(common.cases)
        cost = sum(term.path_cost for term in common.terms)
        path_work = sum(term.path_work for term in common.terms) + DIFFERENCE * count
        size = max(term.path_bytes for term in common.terms) + 24 * count
        super().__init__(common.sampler, common.differences, cost, path_work, size)

    def by_case(self, quantities: np.ndarray) -> np.ndarray:
        """(rows, cases)."""
        return quantities.reshape(self._rows, -1)

    def _for_all_rows(self, stakes: np.ndarray) -> np.ndarray:
        return np.pad(stakes, (0, (self._rows - 1) * len(stakes)))

    def errors_by_case(self, stakes: np.ndarray) -> np.ndarray:
        return self.by_case(self.errors(self._for_all_rows(stakes)))

    def paths_by_case(self, errors: np.ndarray, stakes: np.ndarray) -> np.ndarray:
        return self.by_case(self.paths_for(np.tile(errors, self._rows), self._for_all_rows(stakes)))[0]


class _Sum:
    def __init__(self, levels: Sequence[CommonPaths], eps: float) -> None:
        base, cases = levels[0].base, levels[0].cases
        self._levels = [_Level(each) for each in levels]
        self._eps = eps
        self._allowed_work = max(SHARPENING_WORK, base.work)
        self._of_policies = np.array([case.doubt for case in cases])
        self._stake = np.array([max(case.stake, base.stake) for case in cases])
        # A difference jumps only on the few paths that straddle a barrier. The rest say nothing of those.
        may_jump = [case.valuation.may_jump or base.valuation.may_jump for case in cases]
        self._missed_jumps = MISSED_PATHS * self._stake * may_jump  # the least errors, times the paths
        self._weights = np.ones(len(levels))
        self._is_extrapolated = any(case.valuation.steps_are_extrapolated for case in (base, *cases))
        self._weights[-1] += self._is_extrapolated

    @property
    def _stakes(self) -> list[np.ndarray]:
        """Of each level. A halving changes a difference by about as much as that varies."""
        first = self._levels[0]
        return [self._stake, *[np.sqrt(first.by_case(first.variances)[0])] * (len(self._levels) - 1)]

    @property
    def _means(self) -> np.ndarray:
        """(levels, cases)."""
        return np.array([level.by_case(level.means)[0] for level in self._levels])

    @property
    def _errors(self) -> np.ndarray:
        errors = np.array([x.errors_by_case(stakes)[0] for x, stakes in zip(self._levels, self._stakes, strict=True)])
        errors[0] = np.maximum(errors[0], self._missed_jumps / self._levels[0].paths)
        return errors

    def _paths_for(self, errors: np.ndarray) -> np.ndarray:
        """Of each level, to bring all cases within these errors with the least work (Giles, 2008)."""
        triples = zip(self._levels, self._weights, self._stakes, strict=True)
        alone = np.array([level.paths_by_case(errors / weight, stakes).max() for level, weight, stakes in triples])
        alone[0] = max(alone[0], (self._missed_jumps / errors).max())
        works = np.array([level.path_work for level in self._levels])
        return np.sqrt(alone / works) * np.sqrt(alone * works).sum()

    @property
    def _errors_for_eps(self) -> np.ndarray:
        """What the policies and any time steps leave of it, which counts as at least the usual share."""
        of_steps = SHARE * self._eps * (len(self._levels) > 1)
        return np.sqrt(np.maximum(self._eps**2 - self._of_policies**2 - of_steps**2, (SHARE * self._eps) ** 2))

    def _work_of(self, paths: np.ndarray) -> float:
        return float(paths @ [level.path_work for level in self._levels])

    def _needed_paths(self) -> np.ndarray:
        sizes = np.abs(self._weights @ self._means)
        sharp = self._paths_for(
            np.maximum(RELATIVE_ERROR * sizes, np.maximum(FINEST * self._eps, self._of_policies / 2))
        )
        return np.maximum(
            self._paths_for(self._errors_for_eps), sharp * min(self._allowed_work / max(self._work_of(sharp), 1), 1)
        )

    def _squared_biases(self) -> np.ndarray:
        """Of the policies, the dates and the time steps. Those of the steps are as `time_steps.refine` judges them."""
        first = self._levels[0]
        squares = self._of_policies**2
        squares += squared_biases(first.by_case(first.means)[1:], first.errors_by_case(self._stake)[1:])
        if len(self._levels) == 1:
            return squares
        weights = FALL * np.array([-1, 2]) if self._is_extrapolated else np.array([0, 1])
        left = weights @ self._means[-2:]
        return squares + squared_biases(left[None], np.sqrt(weights**2 @ self._errors[-2:] ** 2)[None])

    def forecast(self) -> float:
        """Of the work that eps needs, from the first paths."""
        sample(self._levels, lambda: 0, "changes")
        return self._work_of(self._paths_for(self._errors_for_eps))

    def sampled(self) -> list[Change]:
        is_done = sample(self._levels, self._needed_paths, "changes")
        of_sampling = np.sqrt(self._weights**2 @ self._errors**2)
        errors = np.sqrt(of_sampling**2 + self._squared_biases())
        fit = is_done | (of_sampling <= self._errors_for_eps)
        return list(map(Change, (self._weights @ self._means).tolist(), errors.tolist(), fit.tolist()))
