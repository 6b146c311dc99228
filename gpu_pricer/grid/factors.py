"""A contract as a function of one or two Brownian factors."""

import math
from collections.abc import Collection
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backends.specs import GEOMETRIC
from ..contracts.payoffs import Payoff
from ..contracts.terms import Terms, discounts, payment_discounts
from ..errors import InputError
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..models.dividends import Drop
from ..times import SAME_TIME

REACH = 6.5  # of the grid, in standard deviations over the life
TURN = 0.4  # radians. A turn by an odd angle keeps kinks from running along the grid, where their errors would add up
LEAST_PRICE = 1e-5  # of the spot: as far as the grid follows a price that cash dividends take towards 0
LEAST_CENTRE = 0.05  # and as far as one dividend takes its centre
WIDEST = 40.0
LEAST_DEVIATION = 0.01


class Step(NamedTuple):
    """Of the log-prices, between two times with no discrete dividend."""

    years: float
    drift: np.ndarray
    covariance: np.ndarray
    discount: float


class Moment(NamedTuple):
    """A time at which the lattice stops, and the step that leads there. `centre` is before any dividend."""

    time: float
    step: Step
    centre: np.ndarray
    drop: Drop | None
    may_exercise: bool
    worth: float  # then, of 1 that falls due then and may be paid later


class Factors:
    """The log-prices are a centre that moves with time, plus `loadings` times factors of variance 1 over the life.

    Under a plain payoff, `pay` is that of (rows, assets) prices, and a geometric mean is taken as one asset. `now` is
    the time from which it is valued, which theta moves.
    """

    def __init__(self, terms: Terms, model: Model, now: float = 0.0) -> None:
        if not isinstance(model, BlackScholes):
            raise InputError("method grid takes only Black-Scholes. Use method regression")
        model.check_range(terms.maturity)
        model = model.until(terms.maturity)
        self.terms, self.model = terms, model
        self.now = now
        self.drops = [drop for drop in model.drops if drop.time < terms.maturity - SAME_TIME]
        self._mix: np.ndarray | None = None
        self.pay = payoff = terms.payoff
        pays_cash = any(drop.cash.any() for drop in self.drops)
        if isinstance(payoff, Payoff) and payoff.shape == GEOMETRIC and not pays_cash:
            self._mix = payoff.asset_weights(len(model.spot))[None]
            self.pay = lambda prices: payoff.sign * (prices[:, 0] - payoff.strike)
        variances, directions = np.linalg.eigh(self.step(0, terms.maturity).covariance)
        count = max(int((variances > 1e-10 * variances[-1]).sum()), 1)
        if count > 2 or (pays_cash and count < np.count_nonzero(model.between(0, terms.maturity).vol)):
            raise InputError(
                f"method grid takes one or two factors, and a factor for each asset that may pay cash; this has "
                f"{count} for {len(model.spot)} assets. Use method regression"
            )
        directions = directions[:, -count:] * np.where(directions[-1:, -count:] < 0, -1, 1)
        turn = np.array([[np.cos(TURN), -np.sin(TURN)], [np.sin(TURN), np.cos(TURN)]]) if count == 2 else np.eye(1)
        self.loadings = directions * np.sqrt(np.maximum(variances[-count:], 1e-24)) @ turn
        self.to_factors = np.linalg.pinv(self.loadings)
        self.count = count

    @property
    def spans_the_assets(self) -> bool:
        """Whether a slight move of any spot, or of the time, is a slight move of the factors."""
        least = max(LEAST_DEVIATION, np.abs(self.step(0, self.terms.maturity).drift).max() / 10)
        return self.count == len(self.loadings) and np.linalg.svd(self.loadings)[1][-1] > least

    def mixed(self, of_assets: np.ndarray) -> np.ndarray:
        return of_assets if self._mix is None else self._mix @ of_assets

    @property
    def start(self) -> np.ndarray:
        return self.mixed(np.log(self.model.spot))

    def after(self, drop: Drop, logs: np.ndarray, least: float = LEAST_CENTRE) -> np.ndarray:
        """Log-prices, with the assets on the last axis, after a dividend that leaves the share `least` or more."""
        kept = logs + self.mixed(np.log(drop.kept))
        return kept + np.log(np.maximum(1 - drop.cash * np.exp(-kept), least)) if drop.cash.any() else kept

    @property
    def todays_drop(self) -> Drop | None:
        return self.drops[0] if self.drops and self.drops[0].time <= SAME_TIME else None

    def moments(self, times: np.ndarray, dates: Collection[float] = ()) -> list[Moment]:
        """At these times after today, and at the dividends. Exercise is allowed on the `dates` among them."""
        drops = {nearest(drop.time, times): drop for drop in self.drops if drop.time > SAME_TIME}
        centre = self.after(self.todays_drop, self.start) if self.todays_drop else self.start
        moments = []
        ends = np.union1d(times, list(drops))
        program = self.terms.program
        worths = payment_discounts(program, self.model, ends) / discounts(program, self.model, ends)
        for (start, end), worth in zip(pairwise([self.now, *ends.tolist()]), worths.tolist(), strict=True):
            step = self.step(start, end)
            drop = drops.get(end)
            moments.append(Moment(end, step, centre + step.drift, drop, end in dates, worth))
            centre = self.after(drop, moments[-1].centre) if drop else moments[-1].centre
        return moments

    def step(self, start: float, end: float) -> Step:
        drift, covariance, rate = self._flat or self._yearly(start, end)
        years = end - start
        spread = self.terms.program.settlement.credit_spread
        return Step(years, drift * years, covariance * years, math.exp(-(rate + spread) * years))

    def _yearly(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray, float]:
        market = self.model.between(start, end, with_fractions=False)
        covariance = (
            market.covariance if self._mix is None else self._mix @ market.covariance_with(self._mix[0])[:, None]
        )
        return self.mixed(market.drift), covariance, market.rate

    @cached_property
    def _flat(self) -> tuple[np.ndarray, np.ndarray, float] | None:
        return None if self.model.has_curves else self._yearly(0, 0)

    @property
    def reach(self) -> float:
        """Calls weigh the upper tail, and cash dividends stretch the lower one."""
        deviations = np.linalg.norm(self.loadings, axis=1)
        reach = REACH + deviations.max()
        cash = sum(drop.cash for drop in self.drops)
        if np.any(cash):
            lowest = np.maximum(np.exp(-(REACH - 1) * deviations) - cash / np.array(self.model.spot), LEAST_PRICE)
            is_random = deviations > 1e-6
            reach = max(reach, np.max(-np.log(lowest[is_random]) / deviations[is_random], initial=0) + 1)
        return float(min(reach, WIDEST))


def nearest(time: float, times: np.ndarray) -> float:
    """One of the sorted times that differs from this one only by rounding, or else this one."""
    found = float(times[min(int(np.searchsorted(times, time - SAME_TIME)), len(times) - 1)])
    return found if abs(found - time) <= SAME_TIME else time
