"""Quoted vols or option prices, as users give them."""

import datetime
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import times as time_spelling
from ..common import checks
from ..errors import InputError
from ..times import Calendar, Time, shown
from . import tables
from .tables import MOST_YEARS

MOST_EXPIRIES, MOST_STRIKES = 100, 5000
DAY_LIKE = 5  # expiries that are whole numbers from this up may have been meant as days
MOST_USUAL_VOL = 3.0  # a median of the vols above this was meant in percent
MOST_VOL = 10.0
MOST_USUAL_MONEYNESS = 10.0

Rows = tuple[tuple[float | None, ...], ...]
Points = dict[tuple[Time, float], float]  # by expiry and strike


@dataclass(frozen=True, init=False, repr=False)
class Surface:
    """The quotes of one asset's European options: Black's implied vols, or the prices of calls and puts.

    The quotes have a row for each time and an entry for each strike, or else all lists are flat and as long as each
    other. A missing quote is NaN or None. Any order will do.

    Args:
        times: The expiries: years, tenors or dates. Alone, a DataFrame or a CSV file's path, wide or long.
        strikes: In the money of the prices. They may have a row for each time.
        implied: The vols, as fractions or as texts such as "24%".
        moneyness: In place of `strikes`, each strike over the spot.
        calls: In place of `implied`, prices. Parity with the `puts` gives the forwards and the discounts.
        puts: The same for puts.
        file: A CSV file that holds all of these.

    Example:
        >>> gp.Surface([0.5, 1], [90, 100, 110], [[0.24, 0.2, 0.18], [0.23, 0.2, None]])
        Surface(5 vols from 18.00% to 24.00%, 2 expiries from 0.5 to 1, strikes from 90 to 110)
    """

    times: tuple[Time, ...]
    strikes: tuple[float, ...] | None = None
    implied: Rows | None = None
    moneyness: tuple[float, ...] | None = None
    calls: Rows | None = None
    puts: Rows | None = None

    def __init__(
        self,
        times: Any = None,
        strikes: Any = None,
        implied: Any = None,
        *,
        moneyness: Any = None,
        calls: Any = None,
        puts: Any = None,
        file: str | os.PathLike[str] | None = None,
    ) -> None:
        named = {"times": times, "strikes": strikes, "implied": implied, "moneyness": moneyness}
        named |= {"calls": calls, "puts": puts, "file": file}
        given = {name: value for name, value in named.items() if value is not None}
        if given.keys() == {"times"} and isinstance(times, str | os.PathLike):
            given = {"file": times}
        if given.keys() == {"implied"} or (given.keys() == {"times"} and hasattr(times, "iloc")):
            given = tables.of_a_frame(*given.values())
        if "file" not in given:
            checks.settle(self, **_as_a_grid(given))
            return
        path = given.pop("file")
        if given:
            raise InputError(f"a surface's file holds all its quotes, so {next(iter(given))} has no part; leave it out")
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"file must be a path, not {checks.show(path)}")
        given = tables.of_a_file(path)
        try:
            checks.settle(self, **_as_a_grid(given))
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @property
    def is_a_chain(self) -> bool:
        """Whether it holds prices."""
        return self.implied is None

    def grid(self, name: str) -> np.ndarray:
        """Of `implied`, `calls` or `puts`: (times, strikes), with NaN for the holes."""
        rows = getattr(self, name)
        return np.full((len(self.times), len(self.strikes_at(1))), np.nan) if rows is None else np.array(rows, float)

    def strikes_at(self, spot: float) -> np.ndarray:
        return np.array(self.strikes) if self.strikes else spot * np.array(self.moneyness)

    def __repr__(self) -> str:
        count = sum(int(np.isfinite(self.grid(name)).sum()) for name in ("implied", "calls", "puts"))
        expiries = f"the expiry {shown(self.times[0])}"
        if len(self.times) > 1:
            expiries = f"{len(self.times)} expiries from {shown(self.times[0])} to {shown(self.times[-1])}"
        levels = self.strikes_at(1)
        across = f"{'strikes' if self.strikes else 'moneyness'} from {levels[0]:g} to {levels[-1]:g}"
        vols = self.grid("implied")
        quotes = "prices" if self.is_a_chain else f"vols from {np.nanmin(vols):.2%} to {np.nanmax(vols):.2%}"
        return f"Surface({count:,} {quotes}, {expiries}, {across})"


def _as_a_grid(given: dict[str, Any]) -> dict[str, Any]:
    """The fields of a surface, with the times and the strikes in order."""
    if "times" not in given:
        raise InputError("times is missing from the surface")
    if ("strikes" in given) == ("moneyness" in given):
        raise InputError("a surface needs either strikes or moneyness")
    names = [name for name in ("implied", "calls", "puts") if name in given]
    if not names or ("implied" in names and len(names) > 1):
        raise InputError("a surface needs either the vols, as implied, or the prices, as calls and puts")
    across = "strikes" if "strikes" in given else "moneyness"
    points = {name: _points(name, given["times"], across, given[across], given[name]) for name in names}
    places = [place for each in points.values() for place in each]
    times = sorted(dict.fromkeys(time for time, _ in places), key=_rough_order)
    levels = sorted({level for _, level in places})
    _check_axes(times, across, levels)
    if "implied" in points:
        _check_vols(points["implied"])
    grids: dict[str, Rows] = {
        name: tuple(tuple(each.get((time, level)) for level in levels) for time in times)
        for name, each in points.items()
    }
    return {"times": tuple(times), across: tuple(levels), **grids}


