"""What a run has spent, and how much it may still spend."""

import math

from . import checks
from .progress import Progress
from .work import Effort

CONSOLATION = 5e9  # the work to spend on a target that is out of reach


class Budget:
    """Adds up `cost`, the paper's measure, and `work`, as `gpu_pricer.work` models it.

    The limit is the user's `max_cost`. If that is None, the backend's `default_work` is the limit on work.
    """

    def __init__(
        self, max_cost: float | None = math.inf, progress: Progress | None = None, default_work: float = math.inf
    ) -> None:
        self.cost = self.work = 0.0
        self.progress = progress or Progress()
        self._is_default = max_cost is None
        if max_cost is None:
            self._most_cost, self._most_work = math.inf, default_work
            self.name = "the default limit on work (set max_cost to lift it)"
        else:
            self._most_cost, self._most_work = max_cost, checks.MAX_WORK
            self.name = f"max_cost = {max_cost:g}"

    def spend(self, cost: float, work: float) -> None:
        self.cost += cost
        self.work += work
        self.progress.advance(work)

    def room(self, cost: float, work: float) -> float:
        """How many times this much still fits."""
        by_cost = (self._most_cost - self.cost) / max(cost, 1e-30)
        by_work = (self._most_work - self.work) / max(work, 1e-30)
        return max(min(by_cost, by_work), 0)

    def room_to_train(self, effort: Effort) -> float:
        return self.room(effort.train_cost, effort.train_work)

    def room_to_test(self, effort: Effort, paths: float) -> float:
        return self.room(paths * effort.path_cost, paths * effort.path_work)

    def give_up(self) -> None:
        """The target is out of reach. A user's limit is still used in full, but the default is not waited out."""
        if self._is_default:
            self._most_work = min(self._most_work, self.work + max(CONSOLATION, self.work / 2))
