"""Term structures of rates, dividend yields and vols."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .. import times
from ..common import checks
from ..errors import InputError
from ..smiles.surface import Surface
from ..times import Calendar

OF_RATES, OF_VOLS = ("zero", "forward", "discount"), ("implied", "forward")
OF_SURFACES = ("strikes", "moneyness", "calls", "puts", "file")  # keys that no curve has
MOST_PILLARS = 10_000
DAY_LIKE, LONGEST_YEARS = 14, 100
DISCOUNT_LIKE = 0.5  # zero rates that all lie above this look like discount factors


@dataclass(frozen=True)
class Curve:
    """A rate, a dividend yield or a vol that changes with time. Give `times` and one of the others.

    Log discount factors and total variance are linear between the times, and the last forward value goes on.

    Args:
        times: The pillars: years, tenors or dates, in rising order.
        zero: For a rate or a yield, its continuously compounded mean from now to each time.
        forward: The rate, yield or vol that holds up to each time, from the one before.
        discount: For a rate or a yield, the discount factor of each time.
        implied: For a vol, its root mean square from now to each time.

    Example:
        >>> rate = gp.Curve(["6M", "1Y", "5Y"], zero=[0.03, 0.035, 0.04])
        >>> model = gp.BlackScholes(spot=100, rate=rate, vol=gp.Curve([0.5, 2], implied=[0.30, 0.25]))
    """

    times: Any
    _: KW_ONLY
    zero: Any = None
    forward: Any = None
    discount: Any = None
    implied: Any = None

    def __post_init__(self) -> None:
        given = [name for name in ("zero", "forward", "discount", "implied") if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"a curve needs one of zero, forward, discount and implied, not {given or 'none'}")
        pillars = times.listed("times", self.times, MOST_PILLARS, low=0)
        values = checks.vector(given[0], getattr(self, given[0]), MOST_PILLARS, positive=given == ["discount"])
        if len(values) != len(pillars):
            raise InputError(f"{given[0]} has {len(values)} entries for {len(pillars)} times; give one for each")
        checks.settle(self, times=pillars, **{given[0]: values})
        doubt_days("the curve's first time", pillars)
        if given == ["zero"] and min(values) > DISCOUNT_LIKE and max(values) <= 1:
            checks.doubt(f"zero = {values[0]:g} means {values[0]:.0%} a year; discount factors go under discount")

    @property
    def kind(self) -> str:
        return next(name for name in ("zero", "forward", "discount", "implied") if getattr(self, name) is not None)

    @property
    def values(self) -> np.ndarray:
        return np.array(getattr(self, self.kind))

    def __repr__(self) -> str:
        return f"Curve({list(self.times)!r}, {self.kind}={self.values.tolist()!r})"


@dataclass(frozen=True, eq=False)
class Forwards:
    """A step function of time: `values[i]` holds until `ends[i]`, and the last one for ever. Of a vol, its square."""

    ends: np.ndarray
    values: np.ndarray

    def at(self, time: Any) -> np.ndarray:
        """Just after these times."""
        return self.values[np.searchsorted(self.ends, time, "right")]

    def integral(self, time: Any) -> np.ndarray:
        """From 0 to these times."""
        starts = np.append(0, self.ends)
        piece = np.searchsorted(self.ends, time, "right")
        before = np.append(0, np.cumsum(self.values[:-1] * np.diff(starts)))
        return before[piece] + self.values[piece] * (time - starts[piece])

    def later(self, years: float) -> "Forwards":
        """With its times counted from then."""
        if not years:
            return self
        passed = np.searchsorted(self.ends, years + times.SAME_TIME)
        return Forwards(self.ends[passed:] - years, self.values[passed:])

    def plus(self, weight: float, other: "Forwards") -> "Forwards":
        ends = np.union1d(self.ends, other.ends)
        starts = np.append(0, ends)
        return Forwards(ends, self.at(starts) + weight * other.at(starts))


def doubt_days(what: str, given: Sequence[times.Time]) -> None:
    """Of times in years that may have been meant as days."""
    years = [time for time in given if isinstance(time, float)]
    if not years or len(years) < len(given) or not all(each.is_integer() for each in years):
        return
    if min(years) >= DAY_LIKE or max(years) > LONGEST_YEARS:
        checks.doubt(f'{what} is understood as {min(years):g} years; write days as "{min(years):g}D"')


def checked(field: str, value: Any, **bounds: Any) -> float | Curve:
    """A number, a curve, or a curve's arguments as a table."""
    if isinstance(value, Mapping):
        try:
            value = Curve(**{"times": None} | checks.keys("a curve", value, ("times", *OF_RATES, "implied")))
        except InputError as error:
            raise InputError(f"{field}: {error}") from None
    if not isinstance(value, Curve):
        return checks.number(field, value, **bounds)
    if value.kind not in (kinds := OF_VOLS if field.startswith("vol") else OF_RATES):
        raise InputError(f"{field} is a curve of the kind {value.kind}; give it as {' or '.join(kinds)}")
    checks.vector(f"{field}'s {value.kind}", value.values, MOST_PILLARS, **bounds)
    return value


