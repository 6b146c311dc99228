"""The guide and the control of each built-in payoff under Black-Scholes."""

import math
from functools import cached_property

import numpy as np

from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.numpy_backend.claims import european
from ..backends.specs import Array, Claim
from ..contracts.payoffs import Payoff
from . import formulas
from .base import Guide
from .formulas import Market

FAINTEST = 15  # a bound on the exponent that keeps products clear of slow subnormal numbers


class LognormalGuide(Guide):
    claim: Claim
    maturities_vary = True

    def __init__(self, backend: Backend, market: Market, payoff: Payoff, times: np.ndarray) -> None:
        super().__init__(backend)
        self._times, self._market = times, market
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
        alike = not (np.ptp(market.vol) or np.ptp(market.carry)) and self.is_european
        self.blurs_assets = assets > 2 and claim.shape != s.GEOMETRIC and not alike
        self.work = 8 + (assets + 1) * (2 + claim.nodes.shape[1] * 0.7)
        self.claim, self._host_control = self._upload(claim), control
        self.mean = self.mean_at(-1)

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

    @cached_property
    def _control(self) -> tuple[Claim, Array]:
        return self._upload(self._host_control), self.backend.asarray(self._times, np.float64)

    def control(self, dates: Array, state: Array, maturity: int = -1) -> Array:
        asarray, (claim, times) = self.backend.asarray, self._control
        now = times[dates]
        if self._twin is not None:
            image, shift, drift = self._twin
            state = image @ state + shift + drift * asarray(now)
        return self.backend.european(claim, state, asarray(float(self._times[maturity]) - now)).astype(np.float64)

    def mean_at(self, maturity: int) -> float:
        start = self._market.start[:, None]
        return float(european(formulas.refined(self._host_control), start, self._times[[maturity]])[0])

    @cached_property
    def _covariance(self) -> tuple[Array, float]:
        """The matrix, and the root mean square vol of the ratio of two prices."""
        market, matrix = self._market, self._market.covariance
        return self.backend.asarray(matrix), math.sqrt(max(2 * (np.mean(market.vol**2) - matrix.mean()), s.TINY))

    def asset_terms(self, date: int, state: Array) -> Array:
        """For a max or min: rough chances that each asset leads, and the variance of a basket with those weights.

        They come twice: for the next date and for maturity.
        """
        if self.claim.shape not in (s.MAXIMUM, s.MINIMUM):
            return super().asset_terms(date, state)
        xp, (covariance, vol) = self.backend.xp, self._covariance
        gaps = state - state.max(axis=0) if self.claim.shape == s.MAXIMUM else state.min(axis=0) - state
        rows = []
        for years in self._times[[date + 1, -1]] - self._times[date]:
            shares = xp.exp(xp.maximum(gaps * (1 / (formulas.THREAT_WIDTH * vol * math.sqrt(years))), -FAINTEST))
            shares /= shares.sum(axis=0)
            rows += [shares, (shares * (covariance @ shares)).sum(axis=0)[None]]
        return xp.concatenate(rows).astype(np.float64)
