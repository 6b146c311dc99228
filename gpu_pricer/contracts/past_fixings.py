"""The fixings of an average or a lookback that are already known."""

import datetime
from typing import Any, NamedTuple

from ..common import checks
from ..errors import InputError
from ..times import Dates


class Past(NamedTuple):
    """`given` is the fixings, or with an `average` their number."""

    given: tuple[float, ...] | int | None
    average: float | None

    @staticmethod
    def checked(fixings: Any, average: Any) -> "Past":
        if average is not None:
            if fixings is None or checks.is_list(fixings):
                raise InputError("running_average needs past_fixings to be the number of fixings in it")
            count = checks.count("past_fixings", fixings, 1, checks.MAX_STEPS)
            return Past(count, checks.number("running_average", average))
        if fixings is None or (checks.is_list(fixings) and not len(fixings)):
            return Past(None, None)
        if not checks.is_list(fixings):
            raise InputError("past_fixings must be a list of levels, or else their number beside running_average")
        return Past(checks.vector("past_fixings", fixings, checks.MAX_STEPS), None)

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.given if isinstance(self.given, int) else len(self.given or ())

    def levels(self, name: str) -> tuple[float, ...]:
        if isinstance(self.given, int):
            raise InputError(f"running_average has no meaning for payoff {name!r}; list its past_fixings")
        return self.given or ()

    def to_come(self, monitoring: Dates) -> Dates:
        """The monitoring dates whose fixing is not among these.

        Today's may be, if it is a calendar date or the last day. It is not if they just fill the dates before it.
        """
        may_be_given = isinstance(monitoring.known[0], datetime.date) or monitoring.years[-1] == 0
        has_todays = may_be_given and self.count not in (0, passed(monitoring))
        return monitoring.only(monitoring.years > 0 if has_todays else monitoring.years >= 0)

    def mismatch(self, monitoring: Dates) -> InputError:
        mend = "give their levels" if self.count < passed(monitoring) else "list every past date, or none"
        return InputError(f"{passed(monitoring)} monitoring dates are past, but past_fixings has {self.count}; {mend}")


def passed(monitoring: Dates) -> int:
    return int((monitoring.years < 0).sum())
