"""What every model has: its assets, its calendar, its rate and its dividends."""

import copy
import dataclasses
import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .. import times
from ..backends.interface import Backend
from ..common import checks, labels
from ..errors import InputError
from ..smiles.quotes import Quotes
from ..times import MOMENT, SAME_TIME, Calendar, day_counts
from . import correlation, correlation_input, curves, dividends, quanto
from .curves import Curve, Forwards
from .dividends import Drop
from .dynamics import Dynamics
from .quanto import Quanto

MOST_TURNING_PILLARS = 8
CASH_LIKE_YIELD = 0.25  # a dividend yield from this up was more likely meant as an amount


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """Risk-neutral dynamics of the assets. Each subclass describes these arguments with its own."""

    spot: Any
    rate: Any
    names: Any = None
    valuation_date: Any = None
    day_count: str = "act/365"
    discrete_dividends: Any = field(default=())
    quanto: Any = field(default=())
    steps_log_prices: ClassVar[bool] = True  # whether a time step is about normal in the logarithms, not in the prices
    # What the Greeks may move: these arguments, by `shifted`; and vols whose squares are the last rows of the state.
    risk_parameters: ClassVar[tuple[str, ...]] = ()
    vol_in_the_state: ClassVar[bool] = False
    kept_by_copies: ClassVar[tuple[str, ...]] = ("elapsed", "factor")  # besides its arguments
    elapsed = 0.0  # the years since the day that its arguments are of; see `later`

    @abstractmethod
    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        """The model bound to the dates `times`, which start at 0. Its paths also stop at any `monitoring` times."""

    def _settle_shared(self, per_asset: Sequence[str], assets: int | None, **spot_bounds: Any) -> None:
        """Check the shared arguments, and put `correlation` and those `per_asset` into the order of the names."""
        given = {name: labels.vector(name, getattr(self, name)) for name in ("spot", *per_asset)}
        given["correlation"] = correlation_input.completed(correlation_input.labelled(vars(self)["correlation"]))
        names, ordered = labels.aligned(self.names, given)
        if assets is None and names and not checks.is_list(ordered["spot"]):
            assets = len(names)
        if assets is None:
            spot = checks.vector("spot", ordered["spot"], **spot_bounds)
        else:
            assets = checks.count("assets", assets, 1, checks.MAX_ASSETS)
            spot = checks.per_asset("spot", ordered["spot"], assets, **spot_bounds)
        if names is not None and len(names) != len(spot):
            raise InputError(f"there are {len(names)} names, {checks.show(list(names))}, for {len(spot)} spots")
        today = None if self.valuation_date is None else times.checked("valuation_date", self.valuation_date)
        if not isinstance(today, datetime.date | None):
            raise InputError(f'valuation_date must be a date such as "2027-01-04", not {checks.show(today)}')
        checks.settle(self, **ordered | {"spot": spot})
        checks.settle(
            self,
            names=names,
            rate=curves.checked("rate", self.rate),
            valuation_date=today,
            day_count=day_counts.checked(self.day_count),
            discrete_dividends=dividends.checked(self.discrete_dividends),
            quanto=quanto.checked(self.quanto),
        )

    def _doubt_shared(self) -> None:
        checks.warn_if_percent("rate", self.rates.values, 1)
        for asset in self.quantos:
            checks.warn_if_percent("a quanto's rate", self.own_rates[asset].values, 1)
        curves.doubt_days("the first dividend's time", [each.time for each in self.discrete_dividends])
        for drop in self.drops:
            if (drop.cash >= np.abs(self.spot)).any() and drop.cash.any():
                checks.doubt(f"a cash dividend of {drop.cash.max():g} at t = {drop.time:g} is more than a whole price")
            if drop.time == 0:
                checks.doubt(
                    "a dividend is dated today, so it is taken off the spot; today's quote may be without it already, "
                    "and then the dividend should be left out"
                )

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.valuation_date, self.day_count)

    @cached_property
    def rates(self) -> Forwards:
        return self.steps_of("rate", self.rate)

    @cached_property
    def quantos(self) -> dict[int, Quanto]:
        """Of the assets of other currencies."""
        return quanto.by_asset(self.quanto, len(self.spot), self.names)

    @cached_property
    def own_rates(self) -> list[Forwards]:
        """Of each asset's currency."""
        found = [self.rates] * len(self.spot)
        for asset, each in self.quantos.items():
            found[asset] = self.steps_of("a quanto's rate", each.rate)
        return found

    @cached_property
    def quanto_drifts(self) -> np.ndarray:
        """The yearly drift of each price's Brownian motion, as the contract's currency sees it."""
        drifts = np.zeros(len(self.spot))
        drifts[list(self.quantos)] = [-each.correlation * each.fx_vol for each in self.quantos.values()]
        return drifts

    @cached_property
    def own_yields(self) -> list[Forwards]:
        """Of a model that has the argument `dividend`: by how much less than `rates` each asset's forward grows."""
        found = self.forwards("dividend")
        for asset in self.quantos:
            found[asset] = found[asset].plus(1, self.rates).plus(-1, self.own_rates[asset])
        return found

    @cached_property
    def yields(self) -> list[Forwards] | None:
        """The same in the contract's currency; None if the model does not tell them, or they are random."""
        return self.own_yields if hasattr(self, "dividend") and not self.quanto_drifts.any() else None

    @cached_property
    def drops(self) -> list[Drop]:
        drops = dividends.drops(self.discrete_dividends, len(self.spot), self.names, self.calendar)
        return dividends.later(drops, self.elapsed)

    def until(self, maturity: float) -> Self:
        """As a contract of that maturity sees it: a dividend of its last day goes ex a moment before the end.

        So the payoff sees the price after it, and an American option may still be exercised just before.
        """
        if maturity <= MOMENT or not any(abs(drop.time - maturity) <= SAME_TIME for drop in self.drops):
            return self
        drops = [
            drop._replace(time=maturity - MOMENT) if abs(drop.time - maturity) <= SAME_TIME else drop
            for drop in self.drops
        ]
        model = copy.copy(self)
        checks.settle(model, drops=drops)
        return model

    def after_todays_dividends(self, prices: np.ndarray) -> np.ndarray:
        """Of (rows, assets) prices."""
        if not self.drops or self.drops[0].time > SAME_TIME:
            return prices
        return dividends.ex_dividend(np, prices, self.drops[0].kept, self.drops[0].cash)

    @cached_property
    def is_flat(self) -> bool:
        """Whether nothing changes with time."""
        return not self.drops and not len(self.pillars)

    @property
    def quotes(self) -> dict[int, Quotes]:
        """That each asset's vol is fitted to, where it is."""
        return {}

    @property
    def least_vols(self) -> np.ndarray:
        """Of a model that has a vol of its own: how far each asset's can fall."""
        return np.array([curves.least(vol) for vol in vars(self)["vol"]])

    @property
    def motions(self) -> int:
        """How many Brownian motions its `correlation` is of. Those of the prices come first."""
        return len(self.spot)

    @property
    def correlations(self) -> np.ndarray:
        return correlation.matrix(vars(self)["correlation"] or 0.0, self.motions)

    @property
    def has_independent_assets(self) -> bool:
        return correlation.is_identity(vars(self)["correlation"] or 0.0, self.motions)

    @cached_property
    def factor(self) -> np.ndarray | None:
        """The (motions, normals) loadings that give the correlation; None for the identity."""
        return None if self.has_independent_assets else correlation.factor(self.correlations)

    @cached_property
    def correlation_room(self) -> float:
        """How far all pairs of the assets' correlations can rise, and also fall, together."""
        return correlation.room(self.correlations, len(self.spot)) if len(self.spot) > 1 else 0.0

    @property
    def skews(self) -> np.ndarray:
        """By how much the variance of each log-price rises with it, within a time step."""
        return np.zeros(len(self.spot))

    @property
    def pillars(self) -> np.ndarray:
        """The times at which any of its curves steps."""
        yields = self.own_yields if hasattr(self, "dividend") else []
        return np.unique(np.concatenate([self.rates.ends, self.vol_times, *(each.ends for each in set(yields))]))

    @property
    def vol_times(self) -> np.ndarray:
        """Those at which its vols do."""
        return np.zeros(0)

    def turning_points(self, maturity: float) -> list[float]:
        """Times at which it may be best to exercise: dividends, and the largest steps of the rate and of the yields."""
        steps = [self.rates, *set(self.yields or ())]
        sizes = [pair for each in steps for pair in zip(np.abs(np.diff(each.values)), each.ends, strict=True)]
        largest = sorted((pair for pair in sizes if pair[0] and pair[1] < maturity), reverse=True)[
            :MOST_TURNING_PILLARS
        ]
        return [*(drop.time for drop in self.until(maturity).drops), *(float(time) for _, time in largest)]

    def steps_of(self, field: str, value: float | Curve) -> Forwards:
        return curves.forwards(field, value, self.calendar).later(self.elapsed)

    def forwards(self, name: str) -> list[Forwards]:
        """Of each asset's entry in one argument."""
        entries = checks.listed(getattr(self, name))
        found = {}
        for index, entry in enumerate(entries):
            if entry not in found:
                found[entry] = self.steps_of(self.field_of(name, index), entry)
        return [found[entry] for entry in entries]

    def field_of(self, name: str, asset: int) -> str:
        """As a message names one asset's entry in an argument."""
        return f"{name}[{asset}]" if len(self.spot) > 1 else name

    def changed(self, **arguments: Any) -> Self:
        """With other arguments, and without the warnings that the user has seen already."""
        with checks.without_doubts():
            return dataclasses.replace(self, **arguments)

    def shifted(self, **changes: Any) -> Self:
        """With these amounts added to its parameters: a number, or one for each asset. A curve moves in parallel."""

        def moved(value: Any, change: Any) -> Any:
            if isinstance(value, float | Curve):
                return curves.shifted(value, float(change), self.calendar)
            return [moved(*pair) for pair in zip(value, change, strict=True)]

        return self.changed(**{name: moved(getattr(self, name), change) for name, change in changes.items()})

    def _copy(self, **values: Any) -> Self:
        """With these arguments or attributes as they are, unchecked. What follows from them is derived again."""
        names = [each.name for each in dataclasses.fields(self)] + list(self.kept_by_copies)
        model = object.__new__(type(self))
        checks.settle(model, **{name: getattr(self, name) for name in names if name not in values} | values)
        return model

    def with_spots(self, spots: Sequence[float]) -> Self:
        """Under the same law from then on: a local vol stays the function of time and price that it was."""
        return self._copy(spot=tuple(spots))

    @property
    def law(self) -> tuple[Any, ...]:
        """All that decides how its prices move, from whatever spots."""
        arguments = (getattr(self, each.name) for each in dataclasses.fields(self) if each.name != "spot")
        return type(self), len(self.spot), self.elapsed, *arguments

    def later(self, years: float) -> Self:
        """On a later day, with the same spots. Curves, dividends and a local vol keep their dates."""
        return self._copy(elapsed=self.elapsed + years)

    def _moved_correlations(self, change: float) -> np.ndarray:
        return self.correlations + change * correlation.pairs(self.motions, len(self.spot))

    def has_room_for_correlations(self, change: float) -> bool:
        return bool(np.linalg.eigvalsh(self._moved_correlations(change))[0] >= -correlation.ROUNDING)

    def with_correlations_moved(self, change: float) -> Self:
        """Of all pairs of assets, on paths that are as near as can be to its own."""
        if not self.has_room_for_correlations(change):
            raise InputError("the correlations would then be no valid ones; move them less")
        moved = self._moved_correlations(change)
        model = self._copy(correlation=tuple(map(tuple, moved.tolist())), factor=correlation.factor(moved))
        return model.driven_like(self)

    def driven_like(self, other: "Model") -> Self:
        """With its normals turned, so that the same ones give both models nearly the same Brownian motions."""
        if self.motions != other.motions or np.array_equal(self.correlations, other.correlations):
            return self
        own, target = (np.eye(self.motions) if each.factor is None else each.factor for each in (self, other))
        return self._copy(factor=correlation.turned(own, target))


