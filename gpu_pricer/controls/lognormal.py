"""The control of each built-in payoff under Black-Scholes."""

import numpy as np

from .. import work
from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.numpy_backend.formulas import european
from ..backends.specs import Array, Formula, Stopped
from ..contracts.features import Observation
from ..contracts.payoffs import Payoff
from ..models.black_scholes import LognormalDynamics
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
    accurate = error <= formulas.QUADRATURE_ERROR
    if accurate and market.common_covariance.is_exact:
        return EuropeanControl(dynamics, formula)
    if accurate and (image := _nearest_common_image(market)) is not None:
        return ProxyControl(dynamics, formula, formula, image)
    return ProxyControl(dynamics, formula, formulas.half_space(market, sign, strike, weights, times[-1]), None)


def _uploaded(backend: Backend, formula: Formula) -> Formula:
    return Formula(formula.shape, *map(backend.asarray, formula[1:]))


class FormulaControl(Control):
    """The baseline is one formula, and the martingale is the same one unless another is given."""

    formula: Formula

    def __init__(self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula | None = None) -> None:
        super().__init__(dynamics)
        self._market, self._host_martingale = dynamics.market, martingale or baseline
        self.formula = _uploaded(self.backend, baseline)
        self._martingale = self.formula if martingale is None else _uploaded(self.backend, martingale)
        self._times = self.backend.asarray(self.times, np.float64)
        per_asset = work.FORMULA_PER_ASSET + work.QUADRATURE_NODE * baseline.nodes.shape[1]
        self.work = work.FORMULA + (len(dynamics.start) + 1) * per_asset
        self.mean = self.mean_at(-1)

    def baseline(self, date: int, observed: Observation) -> Array:
        return self.backend.european(self.formula, observed.state, float(self.times[-1] - self.times[date]))

    def ending_at(self, maturity: int, dates: Array, state: Array) -> Array:
        """The martingale of an option that ends at the date `maturity`, at each path's own date."""
        left = self.backend.asarray(float(self.times[maturity]) - self._times[dates])
        return self.backend.european(self._martingale, state, left)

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
        self._discounts = self.backend.asarray(np.exp(-self._market.rate * self.times), np.float64)
        if image is not None:
            rest = np.eye(len(image)) - image
            parts = image, (rest @ self._market.start)[:, None], (rest @ self._market.drift)[:, None]
            self._to_twins = [self.backend.asarray(part) for part in parts]

    def ending_at(self, maturity: int, dates: Array, state: Array) -> Array:
        if self._to_twins is not None:
            image, shift, drift = self._to_twins
            state = image @ state + shift + drift * self.backend.asarray(self._times[dates])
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
