"""Options that may be exercised on a finite set of dates, or at any time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from .. import checks
from ..backends.specs import Array
from ..errors import InputError

AMERICAN = "american"


@dataclass(frozen=True)
class Bermudan:
    """A payoff and its exercise dates, in years.

    `dates` is a count J, for t = 0, T/J, ..., T, or a list of times, which may leave out t = 0 and makes `maturity`
    optional. `payoff` is a built-in one, or any function from (paths, assets) prices to (paths,) amounts.
    """

    payoff: Callable[[Array], Array]
    maturity: float | None = None
    dates: int | Sequence[float] | str | None = field(default=None, compare=False)
    first_exercise: float | None = field(default=None, repr=False)
    exercise_times: tuple[float, ...] = field(init=False, repr=False)  # of an American option, the first and the last

    def __post_init__(self) -> None:
        if not callable(self.payoff) or isinstance(self.payoff, type):
            raise InputError(
                f"payoff must be like gp.MaxCall(strike=100), or a function, not {checks.show(self.payoff)}"
            )
        if self.dates is None:
            raise InputError('dates is missing; give a count of exercise dates, a list of times, or "american"')
        maturity = None if self.maturity is None else checks.number("maturity", self.maturity, positive=True)
        is_american = isinstance(self.dates, str) and self.dates.strip().lower() == AMERICAN
        if self.first_exercise is not None and not is_american:
            raise InputError('first_exercise needs dates = "american"; a list of dates may simply start later')
        dates: int | tuple[float, ...] | str
        if checks.is_list(self.dates):
            dates = times = _listed_times(self.dates, maturity)
        elif maturity is None:
            raise InputError("maturity is missing; it is needed unless dates is a list")
        elif is_american:
            first = checks.number("first_exercise", self.first_exercise or 0, 0, maturity)
            dates, times = AMERICAN, tuple(sorted({first, maturity}))
            checks.settle(self, first_exercise=first)
        else:
            dates = checks.count("dates", self.dates, 1, checks.MAX_DATES)
            times = (*(maturity * index / dates for index in range(dates)), maturity)
        checks.settle(self, maturity=times[-1], dates=dates, exercise_times=times)

    @property
    def is_american(self) -> bool:
        return self.dates == AMERICAN


@dataclass(frozen=True)
class American(Bermudan):
    """An option that may be exercised at any time from `first_exercise`, by default now, until `maturity`."""

    dates: str = field(default=AMERICAN, init=False, repr=False)


def _listed_times(dates: object, maturity: float | None) -> tuple[float, ...]:
    times = checks.vector("dates", dates, checks.MAX_DATES + 1, low=0)
    for before, after in pairwise(times):
        if after <= before:
            fault = f"{after:g} is repeated" if after == before else f"{after:g} follows {before:g}"
            raise InputError(f"dates must increase, but {fault}")
    if times[-1] == 0:
        raise InputError("dates holds only t = 0; give at least one later time")
    if maturity is not None and not math.isclose(maturity, times[-1], rel_tol=1e-9):
        raise InputError(f"maturity is {maturity:g} but the last of dates is {times[-1]:g}; leave maturity out")
    return times
