"""The constants of the European formulas under Black-Scholes. The backends evaluate them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..backends import specs as s
from ..backends.numpy_backend.claims import european
from ..backends.specs import Claim

QUADRATURE_ERROR = 1e-6  # the most allowed, as a share of the value plus the strike
NODE_COUNTS = (12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192, 256)
GRADINGS = (1.5, 3.5)
REFERENCE_REACH = 8.5
TRIAL_STATES = 64
THREAT_WIDTH = 0.5  # a rival counts e times less for each gap of this many deviations of its ratio to the leader
LOG_OF_ZERO = -60.0


@dataclass(frozen=True, eq=False)
class Market:
    """A Black-Scholes model as arrays. `loadings` is None for independent assets."""

    unit: float
    start: np.ndarray
    rate: float
    carry: np.ndarray
    vol: np.ndarray
    loadings: np.ndarray | None

    @property
    def drift(self) -> np.ndarray:
        return self.carry - self.vol**2 / 2

    @property
    def inverse_vol(self) -> np.ndarray:
        return np.divide(1, self.vol, out=np.zeros_like(self.vol), where=self.vol > 0)

    @property
    def has_density(self) -> bool:
        return bool(self.vol.all()) and (self.loadings is None or self.loadings.shape[1] == len(self.vol))

    @cached_property
    def whitening(self) -> np.ndarray:
        """Maps moves of the log-prices to the independent factors that caused them."""
        return np.diag(self.inverse_vol) if self.loadings is None else np.linalg.pinv(self.loadings, 1e-9)

    @property
    def covariance(self) -> np.ndarray:
        """The yearly covariances of the log-prices."""
        return np.diag(self.vol**2) if self.loadings is None else self.loadings @ self.loadings.T

    def covariance_with(self, weights: np.ndarray) -> np.ndarray:
        """Each log-price's yearly covariance with a combination of them."""
        return self.vol**2 * weights if self.loadings is None else self.loadings @ (weights @ self.loadings)


def _claim(market: Market, shape: int, sign: int, strike: float, weights: np.ndarray) -> Claim:
    """A claim with the entries that all shapes share."""
    terms, table = np.zeros(7), np.zeros((9, len(weights)))
    terms[[s.SIGN, s.STRIKE, s.RATE]] = sign, strike, market.rate
    terms[s.THRESHOLD] = np.log(strike) if strike > 0 else LOG_OF_ZERO
    table[[s.WEIGHT, s.DRIFT, s.CARRY]] = weights, market.drift, market.carry
    return Claim(shape, np.concatenate([[sign, strike], weights]), terms, table, np.zeros((2, 0)), np.zeros((0, 0)))


def geometric_claim(market: Market, sign: int, strike: float, weights: np.ndarray) -> Claim:
    """Black's formula on the geometric mean, which is log-normal."""
    claim = _claim(market, s.GEOMETRIC, sign, strike, weights)
    claim.table[s.DIRECTION] = weights
    claim.terms[s.COMMON_VOL] = np.sqrt(max(weights @ market.covariance_with(weights), 0))
    return claim


def linear_claim(market: Market, sign: int, strike: float, weights: np.ndarray, maturity: float) -> Claim:
    """The claim that pays sign * (basket - strike) on a half-space of the final log-prices.

    Its value is exact, and at most the option's. The half-space is put tangent to the exercise surface at its
    likeliest point, as Curran (1994) and Bjerksund and Stensland (2014) do for baskets and for spreads.
    """
    claim = _claim(market, s.LINEAR, sign, strike, weights)
    forwards, root = weights * np.exp(market.start + market.carry * maturity), np.sqrt(maturity)
    scores, parts = np.linspace(-8, 8, 321), forwards
    for _ in range(4):
        direction = parts / np.abs(parts).sum()
        covariance = market.covariance_with(direction)
        vol = np.sqrt(max(direction @ covariance, 0))
        loading = covariance / max(vol, 1e-9)
        given_score = forwards * np.exp(np.outer(scores, loading * root) - (loading * root) ** 2 / 2)
        basket = given_score.sum(axis=1) - strike
        best = int(np.argmin(np.cumsum(basket * np.exp(-(scores**2) / 2))))
        score = np.interp(0, basket[best : best + 2], scores[best : best + 2])
        parts = given_score[best]
    centre = direction @ (market.start + market.drift * maturity)
    # With no variance the score says only on which side of the strike the basket ends.
    claim.terms[[s.COMMON_VOL, s.THRESHOLD]] = vol, centre + score * max(vol * root, 1e-3 * (vol < 1e-9))
    claim.table[[s.DIRECTION, s.OWN_VOL]] = direction, loading
    claim.table[s.TRAIT_A :] = market.vol**2, market.carry - market.carry.mean(), loading - loading.mean()
    return claim


