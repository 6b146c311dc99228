"""How much an adaptive run may still spend."""

import math

from .. import checks
from ..methods.base import Effort
from ..progress import Meter

DEFAULT_WORK = 1e12  # about a quarter of an hour of one core
CONSOLATION = 0.005  # the share of that to spend on a target that is out of reach


class Budget:
    """The user's `max_cost`, in the paper's measure, or else a default limit on work."""

    def __init__(self, meter: Meter, max_cost: float | None) -> None:
        self._meter, self._given = meter, max_cost is not None
        self._cost = math.inf if max_cost is None else max_cost
        self._work = DEFAULT_WORK if max_cost is None else checks.MAX_WORK
        self.name = (
            "the default limit on work (set max_cost to lift it)" if max_cost is None else f"max_cost = {max_cost:g}"
        )

    def room(self, cost: float, work: float) -> float:
        """How many times this much still fits."""
        left = (self._cost - self._meter.cost) / max(cost, 1e-30), (self._work - self._meter.work) / max(work, 1e-30)
        return max(min(left), 0)

    def room_for(self, effort: Effort, *, paths: float = 0, train: bool = False) -> float:
        return self.room(
            train * effort.train_cost + paths * effort.path_cost, train * effort.train_work + paths * effort.path_work
        )

    def give_up(self) -> None:
        """The target is out of reach. A user's limit is still used in full, but the default is not waited out."""
        if not self._given:
            self._work = min(self._work, self._meter.work + max(CONSOLATION * DEFAULT_WORK, self._meter.work / 2))