def _rough_order(time: Time) -> tuple[int, float]:
    """A model's calendar has the last word."""
    return (1, time.toordinal()) if isinstance(time, datetime.date) else (0, Calendar().years("times", time))


def _points(name: str, times: Any, across: str, levels: Any, values: Any) -> Points:
    points: Points = {}
    known: dict[Any, Time] = {}
    for time, level, value in _entries(name, _listed(times), across, _listed(levels), _listed(values)):
        if tables.is_missing(value):
            continue
        if (spelt := repr(time)) not in known:
            known[spelt] = time_spelling.checked("times", time, low=0)
        place = known[spelt], _number(across, level, positive=True)
        value = _number(f"{name} {_at(place)}", value)
        if points.setdefault(place, value) != value:
            raise InputError(f"{name} {_at(place)} is repeated, as {points[place]:g} and {value:g}; keep one")
    return points


def _at(place: tuple[Time, float]) -> str:
    return f"at the expiry {shown(place[0])} and the strike {place[1]:g}"


def _listed(value: Any) -> list[Any]:
    return checks.listed(value.to_numpy() if getattr(value, "ndim", 0) == 2 and hasattr(value, "iloc") else value)


def _number(field: str, value: Any, **bounds: Any) -> float:
    share = checks.percentage(value)
    return checks.number(field, value if share is None else share, **bounds)


def _entries(name: str, times: list[Any], across: str, levels: list[Any], values: list[Any]) -> Iterator[Any]:
    """The time, the strike and the value of each quote."""
    if not any(map(checks.is_list, values)):
        if len(times) == len(levels) == len(values):
            yield from zip(times, levels, values, strict=True)
            return
        if len(times) > 1:
            raise InputError(
                f"{name} has {len(values)} entries, for {len(times)} times and {len(levels)} {across}; "
                "give a row for each time, or three lists of one length"
            )
        values = [values]
    rows = [checks.listed(row) for row in values]
    is_ragged = any(map(checks.is_list, levels))
    of_rows = [checks.listed(row) for row in levels] if is_ragged else [levels] * len(times)
    if not is_ragged and len(times) != len(levels) == len(rows) and {len(row) for row in rows} == {len(times)}:
        raise InputError(
            f"{name} is transposed: it has {len(rows)} rows of {len(times)}, for {len(times)} times and "
            f"{len(levels)} {across}; give a row for each time"
        )
    for field, count in ((name, len(rows)), (across, len(of_rows))):
        if count != len(times):
            raise InputError(f"{field} has {count} rows for {len(times)} times; give one for each")
    for index, (time, own, row) in enumerate(zip(times, of_rows, rows, strict=True)):
        if len(row) != len(own):
            raise InputError(f"{name}[{index}] has {len(row)} entries for {len(own)} {across}; give NaN for a hole")
        yield from ((time, level, value) for level, value in zip(own, row, strict=True))


def _check_axes(times: list[Time], across: str, levels: list[float]) -> None:
    if not times:
        raise InputError("the surface has no quotes")
    years = [time for time in times if isinstance(time, float)]
    if years and years[-1] > MOST_YEARS:
        fault = f'times has {years[-1]:g}, which means years; write days as "{years[-1]:g}D", and dates as 2027-03-19'
        is_swapped = levels[-1] <= MOST_YEARS
        raise InputError(fault + ". Or is the table transposed? It needs a row for each time" * is_swapped)
    if years and years[0] >= DAY_LIKE and all(each.is_integer() for each in years):
        checks.doubt(f'the first expiry is understood as {years[0]:g} years; write days as "{years[0]:g}D"')
    for what, count, limit in (("expiries", len(times), MOST_EXPIRIES), (across, len(levels), MOST_STRIKES)):
        if count > limit:
            raise InputError(f"the surface has {count:,} {what}, past the limit of {limit:,}")
    if across == "moneyness" and (middle := levels[len(levels) // 2]) > MOST_USUAL_MONEYNESS:
        raise InputError(
            f"moneyness = {middle:g} means {middle:g} times the spot; write {checks.as_fraction(middle)} or "
            f'"{middle:g}%", or give these as strikes'
        )


def _check_vols(vols: Points) -> None:
    if (middle := sorted(vols.values())[len(vols) // 2]) > MOST_USUAL_VOL:
        raise InputError(
            f"implied = {middle:g} means a vol of {middle:.0%}, so the vols seem to be in percent; "
            f'write {checks.as_fraction(middle)} or "{middle:g}%"'
        )
    for place, vol in vols.items():
        if vol <= 0:
            raise InputError(f"implied {_at(place)} is {vol:g}; a vol must be positive, and a missing one NaN or empty")
        if vol > MOST_VOL:
            raise InputError(f"implied {_at(place)} is {vol:g}, or {vol:.0%}; did you mean {checks.as_fraction(vol)}?")
