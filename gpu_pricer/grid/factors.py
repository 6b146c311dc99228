"""A contract as a function of one or two Brownian factors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backends.specs import GEOMETRIC
from ..contracts.payoffs import Payoff
from ..contracts.terms import Contract, Terms
from ..errors import InputError
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..problems.problem import terms_of
from ..times import SAME_TIME

REACH = 6.5  # of the grid, in standard deviations over the life
TURN = 0.4  # radians. A turn by an odd angle keeps kinks from running along the grid, where their errors would add up
LEAST_PRICE = 1e-5  # of the spot: as far as the grid follows a price that cash dividends take towards 0
WIDEST = 40.0


class Factors:
    """The log-prices are a centre that moves with time, plus `loadings` times factors of variance 1 over the life.

    A geometric mean is taken as one asset. `now` is the time from which it is valued, which theta moves.
    """

    def __init__(self, terms: Terms, model: Model, now: float = 0.0) -> None:
        if not isinstance(model, BlackScholes) or terms.payoff is None:
            raise InputError("method grid takes only Black-Scholes, and payoffs that do not depend on the path")
        model.check_range(terms.maturity)
        model = model.until(terms.maturity)
        self.terms, self.model, self.now = terms, model, now
        self.payoff = payoff = terms.payoff
        self.drops = [drop for drop in model.drops if drop.time < terms.maturity - SAME_TIME]
        self._mix: np.ndarray | None = None
        self.pay: Callable[[np.ndarray], np.ndarray] = payoff
        pays_cash = any(drop.cash.any() for drop in self.drops)
        if isinstance(payoff, Payoff) and payoff.shape == GEOMETRIC and not pays_cash:
            self._mix = payoff.asset_weights(len(model.spot))[None]
            self.pay = lambda prices: payoff.sign * (prices[:, 0] - payoff.strike)
        variances, directions = np.linalg.eigh(self.moments(now, terms.maturity)[1])
        count = max(int((variances > 1e-10 * variances[-1]).sum()), 1)
        if count > 2 or (pays_cash and count < np.count_nonzero(model.between(0, terms.maturity).vol)):
            raise InputError(
                f"method grid takes one or two factors, and a factor for each asset that may pay cash; this has "
                f"{count} for {len(model.spot)} assets. Use method regression"
            )
        directions = directions[:, -count:] * np.where(directions[-1:, -count:] < 0, -1, 1)
        turn = np.array([[np.cos(TURN), -np.sin(TURN)], [np.sin(TURN), np.cos(TURN)]]) if count == 2 else np.eye(1)
        self.loadings = directions * np.sqrt(np.maximum(variances[-count:], 1e-24)) @ turn
        self.to_factors, self.count = np.linalg.pinv(self.loadings), count

    def mixed(self, of_assets: np.ndarray) -> np.ndarray:
        return of_assets if self._mix is None else self._mix @ of_assets

    @property
    def start(self) -> np.ndarray:
        return self.mixed(np.log(self.model.spot))

    def moments(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The log-prices' drift and covariance between two times with no discrete dividend, and the discount factor."""
        yearly = self._flat or self._yearly(start, end)
        return yearly[0] * (end - start), yearly[1] * (end - start), float(np.exp(-yearly[2] * (end - start)))

    def _yearly(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray, float]:
        market = self.model.between(start, end, with_fractions=False)
        covariance = (
            market.covariance if self._mix is None else self._mix @ market.covariance_with(self._mix[0])[:, None]
        )
        return self.mixed(market.drift), covariance, market.rate

    @cached_property
    def _flat(self) -> tuple[np.ndarray, np.ndarray, float] | None:
        return None if self.model.has_curves else self._yearly(0, 0)

    @cached_property
    def turning_points(self) -> list[float]:
        return self.model.turning_points(self.terms.maturity)

    @property
    def reach(self) -> float:
        """Calls weigh the upper tail, and cash dividends stretch the lower one."""
        deviations = np.linalg.norm(self.loadings, axis=1)
        reach, cash = REACH + deviations.max(), sum(drop.cash for drop in self.drops)
        if np.any(cash):
            lowest = np.maximum(np.exp(-(REACH - 1) * deviations) - cash / np.array(self.model.spot), LEAST_PRICE)
            is_random = deviations > 1e-6
            reach = max(reach, np.max(-np.log(lowest[is_random]) / deviations[is_random], initial=0) + 1)
        return float(min(reach, WIDEST))


def applies(option: Contract, model: Model) -> bool:
    """Whether method grid can price the contract."""
    return takes(terms_of(option, model), model)


def takes(terms: Terms, model: Model) -> bool:
    try:
        return terms.maturity > 0 and bool(Factors(terms, model))
    except InputError:
        return False
