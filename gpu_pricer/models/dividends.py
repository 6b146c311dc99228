"""Dividends that are paid at given times."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import times
from ..common import checks, labels
from ..common.labels import Names
from ..errors import InputError
from ..times import SAME_TIME, Calendar

MOST_DIVIDENDS = 20_000


@dataclass(frozen=True)
class Dividend:
    """At `time` the price drops by `cash`, but never below 0, or by a `fraction` of itself.

    Exercise at that very time sees the price before the drop. Everything else sees it after, as does the
    payoff at maturity.

    Args:
        time: The ex-dividend time: years, a tenor or a date. One that is past is dropped.
        cash: The amount, in the money of the prices.
        fraction: In place of `cash`, the share of the price.
        asset: Its name, or its place from 0. By default each asset pays the dividend.

    Example:
        >>> model = gp.BlackScholes(spot=100, rate=0.04, vol=0.25, discrete_dividends=[gp.Dividend("3M", cash=1.5)])
    """

    time: Any
    _: KW_ONLY
    cash: float | None = None
    fraction: float | None = None
    asset: str | int | None = None

    def __post_init__(self) -> None:
        if (self.cash is None) == (self.fraction is None):
            raise InputError("a dividend needs either cash or fraction")
        checks.settle(self, time=times.checked("time", self.time, low=0))
        if self.cash is not None:
            checks.settle(self, cash=checks.number("cash", self.cash, 0))
        else:
            checks.settle(self, fraction=checks.number("fraction", self.fraction, 0, 0.99))
        checks.settle(self, asset=labels.checked_asset(self.asset))


class Drop(NamedTuple):
    """All dividends of one time: each asset's price becomes kept * price - cash, in the user's money."""

    time: float
    kept: np.ndarray
    cash: np.ndarray


def ex_dividend(xp: Any, prices: Any, kept: Any, cash: Any) -> Any:
    return xp.maximum(prices * kept - cash, xp.minimum(prices, 0))


def checked(value: Any) -> tuple[Dividend, ...]:
    """Dividends, their arguments as tables, or a DataFrame of those."""
    if hasattr(value, "columns"):
        value = [{key: entry for key, entry in row.items() if entry == entry} for row in value.to_dict("records")]
    if len(entries := checks.listed(value)) > MOST_DIVIDENDS:
        raise InputError(f"discrete_dividends has {len(entries):,} entries, past the limit of {MOST_DIVIDENDS:,}")
    return checks.records("discrete_dividends", entries, Dividend, "{time = 0.5, cash = 1.5}")


def drops(dividends: tuple[Dividend, ...], assets: int, names: Names | None, calendar: Calendar) -> list[Drop]:
    """Those that are still to come, in the order of time."""
    found: dict[float, Drop] = {}
    for index, dividend in enumerate(dividends):
        field = f"discrete_dividends[{index}]"
        payers = labels.chosen(field, "is paid by", dividend.asset, assets, names)
        if (time := calendar.years(f"{field}'s time", dividend.time)) >= 0:
            drop = found.setdefault(round(time, 9), Drop(time, np.ones(assets), np.zeros(assets)))
            drop.kept[payers] *= 1 - (dividend.fraction or 0)
            drop.cash[payers] += dividend.cash or 0
    return [found[time] for time in sorted(found)]


def later(drops: list[Drop], years: float) -> list[Drop]:
    """With their times counted from then."""
    to_come = [drop for drop in drops if drop.time >= years - SAME_TIME]
    return [drop._replace(time=drop.time - years if drop.time > years + SAME_TIME else 0.0) for drop in to_come]
