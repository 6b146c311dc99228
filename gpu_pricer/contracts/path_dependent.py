"""The general contract: it remembers a few numbers along the path, and may pay on the way or end by itself."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError
from ..models.base import Model
from .schedule import AMERICAN, Schedule
from .terms import Contract, PathFunction, PathRules, Terms

PARTIES = ("holder", "issuer", "nobody")
FUNCTIONS = ("payoff", "update", "cash_flow", "ends")
MOST_MEMORY = 64


@dataclass(frozen=True, kw_only=True)
class PathDependent(Contract):
    """A contract of your own, written as array functions of (time, prices, memory).

    `prices` is (paths, assets), and `memory` is (paths, numbers). On a date the order is: `update`, if it is a
    monitoring time; `cash_flow`; `ends`; and then exercise. All amounts are paid to the holder.

    Args:
        payoff: The (paths,) amounts on exercise, and at maturity. If the holder exercises and there are no cash
            flows, a negative amount counts as 0.
        maturity: As for `Bermudan`, as are `dates`, `first_exercise` and `monitoring`.
        memory: Its numbers at t = 0.
        update: The memory after a monitoring time: an array of its shape, or a list of its columns.
        cash_flow: The amounts that are paid on each date after t = 0, while the contract runs.
        ends: True where the contract ends on that date, with no payoff.
        exercised_by: "holder"; "issuer", who exercises to pay the least; or "nobody" before maturity.

    Example:
        >>> drawdown = gp.PathDependent(
        ...     memory=[100.0],
        ...     update=lambda t, prices, memory: np.maximum(memory, prices),
        ...     payoff=lambda t, prices, memory: 0.9 * memory[:, 0] - prices[:, 0],
        ...     maturity=1,
        ...     dates=4,
        ...     monitoring=52,
        ... )
    """

    payoff: PathFunction
    maturity: Any = None
    dates: Any = None
    first_exercise: Any = None
    monitoring: Any = None
    memory: Any = ()
    update: PathFunction | None = None
    cash_flow: PathFunction | None = None
    ends: PathFunction | None = None
    exercised_by: str = "holder"

    def __post_init__(self) -> None:
        for name in FUNCTIONS:
            if not callable(function := getattr(self, name)) and (function is not None or name == "payoff"):
                raise InputError(f"{name} must be a function of (time, prices, memory), not {checks.show(function)}")
        memory = checks.vector("memory", self.memory, MOST_MEMORY) if checks.listed(self.memory) else ()
        if bool(memory) != (self.update is not None):
            raise InputError("memory and update go together: the one gives the start, and the other each change")
        checks.choice("exercised_by", self.exercised_by, PARTIES)
        schedule = Schedule.checked(self.maturity, self.dates, self.first_exercise, self.monitoring)
        if schedule.dates == AMERICAN and (self.cash_flow or self.ends):
            raise InputError('cash_flow and ends act on the dates, so dates cannot be "american"; list them')
        if schedule.dates == AMERICAN and memory and self.monitoring is None:
            raise InputError("monitoring is missing; an American option has no dates to take it from")
        checks.settle(self, **vars(schedule), memory=memory)

    def terms(self, model: Model) -> Terms:
        schedule = Schedule(self.maturity, self.dates, self.first_exercise, self.monitoring)
        monitoring, _ = schedule.monitoring_times(model.calendar)
        rules = PathRules(
            self.memory, monitoring, self.update, self.payoff, self.cash_flow, self.ends, self.exercised_by
        )
        return Terms.of_path(rules, schedule.exercise_times(model.calendar), self.dates == AMERICAN)