def common_covariance(market: Market) -> tuple[float, np.ndarray, bool]:
    """The nearest covariance of the form c + diag(own^2), as (c, own, whether it is the market's own)."""
    if market.loadings is None:
        return 0.0, market.vol, True
    covariance, variances = market.covariance, market.vol**2
    pairs = ~np.eye(len(variances), dtype=bool)
    weights = np.outer(market.vol, market.vol)[pairs] + s.TINY  # volatile assets lead most often
    common, rounding = max(float(np.average(covariance[pairs], weights=weights)), 0), 1e-9 * variances.max()
    if np.abs(covariance[pairs] - common).max() <= rounding and common <= variances.min() + rounding:
        return common, np.sqrt(np.where(variances - common > rounding, variances - common, 0)), True
    return common, np.sqrt(np.maximum(variances - common, 0.05 * variances)), False


def with_pairs(claim: Claim, market: Market) -> Claim:
    """The claim with features that know each pair's correlation, which its formula does not."""
    squares = np.add.outer(market.vol**2, market.vol**2) - 2 * market.covariance
    terms = claim.terms.copy()
    terms[s.GAP_VOL] = THREAT_WIDTH
    return claim._replace(terms=terms, pairs=np.sqrt(np.where(squares > 1e-12, squares, 0)))


@cache
def _nodes(count: int, grading: float) -> np.ndarray:
    """Gauss-Legendre on [0, 1], crowded towards 0, where assets of low vol put their steep edges."""
    from scipy.special import roots_legendre

    points, weights = np.polynomial.legendre.leggauss(count) if count < 100 else roots_legendre(count)
    u = grading * (points + 1) / 2
    return np.array([np.sinh(u), weights / 2 * grading * np.cosh(u)]) / np.sinh(grading)


def refined(claim: Claim, count: int = 1024) -> Claim:
    """The same claim with a quadrature whose error is negligible."""
    if claim.shape not in (s.MAXIMUM, s.MINIMUM):
        return claim
    terms = claim.terms.copy()
    terms[s.REACH] = REFERENCE_REACH
    return claim._replace(terms=terms, nodes=_nodes(count, GRADINGS[-1]))


def extreme_claim(
    market: Market, shape: int, sign: int, strike: float, common: float, own: np.ndarray, times: np.ndarray
) -> tuple[Claim, float]:
    """An option on the largest or smallest price under a common covariance, and the error of its quadrature.

    It takes the fewest nodes that match a far finer rule on states spread over the option's life.
    """
    assets = len(own)
    claim = _claim(market, shape, sign, strike, np.zeros(assets))
    claim.terms[[s.COMMON_VOL, s.REACH]] = np.sqrt(common), np.sqrt(2 * np.log(1e6 * assets))
    claim.terms[s.GAP_VOL] = np.sqrt(np.mean(own**2))
    trait = market.vol if np.ptp(market.vol) else market.carry
    claim.table[[s.OWN_VOL, s.PRECISION, s.TRAIT_A]] = own, 1 / np.maximum(own, 1e-9), trait

    when = times[np.linspace(0, len(times) - 2, TRIAL_STATES).round().astype(int)]
    shocks = np.random.Generator(np.random.Philox(0)).standard_normal((assets + 1, len(when))) * np.sqrt(when)
    states = market.start[:, None] + np.outer(market.drift, when) + own[:, None] * shocks[1:] + common**0.5 * shocks[0]
    left, side = times[-1] - when, 1 if shape == s.MAXIMUM else -1
    # The hardest states have a calm asset about as far ahead as the leader: give half of them one.
    calm, hard = (
        np.argsort(own, kind="stable")[np.arange(TRIAL_STATES // 2) ** 2 * assets // (TRIAL_STATES // 2) ** 2],
        np.s_[::2],
    )
    ahead = side * (side * states[:, hard]).max(axis=0) + 0.5 * own.max() * np.sqrt(left[hard]) * np.cos(
        np.arange(len(calm))
    )
    states[calm, np.arange(TRIAL_STATES)[hard]] = ahead
    truth = european(refined(claim, 2 * NODE_COUNTS[-1] if np.ptp(own) or common else 96), states, left)
    for count in NODE_COUNTS:
        trials = [claim._replace(nodes=_nodes(count, grading)) for grading in GRADINGS]
        errors = [np.max(np.abs(european(trial, states, left) - truth) / (truth + strike + s.TINY)) for trial in trials]
        if min(errors) <= QUADRATURE_ERROR:
            break
    return trials[int(np.argmin(errors))], float(min(errors))
