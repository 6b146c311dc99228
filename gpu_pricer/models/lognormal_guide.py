"""The guide and the control of each built-in payoff under Black-Scholes."""

import numpy as np

from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.numpy_backend.claims import european
from ..backends.specs import Array, Claim
from ..contracts.payoffs import Payoff
from . import formulas
from .base import Guide
from .formulas import Market


class LognormalGuide(Guide):
    claim: Claim

    def __init__(self, backend: Backend, market: Market, payoff: Payoff, times: np.ndarray) -> None:
        super().__init__(backend)
        self._times = times
        assets, strike = len(market.start), payoff.strike / market.unit
        weights = payoff.asset_weights(assets)
        self._twin: tuple[Array, Array, Array] | None = None
        if payoff.shape == s.LINEAR:
            self.name = "half-space claim"
            claim = control = formulas.linear_claim(market, payoff.sign, strike, weights, times[-1])
            varied = [bool(np.ptp(row) > 1e-12) for row in claim.table[s.TRAIT_B :]]
            self.active_features = (True, True, assets > 1, varied[0] and assets > 2, varied[1] and assets > 2)
        elif payoff.shape == s.GEOMETRIC or assets == 1:
            self.name, self.is_european = "European value", True
            claim = control = formulas.geometric_claim(market, payoff.sign, strike, weights)
            self.active_features = (True, True, False, False, False)
        else:
            claim, control = self._extreme(market, payoff, strike)
            self.active_features = (True, True, True, assets > 2, bool(np.ptp(claim.table[s.TRAIT_A])))
        self.mean = float(european(formulas.refined(control), market.start[:, None], times[-1:])[0])
        self.work = 8 + (assets + 1) * (2 + claim.nodes.shape[1] * 0.7)
        self.claim = self._upload(claim)
        if not self.is_control:
            self._control, self._device_times = self._upload(control), backend.asarray(times, np.float64)

    def _extreme(self, market: Market, payoff: Payoff, strike: float) -> tuple[Claim, Claim]:
        common, own, exact = formulas.common_covariance(market)
        claim, error = formulas.extreme_claim(market, payoff.shape, payoff.sign, strike, common, own, self._times)
        accurate = error <= formulas.QUADRATURE_ERROR
        if exact and accurate:
            self.name, self.is_european = "European value", True
            return claim, claim
        self.is_floor = self.is_control = False
        control, claim = claim, claim if exact or len(own) == 2 else formulas.with_pairs(claim, market)
        if accurate and market.has_density and market.loadings is not None:
            # The twin assets are the linear image of the real ones that has the common covariance and lies nearest
            # to them (orthogonal Procrustes). The formula is exact for the twins, so it is a true martingale.
            values, vectors = np.linalg.eigh(common + np.diag(own**2))
            wanted = vectors * np.sqrt(np.maximum(values, 0))
            left, _, right = np.linalg.svd(wanted.T @ market.loadings)
            image = wanted @ left @ right @ market.whitening
            if np.abs(image).max() < 100:  # beyond that it would magnify the rounding of float32 states
                rest = np.eye(len(own)) - image
                parts = image, (rest @ market.start)[:, None], (rest @ market.drift)[:, None]
                self.name = "European value of twin assets"
                self._twin = (
                    self.backend.asarray(parts[0]),
                    self.backend.asarray(parts[1]),
                    self.backend.asarray(parts[2]),
                )
                return claim, control
        self.name = "half-space claim on the mean price"
        mean = np.full(len(own), 1 / len(own))
        return claim, formulas.linear_claim(market, payoff.sign, strike, mean, self._times[-1])

    def _upload(self, claim: Claim) -> Claim:
        asarray = self.backend.asarray
        return Claim(claim.shape, asarray(claim.exact, np.float64), *map(asarray, claim[2:]))

    def value(self, date: int, state: Array) -> Array:
        left = self.backend.xp.full(state.shape[1], self._times[-1] - self._times[date], self.backend.dtype)
        return self.backend.european(self.claim, state, left).astype(np.float64)

    def control(self, dates: Array, state: Array) -> Array:
        asarray, now = self.backend.asarray, self._device_times[dates]
        if self._twin is not None:
            image, shift, drift = self._twin
            state = image @ state + shift + drift * asarray(now)
        return self.backend.european(self._control, state, asarray(float(self._times[-1]) - now)).astype(np.float64)
