"""The control of each built-in payoff under Black-Scholes."""

import numpy as np

from .. import work
from ..backends import specs as s
from ..backends.numpy_backend.formulas import european
from ..backends.specs import Array, Formula, Stopped
from ..contracts.features import Observation
from ..contracts.payoffs import Payoff
from ..models.lognormal import LognormalDynamics
from ..models.market import Market
from . import formulas
from .base import Control

LARGEST_IMAGE = 100  # a linear map with larger entries would magnify the rounding of float32 states


def lognormal_control(payoff: Payoff, dynamics: LognormalDynamics) -> Control:
    market, times, assets = dynamics.market, dynamics.times, len(dynamics.start)
    shape, sign, strike = payoff.shape_on(assets), payoff.sign, payoff.strike / market.unit
    weights = payoff.asset_weights(assets)
    if shape == s.LINEAR:
        return HalfSpaceControl(dynamics, formulas.half_space(market, sign, strike, weights, times[-1]))
    if shape == s.GEOMETRIC:
        return EuropeanControl(dynamics, formulas.geometric(market, sign, strike, weights))
    formula, error = formulas.extreme(market, shape, sign, strike, times)
    markets = dynamics.remaining
    if len(markets) > 1:  # the quadrature must also suit the vols of the last step
        late, late_error = formulas.extreme(markets[-2], shape, sign, strike, times)
        formula = formula._replace(nodes=max(formula.nodes, late.nodes, key=np.size))
        error = max(error, late_error)
    accurate = error <= formulas.QUADRATURE_ERROR
    if accurate and all(each.common_covariance.is_exact for each in markets):
        return EuropeanControl(dynamics, formula)
    if accurate and not len(dynamics.model.vol_pillars) and (image := _nearest_common_image(market)) is not None:
        return ProxyControl(dynamics, formula, formula, image)
    return ProxyControl(dynamics, formula, formulas.half_space(market, sign, strike, weights, times[-1]), None)


def _for_each_date(dynamics: LognormalDynamics, formula: Formula) -> Formula:
    _, terms, tables, _ = zip(*(formulas.under(formula, market) for market in dynamics.remaining), strict=True)
    return Formula(formula.shape, *map(dynamics.backend.asarray, (terms, tables, formula.nodes)))


class FormulaControl(Control):
    """The baseline is one formula, and the martingale is the same one unless another is given."""

    formula: Formula

    def __init__(self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula | None = None) -> None:
        super().__init__(dynamics)
        self._market, self._host_martingale = dynamics.market, martingale or baseline
        self.formula = _for_each_date(dynamics, baseline)
        self._martingale = self.formula if martingale is None else _for_each_date(dynamics, martingale)
        self._times, self.can_end_early = self.backend.asarray(self.times, np.float64), dynamics.model.is_flat
        per_asset = work.FORMULA_PER_ASSET + work.QUADRATURE_NODE * baseline.nodes.shape[1]
        self.work = work.FORMULA + (len(dynamics.start) + 1) * per_asset
        self.mean = self.mean_at(-1)

    def baseline(self, date: int, observed: Observation) -> Array:
        return self.backend.european(self.formula.at(date), observed.state, float(self.times[-1] - self.times[date]))

    def ending_at(self, maturity: int, dates: Array, state: Array) -> Array:
        """The martingale of an option that ends at the date `maturity`, at each path's own date."""
        backend, end = self.backend, float(self.times[maturity])
        if self.can_end_early:
            return backend.european(self._martingale.at(0), state, backend.asarray(end - self._times[dates]))
        values = backend.xp.empty(len(dates))
        for date in np.unique(backend.to_host(dates)).tolist():  # under curves each date has constants of its own
            own = backend.xp.flatnonzero(dates == date)
            left = end - float(self.times[date])
            values[own] = backend.european(self._martingale.at(date), state.take(own, axis=1), left)
        return values

    def mean_at(self, maturity: int) -> float:
        """The mean of that martingale, discounted."""
        start = self._market.start[:, None]
        return float(european(formulas.refined(self._host_martingale), start, self.times[[maturity]])[0])


class HalfSpaceControl(FormulaControl):
    """For a basket or a spread: the value of being paid its moneyness on one side of a plane."""

    name = "half-space claim"


class EuropeanControl(FormulaControl):
    """The value of the same option, if it could be exercised at maturity alone."""

    name = "European value"

    def __init__(self, dynamics: LognormalDynamics, formula: Formula) -> None:
        super().__init__(dynamics, formula)
        self.european_value = self.mean

    def baseline(self, date: int, observed: Observation) -> Array:
        return observed.payoff if date == len(self.times) - 1 else super().baseline(date, observed)


class ProxyControl(FormulaControl):
    """For a max or min whose formula is only approximate. That is the baseline, and the martingale is a proxy's.

    The proxy is the same option on twin assets, a linear `image` of the real ones for which the formula is exact. With
    no image it is a half-space claim on the mean price.
    """

    is_floor = False

    def __init__(
        self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula, image: np.ndarray | None
    ) -> None:
        super().__init__(dynamics, baseline, martingale)
        self.name = "half-space claim on the mean price" if image is None else "European value of twin assets"
        self.work_at_stop, self._to_twins = self.work, None
        self._discounts = self.backend.asarray(np.exp(-dynamics.model.rates.integral(self.times)), np.float64)
        if image is not None:
            shifts = (np.eye(len(image)) - image) @ dynamics.mean_states
            self._to_twins = self.backend.asarray(image), self.backend.asarray(shifts)

    def ending_at(self, maturity: int, dates: Array, state: Array) -> Array:
        if self._to_twins is not None:
            image, shifts = self._to_twins
            state = image @ state + shifts.take(dates, axis=1)
        return super().ending_at(maturity, dates, state)

    def martingale(self, date: int, observed: Observation) -> Array:
        return self.ending_at(-1, self.backend.xp.full(len(observed), date, np.int32), observed.state)

    def at_stops(self, stopped: Stopped) -> Array:
        return self.ending_at(-1, stopped.date, stopped.state) * self._discounts[stopped.date]


def _nearest_common_image(market: Market) -> np.ndarray | None:
    """The linear map of the log-prices that gives them the common covariance and moves them least.

    This is the orthogonal Procrustes problem. None where the correlation is singular, or nearly so.
    """
    if market.loadings is None or not market.has_density:
        return None
    common, own_vol, _ = market.common_covariance
    values, vectors = np.linalg.eigh(common + np.diag(own_vol**2))
    wanted = vectors * np.sqrt(np.maximum(values, 0))
    left, _, right = np.linalg.svd(wanted.T @ market.loadings)
    image = wanted @ left @ right @ market.whitening
    return image if np.abs(image).max() < LARGEST_IMAGE else None