def per_asset(field: str, value: Any, assets: int, check: Callable[[str, Any], Any] = checked) -> tuple[Any, ...]:
    """One number or curve for all assets, or one for each."""
    if not checks.is_list(value):
        return (check(field, value),) * assets
    if len(value) != assets:
        raise InputError(f"{field} has {len(value)} entries for {assets} assets; give one number, or one for each")
    return tuple(check(f"{field}[{index}]", entry) for index, entry in enumerate(value))


def checked_vol(field: str, value: Any) -> float | Curve:
    is_table = isinstance(value, Mapping) and not value.keys().isdisjoint(OF_SURFACES)
    if is_table or isinstance(value, Surface):
        raise InputError(f'{field} is a surface, which needs gp.LocalVol, or kind = "local-vol" in a file')
    return checked(field, value, low=0)


def forwards(field: str, value: float | Curve, calendar: Calendar) -> Forwards:
    """Pillars that are not after the valuation date are dropped."""
    power = 2 if field.startswith("vol") else 1
    if not isinstance(value, Curve):
        return Forwards(np.zeros(0), np.array([value**power]))
    years = calendar.dates(f"{field}'s times", value.times).years
    ahead = np.flatnonzero(np.diff(np.maximum(years, 0), prepend=0) > 0)
    if not len(ahead):
        raise InputError(f"{field} is a curve whose last time, {times.shown(value.times[-1])}, is not in the future")
    years = years[ahead]
    given = value.values[ahead]
    if value.kind == "forward":
        return Forwards(years[:-1], given**power)
    totals = -np.log(given) if value.kind == "discount" else given**power * years
    steps = np.diff(totals, prepend=0)
    if power == 2 and (steps < -1e-12).any():
        at = int(np.argmax(steps < -1e-12))
        raise InputError(
            f"{field}: the total variance falls at the pillar {times.shown(value.times[ahead[at]])}, from "
            f"{totals[at - 1]:.4g} to {totals[at]:.4g}; its implied vol must be at least "
            f"{np.sqrt(totals[at - 1] / years[at]):.4g}"
        )
    return Forwards(years[:-1], (np.maximum(steps, 0) if power == 2 else steps) / np.diff(years, prepend=0))


def shifted(value: float | Curve, change: float, calendar: Calendar) -> float | Curve:
    """In parallel: the values as they were given all move, and discount factors as their zero rates do."""
    if not isinstance(value, Curve):
        return value + change
    if value.kind == "discount":
        return _quietly_replaced(
            value, discount=value.values * np.exp(-change * calendar.dates("times", value.times).years)
        )
    moved = value.values + change
    if value.kind == "implied":  # a forward variance of 0 cannot fall further
        years = np.maximum(calendar.dates("times", value.times).years, times.SAME_TIME)
        moved = np.sqrt(np.maximum.accumulate(moved**2 * years) / years)
    return _quietly_replaced(value, **{value.kind: moved})


def _quietly_replaced(curve: Curve, **values: Any) -> Curve:
    with checks.without_doubts():
        return replace(curve, **values)


def least(value: float | Curve) -> float:
    """Of the values as they were given."""
    return float(value.values.min()) if isinstance(value, Curve) else value
