"""The differences of some cases from a base. All take the same paths, so that a ladder is smooth."""

from typing import NamedTuple

import numpy as np

from ..adaptive.shares import SHARE
from ..effort.work import DIFFERENCE, SECOND
from ..greeks.sensitivity import squared_biases
from ..simulation.average import Average
from ..simulation.sequential import sample
from ..simulation.unseen_paths import MISSED_PATHS
from .common_paths import CommonPaths

RELATIVE_ERROR = 0.05  # to which a small change is sharpened
FINEST = 1 / 32  # of eps: a change that is smaller still is as good as 0
SHARPENING_WORK = SECOND  # that is allowed for that, or the base's own work if that is more


class Change(NamedTuple):
    """Of the value of holding. `has_its_paths` unless the budget ended before its sampling error fitted eps."""

    mean: float
    error: float
    has_its_paths: bool


def changes(common: CommonPaths, eps: float) -> dict[int, Change]:
    """Of each of its cases. `eps` is in money."""
    differences = _Differences(common, eps)
    sample([differences], differences.needed_paths, "changes")
    return dict(zip(common.cases, differences.changes(), strict=True))


class _Differences(Average):
    """Its quantities are each case's value less the base's, and then the same for each part of their bias."""

    def __init__(self, common: CommonPaths, eps: float) -> None:
        base = common.base
        cases = list(common.cases.values())
        self._eps = eps
        self._rows = common.rows
        self._allowed_work = max(SHARPENING_WORK, base.problem.budget.work)
        self._of_policies = np.array([case.doubt for case in cases])
        stakes = np.array([max(case.stake, base.stake) for case in cases])
        self._stakes = np.pad(stakes, (0, (self._rows - 1) * len(cases)))
        # A difference jumps only on the few paths that straddle a barrier. The rest say nothing of those.
        may_jump = [case.valuation.may_jump or base.valuation.may_jump for case in cases]
        self._missed_jumps = MISSED_PATHS * stakes * may_jump  # the least errors, times the paths
        followed = common.followed
        cost = sum(case.path_cost for case in followed)
        path_work = sum(case.path_work for case in followed) + DIFFERENCE * len(self._stakes)
        size = max(case.path_bytes for case in followed) + 24 * len(self._stakes)
        super().__init__(common.sampler, common.differences, cost, path_work, size)

    def _by_case(self, quantities: np.ndarray) -> np.ndarray:
        return quantities.reshape(self._rows, -1)

    def _paths_for(self, errors: np.ndarray) -> np.ndarray:
        paths = self._by_case(self.paths_for(np.tile(errors, self._rows), self._stakes))[0]
        return np.maximum(paths, self._missed_jumps / errors)

    def _paths_for_eps(self) -> np.ndarray:
        """For what the policies leave of it, which counts as at least the usual share."""
        return self._paths_for(np.sqrt(np.maximum(self._eps**2 - self._of_policies**2, (SHARE * self._eps) ** 2)))

    def needed_paths(self) -> float:
        sizes = np.abs(self._by_case(self.means)[0])
        sharp = np.maximum(RELATIVE_ERROR * sizes, np.maximum(FINEST * self._eps, self._of_policies / 2))
        return max(self._paths_for_eps().max(), min(self._paths_for(sharp).max(), self._allowed_work / self.path_work))

    def changes(self) -> list[Change]:
        means = self._by_case(self.means)
        errors = self._by_case(self.errors(self._stakes))
        of_sampling = np.maximum(errors[0], self._missed_jumps / self.paths)
        whole = np.sqrt(of_sampling**2 + squared_biases(means[1:], errors[1:]) + self._of_policies**2)
        return list(map(Change, means[0].tolist(), whole.tolist(), (self._paths_for_eps() <= self.paths).tolist()))
