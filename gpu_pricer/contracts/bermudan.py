"""Options that may be exercised on a finite set of dates, or at any time."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .. import checks
from ..errors import InputError
from ..models.base import Model
from ..times import Calendar
from . import barriers
from .path_payoffs import Past, PathPayoff
from .payoffs import Payoff
from .schedule import AMERICAN, Schedule
from .terms import Contract, PathRules, Terms

PATH_TERMS = ("monitoring", "knock_out", "knock_in", "touched", "past_fixings", "running_average")


@dataclass(frozen=True, repr=False)
class Bermudan(Contract):
    """A payoff, and the dates on which it may be exercised.

    A time is a number of years, a tenor such as "6M", or a calendar date. Dates that are past are dropped.

    Args:
        payoff: A built-in one, or any function from (paths, assets) prices to (paths,) amounts.
        maturity: The last date. It may be left out when `dates` is a list.
        dates: A count J, for t = 0, T/J, ..., T; or a list of times; or "american".
        first_exercise: For an American option, the time from which it may be exercised.
        monitoring: When barriers and averages look at the prices: a count or a list. By default, on the dates.
        knock_out: {"above": level}, {"below": level} or both. The option dies once its underlying is at or past it.
        knock_in: The same, for an option that pays nothing until then.
        touched: Whether a barrier was touched before today.
        past_fixings: The underlying at the monitoring times that are past. With `running_average`, their number.
        running_average: The mean of the past fixings of an Asian option.

    Example:
        >>> option = gp.Bermudan(gp.MaxCall(strike=100), maturity=3, dates=9)
        >>> barrier = gp.Bermudan(gp.Put(100), "1Y", 12, monitoring=252, knock_out={"above": 110})
    """

    payoff: Any
    maturity: Any = field(default=None, compare=False)
    dates: Any = field(default=None, compare=False)
    first_exercise: Any = field(default=None, compare=False)
    _: KW_ONLY
    monitoring: Any = field(default=None, compare=False)
    knock_out: Any = None
    knock_in: Any = None
    touched: bool = False
    past_fixings: Any = None
    running_average: float | None = None
    _times: Any = field(init=False)

    def __post_init__(self) -> None:
        if not (callable(self.payoff) or isinstance(self.payoff, PathPayoff)) or isinstance(self.payoff, type):
            raise InputError(
                f"payoff must be like gp.MaxCall(strike=100), or a function, not {checks.show(self.payoff)}"
            )
        schedule = Schedule.checked(self.maturity, self.dates, self.first_exercise, self.monitoring)
        checks.settle(self, **vars(schedule), _times=schedule.key(), touched=checks.flag("touched", self.touched))
        checks.settle(self, **{name: barriers.checked(name, getattr(self, name)) for name in ("knock_out", "knock_in")})
        past = Past.checked(self.past_fixings, self.running_average)
        checks.settle(self, past_fixings=past.given, running_average=past.average)
        if past.count and not isinstance(self.payoff, PathPayoff):
            raise InputError("past_fixings needs an Asian, lookback or moving-average payoff; a barrier takes touched")
        if self.touched and (self.knock_out is None) == (self.knock_in is None):
            raise InputError("touched needs one barrier, either knock_out or knock_in")
        if self.monitoring is not None and not self.depends_on_path:
            raise InputError("monitoring has no meaning for this payoff; it needs a barrier or an average")
        if self.monitoring is None and self.depends_on_path and self.is_american:
            raise InputError("monitoring is missing; an American option has no dates to take it from")

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("payoff", "maturity", "dates", "first_exercise", *PATH_TERMS)}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items() if value)})"

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.maturity, self.dates, self.first_exercise, self.monitoring)

    @property
    def exercise_times(self) -> tuple[float, ...]:
        """In years, for a schedule with no calendar dates. Of an American option, the first and the last."""
        return tuple(self.schedule.exercise_times(Calendar()).tolist())

    @property
    def is_american(self) -> bool:
        return self.dates == AMERICAN

    @property
    def depends_on_path(self) -> bool:
        return isinstance(self.payoff, PathPayoff) or self.knock_out is not None or self.knock_in is not None

    def terms(self, model: Model) -> Terms:
        payoff: Any = self.payoff.under(model) if isinstance(self.payoff, Payoff | PathPayoff) else self.payoff
        exercise_times = self.schedule.exercise_times(model.calendar)
        if not self.depends_on_path:
            return Terms(payoff, exercise_times, self.is_american)
        monitoring, passed = self.schedule.monitoring_times(model.calendar)
        if isinstance(payoff, PathPayoff):
            rules = payoff.rules(model, monitoring, Past.checked(self.past_fixings, self.running_average), passed)
        else:
            rules = PathRules((), monitoring, None, lambda time, prices, memory: payoff(prices))
        for name in ("knock_in", "knock_out"):
            if (barrier := getattr(self, name)) is not None:
                rules = barriers.added(rules, name, barrier, self.touched, payoff, model)
        return Terms.of_path(rules, exercise_times, self.is_american)


@dataclass(frozen=True, repr=False)
class American(Bermudan):
    """An option that may be exercised at any time. It takes the arguments of `Bermudan`, but for `dates`.

    Example:
        >>> option = gp.American(gp.Put(strike=40), maturity=1)
        >>> later = gp.American(gp.Put(strike=40), maturity="2Y", first_exercise="6M")
    """

    dates: Any = field(default=AMERICAN, init=False, compare=False)
