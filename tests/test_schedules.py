"""Schedules, business days and day counts, against QuantLib."""

import datetime

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.times import business_days, day_counts

from .contracts import market


@pytest.fixture
def ql():
    return pytest.importorskip("QuantLib")


def a_day(dice):
    """Half of them near the end of a month."""
    day = datetime.date(2026, 1, 1) + datetime.timedelta(int(dice.integers(2500)))
    return day.replace(day=1) - datetime.timedelta(int(dice.integers(4))) if dice.random() < 0.5 else day


def calendars(ql):
    nyse, target = ql.UnitedStates(ql.UnitedStates.NYSE), ql.TARGET()
    found = {"NYSE": nyse, "TARGET": target, "weekdays": ql.WeekendsOnly(), "GB-ENG": ql.UnitedKingdom()}
    return found | {("NYSE", "TARGET"): ql.JointCalendar(nyse, target)}


@pytest.mark.parametrize("seed", range(10))
def test_drawn_schedules_are_quantlibs(ql, seed):
    dice, known = np.random.default_rng(seed), calendars(ql)
    rolls = ql.Following, ql.ModifiedFollowing, ql.Preceding, ql.ModifiedPreceding, ql.Unadjusted
    for _ in range(30):
        name, roll = list(known)[dice.integers(len(known))], int(dice.integers(5))
        start, every = a_day(dice), str(dice.choice(["1W", "2W", "1M", "3M", "6M", "1Y"]))
        until = str(dice.choice(["1Y", "2Y", "18M", "40M"]))
        first = ql.Date.from_date(start)
        theirs = ql.Schedule(
            first,
            first + ql.Period(until),
            ql.Period(every),
            known[name],
            rolls[roll],
            rolls[roll],
            ql.DateGeneration.Forward,
            False,
        )
        ours = gp.Schedule(every=every, until=until, start=start, calendar=name, roll=business_days.ROLLS[roll])
        assert ours.dates() == [date.to_date() for date in theirs][1:], ours


def test_business_days_and_lags_are_quantlibs(ql):
    start, end = datetime.date(2026, 12, 31), datetime.date(2032, 12, 31)
    days = [start + datetime.timedelta(day) for day in range(0, 2000, 3)]
    for name, calendar in calendars(ql).items():
        theirs = [
            each.to_date() for each in calendar.businessDayList(ql.Date.from_date(start) + 1, ql.Date.from_date(end))
        ]
        assert gp.Schedule(every="1D", start=start, until=theirs[-1], calendar=name).dates() == theirs
        later = [calendar.advance(ql.Date.from_date(day), 3, ql.Days).to_date() for day in days]
        assert business_days.moved(business_days.checked_calendar(name), days, "preceding", 3) == later


def test_day_counts_are_quantlibs(ql):
    dice = np.random.default_rng(0)
    counters = ql.Actual365Fixed(), ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
    counters += ql.Thirty360(ql.Thirty360.European), ql.ActualActual(ql.ActualActual.ISDA)
    assert [day_counts.checked(counter) for counter in counters] == list(day_counts.DAY_COUNTS)
    for counter in counters:
        for start, end in (sorted([a_day(dice), a_day(dice)]) for _ in range(500)):
            theirs = counter.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
            assert day_counts.year_fraction(day_counts.checked(counter), start, end) == pytest.approx(theirs, abs=1e-12)
    for other in (ql.ActualActual(ql.ActualActual.ISMA), ql.Thirty360(ql.Thirty360.USA), ql.Business252()):
        with pytest.raises(gp.InputError, match="is unknown"):
            day_counts.checked(other)


def test_month_ends_stubs_and_years():
    def dates(today=None, **schedule):
        return [str(each) for each in gp.Schedule(**schedule).dates(today)]

    assert dates(every="3M", until="6M", start="2027-06-30", end_of_month=True) == ["2027-09-30", "2027-12-31"]
    assert dates("2027-01-31", every="1M", until="2027-04-15") == ["2027-02-28", "2027-03-31", "2027-04-15"]
    assert dates(every="6M", until="15M") == ["0.5", "1.0", "1.25"]


def test_a_schedule_stands_for_its_dates():
    model = gp.BlackScholes(spot=100, rate=0.05, vol=0.2, valuation_date="2027-01-04")
    quarters, weeks = {"every": "3M", "calendar": "NYSE"}, {"every": "1W", "calendar": "NYSE"}
    listed = [gp.Schedule(**each, until="9M").dates("2027-01-04") for each in (quarters, weeks)]
    prices = [
        gp.price(
            gp.Bermudan(gp.AsianPut(100), "9M", dates, monitoring=monitoring), model, train=99, paths=99, seed=1
        ).price
        for dates, monitoring in ((quarters, weeks), listed)
    ]
    assert prices[0] == prices[1]


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"until": "1Y"}, "every is missing"),
        ({"every": "3M"}, "maturity is missing"),
        ({"every": "0M", "until": "1Y"}, "every must be a period"),
        ({"every": "3M", "untill": "1Y"}, "did you mean 'until'"),
        ({"every": "3M", "until": "1Y", "calendar": "NYSEE"}, "did you mean 'NYSE'"),
        ({"every": "3M", "until": "1Y", "roll": "folowing"}, "did you mean 'following'"),
        ({"every": "3M", "until": "1Y", "calendar": "NYSE"}, "needs the model's valuation_date"),
        ({"every": 1e-9, "until": 1}, "past the limit of 10,000"),
    ],
)
def test_bad_schedules_are_named(schedule, message):
    with pytest.raises(gp.InputError, match=message):
        gp.price(gp.Bermudan(gp.Put(100), dates=schedule), market(100, 0.2))
