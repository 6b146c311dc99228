"""Options that may be exercised at maturity, on a finite set of dates, or at any time."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from ..common import checks
from ..errors import InputError
from ..models.base import Model
from ..times import Calendar
from . import barriers, sure_exercise
from .option_program import option_terms, plain_payoff
from .past_fixings import Past
from .path_payoffs import PathPayoff
from .terms import Contract, Terms
from .timetable import AMERICAN, CONTINUOUS, EUROPEAN, Timetable

PATH_TERMS = ("monitoring", "knock_out", "knock_in", "rebate", "touched", "past_fixings", "running_average")


@dataclass(frozen=True, repr=False)
class Bermudan(Contract):
    """A payoff, and the dates on which it may be exercised.

    A time is a number of years, a tenor such as "6M", or a calendar date. Dates that are past are dropped.

    Args:
        payoff: A built-in one, or any function from (paths, assets) prices to (paths,) amounts.
        maturity: The last date. It may be left out when `dates` is a list or a `Schedule`.
        dates: A count J, for t = 0, T/J, ..., T; a list of times; a `Schedule`; "american"; or "european".
        first_exercise: For an American option, the time from which it may be exercised.
        monitoring: When barriers and averages look at the prices: a count, a list, a `Schedule`, "maturity", "daily" or
            "continuous". By default, on the dates.
        knock_out: {"above": level}, {"below": level} or both. The option dies once its underlying is at or past it.
        knock_in: The same, for an option that pays nothing until then.
        rebate: What a knock-out pays when it is touched, or a knock-in at maturity if it never was.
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
    rebate: float = 0.0
    touched: bool = False
    past_fixings: Any = None
    running_average: float | None = None
    _times: Any = field(init=False)

    def __post_init__(self) -> None:
        if not (callable(self.payoff) or isinstance(self.payoff, PathPayoff)) or isinstance(self.payoff, type):
            raise InputError(
                f"payoff must be like gp.MaxCall(strike=100), or a function, not {checks.show(self.payoff)}"
            )
        timetable = Timetable.checked(self.maturity, self.dates, self.first_exercise, self.monitoring)
        past = Past.checked(self.past_fixings, self.running_average)
        checks.settle(
            self,
            **vars(timetable),
            _times=timetable.key(self.depends_on_path),
            knock_out=barriers.checked("knock_out", self.knock_out),
            knock_in=barriers.checked("knock_in", self.knock_in),
            rebate=checks.number("rebate", self.rebate, 0),
            touched=checks.flag("touched", self.touched),
            past_fixings=past.given,
            running_average=past.average,
        )
        if past.count and not isinstance(self.payoff, PathPayoff):
            raise InputError("past_fixings needs an Asian, lookback or moving-average payoff; a barrier takes touched")
        if self.touched and (self.knock_out is None) == (self.knock_in is None):
            raise InputError("touched needs one barrier, either knock_out or knock_in")
        if self.rebate and self.knock_out is None and self.knock_in is None:
            raise InputError("rebate needs a barrier, either knock_out or knock_in")
        if self.monitoring is not None and not self.depends_on_path:
            raise InputError("monitoring has no meaning for this payoff; it needs a barrier or an average")
        if self.monitoring is None and self.depends_on_path and self.is_american:
            raise InputError("monitoring is missing; an American option has no dates to take it from")

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("payoff", "maturity", "dates", "first_exercise", *PATH_TERMS)}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items() if value)})"

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.maturity, self.dates, self.first_exercise, self.monitoring)

    @property
    def exercise_times(self) -> tuple[float, ...]:
        """In years, for a contract with no calendar dates. Of an American option, the first and the last."""
        return tuple(self.timetable.exercise_times(Calendar()).tolist())

    @property
    def is_american(self) -> bool:
        return self.dates == AMERICAN

    @property
    def depends_on_path(self) -> bool:
        return isinstance(self.payoff, PathPayoff) or self.knock_out is not None or self.knock_in is not None

    @property
    def _knocks(self) -> list[barriers.Knock]:
        given = {"knock_in": self.knock_in, "knock_out": self.knock_out}
        return [barriers.Knock(name, barrier, self.rebate) for name, barrier in given.items() if barrier is not None]

    def terms(self, model: Model) -> Terms:
        past = Past(self.past_fixings, self.running_average)
        return option_terms(self.payoff, self.timetable, self._knocks, self.touched, past, model)

    def with_sure_exercises(self, model: Model, terms: Terms) -> Terms | None:
        is_open = self.is_american and terms.exercise_times[0] == 0
        if not is_open or not terms.program.is_readable or self.knock_in or isinstance(self.payoff, PathPayoff):
            return None
        payoff = plain_payoff(self.payoff, model).formula
        timetable = self.timetable
        if self.knock_out:
            knock = sure_exercise.before_knock_out(self._knocks[0], payoff, model, self.monitoring == CONTINUOUS)
        else:
            knock = sure_exercise.at_the_cap(payoff, model)
            timetable = replace(timetable, monitoring=CONTINUOUS)
        with checks.without_doubts():  # its own terms have given them
            return knock and option_terms(self.payoff, timetable, [knock], False, Past(None, None), model)


@dataclass(frozen=True, repr=False)
class American(Bermudan):
    """An option that may be exercised at any time. It takes the arguments of `Bermudan`, but for `dates`.

    Example:
        >>> option = gp.American(gp.Put(strike=40), maturity=1)
        >>> later = gp.American(gp.Put(strike=40), maturity="2Y", first_exercise="6M")
    """

    dates: Any = field(default=AMERICAN, init=False, compare=False)


@dataclass(frozen=True, repr=False)
class European(Bermudan):
    """An option that may be exercised at maturity alone. It takes the arguments of `Bermudan`, but for `dates`.

    Example:
        >>> option = gp.European(gp.Put(strike=40), maturity=1)
        >>> barrier = gp.European(gp.Call(100), "1Y", knock_out={"below": 90}, rebate=3, monitoring="continuous")
    """

    dates: Any = field(default=EUROPEAN, init=False, compare=False)
