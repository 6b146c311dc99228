"""The worst-of note: a barrier reverse convertible or a Phoenix, which may be callable or autocallable."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import times
from ..common import checks, labels
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs.actions import Actions
from ..programs.expressions import Expr
from ..programs.program import CALL, ISSUER, NOBODY, Variable, Watch
from ..programs.timeline import Clause, program_of
from ..times import SAME_TIME, Dates, business_days, day_counts
from . import barriers, continuous
from .coupon_periods import CouponPeriods
from .terms import Contract, Terms
from .timetable import AT_MATURITY, CONTINUOUS, DAILY, Timetable

LARGEST_SHARE = 5  # of a fixing: a level beyond this was meant as a percentage, or as a price
LONGEST_LAG = 365


@dataclass(frozen=True, kw_only=True)
class Note(Contract):
    """It pays coupons, and repays its notional at maturity.

    If the barrier was touched and the worst performance ends below the strike, the notional is cut in that proportion.
    A performance is a price over its fixing. Levels are shares of the fixings, as 0.7 or "70%".

    Args:
        notional: What is repaid.
        maturity: The last date. It may be left out when `dates` is a list or a `Schedule`.
        dates: The coupon dates: a count, a list or a `Schedule`. If a list's first is today or past, it only starts
            the next coupon's period.
        coupon: The yearly rate, which accrues from date to date.
        coupon_barrier: A coupon is paid only if every performance is at or above this.
        memory: Whether missed coupons are paid with the next one that is.
        missed_coupons: How many were missed before today, and are still owed.
        barrier: It is touched when any performance is at or below it at a monitoring time.
        strike: The performance below which a loss is passed on.
        fixings: The prices against which performances are measured. By default, the spots.
        monitoring: When the barrier is watched: a count, a list, a `Schedule`, "maturity", "daily" or "continuous". By
            default, on the coupon dates.
        callable: Whether the issuer may repay the notional on any coupon date.
        autocall: The notional is repaid on the first coupon date on which every performance is at or above this. A
            list has a level for each coupon date.
        first_call: A time before which the note is neither autocalled nor callable.
        touched: Whether the barrier was touched before today.
        payment_lag: The business days from a date to its payment.
        calendar: Of that lag and of daily monitoring, as for a `Schedule`. By default its schedule's, or weekdays.
        credit_spread: What is added to the rate that discounts it.
        day_count: Of its coupons. By default, the model's.

    Example:
        >>> note = gp.Note(maturity=1, dates=12, coupon="7%", barrier="70%", monitoring=252, callable=True)
    """

    notional: float = 100.0
    maturity: Any = None
    dates: Any = None
    coupon: Any
    coupon_barrier: Any = None
    memory: bool = False
    missed_coupons: int = 0
    barrier: Any
    strike: Any = 1.0
    fixings: Any = None
    monitoring: Any = None
    callable: bool = False
    autocall: Any = None
    first_call: Any = None
    touched: bool = False
    payment_lag: int = 0
    calendar: Any = None
    credit_spread: Any = 0.0
    day_count: Any = None
    names: Any = field(default=None, repr=False)  # the labels of the fixings

    def __post_init__(self) -> None:
        if isinstance(self.dates, str):
            raise InputError(
                f"dates must be a count, a list of coupon dates or a schedule, not {checks.show(self.dates)}"
            )
        timetable = Timetable.checked(self.maturity, self.dates, None, self.monitoring)
        checks.settle(
            self,
            maturity=timetable.maturity,
            dates=timetable.dates,
            monitoring=timetable.monitoring,
            notional=checks.number("notional", self.notional, positive=True),
            coupon=_share("coupon", self.coupon, 1),
            coupon_barrier=None if self.coupon_barrier is None else _share("coupon_barrier", self.coupon_barrier),
            memory=checks.flag("memory", self.memory),
            missed_coupons=checks.count("missed_coupons", self.missed_coupons, 0, checks.MAX_DATES),
            barrier=_share("barrier", self.barrier),
            strike=checks.number("strike", _share("strike", self.strike), positive=True),
            autocall=_levels("autocall", self.autocall),
            first_call=None if self.first_call is None else times.checked("first_call", self.first_call, low=0),
            callable=checks.flag("callable", self.callable),
            touched=checks.flag("touched", self.touched),
            payment_lag=checks.count("payment_lag", self.payment_lag, 0, LONGEST_LAG),
            calendar=business_days.checked_calendar(self.calendar),
            credit_spread=_share("credit_spread", self.credit_spread, 0.5, -0.5),
            day_count=None if self.day_count is None else day_counts.checked(self.day_count),
        )
        if self.fixings is not None:
            given = labels.vector("fixings", self.fixings)
            fixings = checks.vector("fixings", given.value, positive=True)
            checks.settle(self, fixings=fixings, names=given.labels or self.names)
        self._check_terms_together()

    def _check_terms_together(self) -> None:
        if self.callable and self.autocall is not None:
            raise InputError("callable and autocall each say when the note is repaid early; give only one")
        if self.first_call is not None and not self.callable and self.autocall is None:
            raise InputError("first_call needs a note that can be called; give callable or autocall")
        if self.memory and self.coupon_barrier is None:
            raise InputError("memory needs a coupon_barrier, since without one no coupon is missed")
        if self.missed_coupons and not self.memory:
            raise InputError("missed_coupons are paid only by a note with memory; set memory, or leave them out")
        if self.barrier > self.strike:
            checks.doubt(
                f"barrier is {self.barrier:.0%}, above the strike of {self.strike:.0%}; is it on the wrong side?"
            )
        if self.autocall is not None and (highest := np.max(self.autocall)) <= self.barrier:
            checks.doubt(f"autocall is {highest:.0%}, not above the barrier of {self.barrier:.0%}")

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.maturity, self.dates, None, self.monitoring)

    def fixings_under(self, model: Model) -> np.ndarray:
        if self.fixings is None:
            return np.array(model.spot)
        if self.names is not None and model.names is None:
            raise InputError(f"fixings has the labels {checks.show(self.names)}, but the assets have no names")
        ordered = labels.Labelled(self.fixings, self.names).ordered("fixings", model.names)
        return np.array(checks.per_asset("fixings", ordered if len(ordered) > 1 else ordered[0], len(model.spot)))

    def terms(self, model: Model) -> Terms:
        timetable = self.timetable
        fixings = self.fixings_under(model)
        periods = CouponPeriods.of(timetable, model.calendar, self.day_count)
        if periods.is_under_way and self.fixings is None:
            raise InputError("fixings is missing; the note is already under way, so they are not today's spots")
        holidays = self.calendar or timetable.calendar
        watched = periods.ends if self.monitoring is None else timetable.monitoring_dates(model.calendar, holidays)
        self._doubt_the_barrier(model, fixings, watched)
        coupons = self.notional * self.coupon * periods.accruals
        may_call = self._may_call(model, periods.ends)
        levels = self._autocall_levels(periods, may_call)
        variables = [Variable("touched", float(self.touched))]
        variables += [Variable("called", 0.0)] if levels is not None else []
        variables += [Variable("owed", periods.of_the_last(coupons, self.missed_coupons))] if self.memory else []

        def worst(actions: Actions) -> Expr:
            return ex.reduced("min", actions.prices / fixings)

        def look(actions: Actions) -> None:
            actions["touched"] = ex.maximum(actions["touched"], worst(actions) <= self.barrier)

        def coupon(actions: Actions) -> None:
            due = actions.values["coupon"] + (actions["owed"] if self.memory else 0.0)
            is_earned = ex.TRUE if self.coupon_barrier is None else worst(actions) >= self.coupon_barrier
            with actions.when(is_earned):
                actions.pay(due, "coupon")
            if self.memory:
                actions["owed"] = ex.where(is_earned, 0.0, due)

        def autocall(actions: Actions) -> None:
            is_called = worst(actions) >= actions.values["level"]
            actions["called"] = is_called
            with actions.when(is_called):
                actions.pay(self.notional, CALL)
                actions.stop()

        def repay(actions: Actions) -> None:
            loss = actions["touched"] * ex.maximum(1 - worst(actions) / self.strike, 0.0)
            if levels is not None and may_call[-1] and levels[-1] < self.strike:
                loss = ex.where(worst(actions) >= levels[-1], 0.0, loss)
            actions.offer(self.notional * (1 - loss))

        early = may_call & (periods.ends.years < periods.ends.years[-1])
        clauses = [Clause(Dates.of([0.0]), look)] if self.monitoring == DAILY else []
        clauses += [Clause(watched, look), Clause(periods.ends, coupon, {"coupon": coupons})]
        if levels is not None:
            clauses.append(Clause(periods.ends.only(early), autocall, {"level": levels[early]}))
        clauses.append(Clause(periods.ends.only(early), lambda actions: actions.offer(self.notional)))
        clauses.append(Clause(periods.ends.only(slice(-1, None)), repay))
        settlement, notes = periods.settlement(model.calendar, holidays, self.payment_lag, self.credit_spread)
        program = program_of(
            len(model.spot),
            variables,
            clauses,
            periods.ends.years,
            ISSUER if self.callable else NOBODY,
            must_take_last_offer=True,
            watch=self._watch(model, fixings, variables) if self.monitoring == CONTINUOUS else None,
            settlement=settlement,
        )
        return Terms(program, notes=notes, notional=self.notional)

    def _watch(self, model: Model, fixings: np.ndarray, variables: list[Variable]) -> Watch:
        bridge = continuous.of_each_price(model)
        actions = Actions(len(model.spot), variables, NOBODY)
        actions["touched"] = ex.maximum(actions["touched"], ex.reduced("min", bridge.lowest / fixings) <= self.barrier)
        return bridge.watch(actions, [(-1, self.barrier)], unit=fixings)

    def _doubt_the_barrier(self, model: Model, fixings: np.ndarray, watched: Dates) -> None:
        if self.touched or self.monitoring in (AT_MATURITY, DAILY, CONTINUOUS) or (watched.years == 0).any():
            return
        if np.min(model.spot / fixings) <= self.barrier:
            checks.doubt(f"an asset is already at or below the barrier of {self.barrier:.0%}, but touched is not true")
        if self.monitoring is None and len(watched.years) == 1 and self.barrier:
            barriers.doubt_a_single_date("barrier")

    def _may_call(self, model: Model, dates: Dates) -> np.ndarray:
        first = -np.inf if self.first_call is None else model.calendar.years("first_call", self.first_call)
        if first > dates.years[-1] + SAME_TIME:
            raise InputError(f"first_call is {times.shown(self.first_call)}, which is after maturity")
        return dates.years >= first - SAME_TIME

    def _autocall_levels(self, periods: CouponPeriods, may_call: np.ndarray) -> np.ndarray | None:
        """For each coupon date. A list may leave out those before the first call, or have one for a listed start."""
        dates = len(may_call)
        if not isinstance(self.autocall, tuple):
            return None if self.autocall is None else np.full(dates, self.autocall)
        if len(self.autocall) not in (dates, dates + periods.start_is_listed, may_call.sum()):
            raise InputError(
                f"autocall has {len(self.autocall)} levels for {dates} coupon dates; give one level, or one for each"
            )
        return np.array([self.autocall[0]] * dates + list(self.autocall))[-dates:]


def _levels(field: str, value: Any) -> float | tuple[float, ...] | None:
    if not checks.is_list(value):
        return None if value is None else _share(field, value)
    checks.count(f"the number of levels in {field}", len(value), 1, checks.MAX_DATES + 1)
    return tuple(_share(f"{field}[{place}]", level) for place, level in enumerate(value))


def _share(field: str, value: Any, largest: float = LARGEST_SHARE, least: float = 0.0) -> float:
    if (share := checks.percentage(value)) is not None:
        return checks.number(field, share, least)
    if (share := checks.number(field, value, least)) > largest:
        raise InputError(f'{field} is {share:g}, but it is a share; did you mean "{share:g}%"?')
    return share
