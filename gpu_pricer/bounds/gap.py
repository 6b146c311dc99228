"""A sample of a policy's duality gap, and what it says of the policy's bias."""

import math
from typing import NamedTuple

import numpy as np

from ..simulation.sampling import SCRAMBLINGS
from ..simulation.unseen_paths import unseen_error

# Outer paths fall into groups. With Sobol points a group's paths share their inner points, one scrambling for each
# half of them, so only the groups are independent.
GROUPS = SCRAMBLINGS // 2
GAP_QUANTILE = 2.131450  # 97.5% of Student's law for that many groups
UNSEEN_MISTAKE = 0.03  # what a policy loses by a mistake of a kind that the sample missed, as a share of the stake
LEAST_BIAS = 1 / 3  # of a gap. Rare large noise makes the extrapolation in the inner paths take out too much.


class Gap(NamedTuple):
    """Each `attempt` has paths of its own. `inner` is the most inner paths that a state gets."""

    attempt: int
    inner: int
    outer: int = 0
    sums: np.ndarray = np.zeros((2, GROUPS))  # of each group's gaps: by all inner paths, and by half of them
    squares: float = 0.0
    largest: float = 0.0
    stake: float = 0.0  # the usual size of what exercise decides about
    paths: float = 0.0  # what it took, in whole testing paths

    def with_paths(self, gaps: np.ndarray, stake: float, paths: float) -> "Gap":
        """`gaps` is (3, outer paths): by all inner paths, by their first half, and by their second."""
        sums = np.array([gaps[0], gaps[1:].mean(axis=0)]).reshape(2, -1, GROUPS).sum(axis=1)
        return self._replace(
            outer=self.outer + gaps.shape[1],
            sums=self.sums + sums,
            squares=self.squares + float(gaps[0] @ gaps[0]),
            largest=max(self.largest, float(np.abs(gaps[0]).max())),
            stake=max(self.stake, stake),
            paths=self.paths + paths,
        )

    def _error_of(self, sums: np.ndarray) -> float:
        unseen = unseen_error(self.outer, self.squares, self.largest, UNSEEN_MISTAKE * self.stake)
        return math.hypot(sums.std(ddof=1) * math.sqrt(GROUPS) / self.outer, unseen)

    @property
    def mean(self) -> float:
        """It bounds the policy's bias."""
        return max(float(self.sums[0].sum()) / self.outer, 0)

    @property
    def error(self) -> float:
        return self._error_of(self.sums[0])

    @property
    def _without_inner_noise(self) -> np.ndarray:
        """What the noise of the inner paths adds to a gap falls in proportion to their count."""
        return 2 * self.sums[0] - self.sums[1]

    @property
    def bias(self) -> float:
        """An estimate of the policy's."""
        return max(float(self._without_inner_noise.sum()) / self.outer, LEAST_BIAS * self.mean)

    @property
    def bias_error(self) -> float:
        return self._error_of(self._without_inner_noise)

    @property
    def inner_noise(self) -> float:
        """The part of the mean that more inner paths would remove."""
        return self.mean - self.bias