def check_spots(spots: Sequence[float]) -> None:
    if min(spots) * checks.MAX_SPOT_RATIO < max(spots):
        raise InputError(
            f"spot runs from {min(spots):g} to {max(spots):g}, over the limit of a factor {checks.MAX_SPOT_RATIO:g}"
        )


def doubt_yields(yields: Sequence[Forwards]) -> None:
    largest = max((value for each in yields for value in each.values), key=abs)
    if largest < 0:
        checks.warn_if_percent("dividend", [largest], 1)
    elif largest >= CASH_LIKE_YIELD:
        checks.doubt(
            f"dividend = {largest:g} is understood as a yield of {largest:.0%} a year; did you mean "
            f"{checks.as_fraction(largest)}? An amount of cash belongs in discrete_dividends"
        )


def check_range(maturity: float, **yearly_moves: Any) -> None:
    """Refuse vols and rates that would carry prices beyond the range of floating point."""
    for name, values in yearly_moves.items():
        largest = float(np.max(np.abs(values)))
        is_rate = name in ("rate", "dividend")
        if largest * (maturity if is_rate else 6 * maturity**0.5) > checks.MAX_LOG_MOVE:
            raise InputError(
                f"{name} = {largest:g} over {maturity:g} years moves prices by more than e^{checks.MAX_LOG_MOVE:g}; "
                f"it is a fraction, so did you mean {checks.as_fraction(largest)}? Times are in years"
            )


def means(steps: Sequence[Forwards], start: float, end: float) -> np.ndarray:
    """Of each step function between two times; or its value just after them, if they are the same."""

    def mean(each: Forwards) -> float:
        if end == start or not len(each.ends):
            return float(each.at(start))
        return float(np.diff(each.integral(np.array([start, end])))[0] / (end - start))

    found = {each: mean(each) for each in set(steps)}
    return np.array([found[each] for each in steps])
