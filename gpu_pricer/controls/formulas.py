"""The constants of the European formulas under Black-Scholes."""

from functools import cache, lru_cache

import numpy as np

from ..backends import specs as s
from ..backends.specs import Formula
from ..models.market import Market
from .european import on_the_host

QUADRATURE_ERROR = 1e-6  # the most allowed, as a share of the value plus the strike
NODE_COUNTS = (12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192, 256)
GRADINGS = (1.5, 3.5)
REFERENCE_REACH = 8.5
TRIAL_STATES = 64
LOG_OF_ZERO = -60.0


def _formula(shape: int, sign: int, strike: float, weights: np.ndarray) -> Formula:
    """A formula with the entries that do not depend on the market."""
    terms, table = np.zeros(s.REACH + 1), np.zeros((s.DIRECTION + 1, len(weights)))
    terms[[s.SIGN, s.STRIKE, s.THRESHOLD]] = sign, strike, np.log(strike) if strike > 0 else LOG_OF_ZERO
    table[[s.WEIGHT, s.DIRECTION]] = weights
    return Formula(shape, terms, table, np.zeros((2, 0)))


def under(formula: Formula, market: Market) -> Formula:
    """The same claim's formula, where `market` is the mean one from now until the claim ends."""
    terms = formula.terms.copy()
    table = formula.table.copy()
    terms[s.RATE], table[s.DRIFT], table[s.CARRY] = market.rate, market.drift, market.carry
    if formula.shape in (s.MAXIMUM, s.MINIMUM):
        common, own, _ = market.common_covariance
        terms[s.COMMON_VOL], table[s.OWN_VOL], table[s.PRECISION] = np.sqrt(common), own, 1 / np.maximum(own, 1e-9)
    else:
        covariances = market.covariance_with(table[s.DIRECTION])
        terms[s.COMMON_VOL] = np.sqrt(max(table[s.DIRECTION] @ covariances, 0))
        table[s.OWN_VOL] = covariances / max(terms[s.COMMON_VOL], 1e-9)
    return formula._replace(terms=terms, table=table)


def geometric(market: Market, sign: int, strike: float, weights: np.ndarray) -> Formula:
    """Black's formula on the geometric mean, which is log-normal."""
    return under(_formula(s.GEOMETRIC, sign, strike, weights), market)


def half_space(market: Market, sign: int, strike: float, weights: np.ndarray, maturity: float) -> Formula:
    """The value of sign * (basket - strike), paid on a half-space of the final log-prices. The option's is no less."""
    formula = _formula(s.LINEAR, sign, strike, weights)
    plane = market.half_space(weights, strike, maturity)
    formula.terms[s.THRESHOLD], formula.table[s.DIRECTION] = plane.threshold, plane.direction
    return under(formula, market)


@cache
def _nodes(count: int, grading: float) -> np.ndarray:
    """Gauss-Legendre on [0, 1], crowded towards 0, where assets of low vol put their steep edges."""
    from scipy.special import roots_legendre

    points, weights = np.polynomial.legendre.leggauss(count) if count < 100 else roots_legendre(count)
    u = grading * (points + 1) / 2
    return np.array([np.sinh(u), weights / 2 * grading * np.cosh(u)]) / np.sinh(grading)


def refined(formula: Formula, count: int = 1024) -> Formula:
    """The same formula with a quadrature whose error is negligible."""
    if formula.shape not in (s.MAXIMUM, s.MINIMUM):
        return formula
    terms = formula.terms.copy()
    terms[s.REACH] = REFERENCE_REACH
    return formula._replace(terms=terms, nodes=_nodes(count, GRADINGS[-1]))


def extreme(market: Market, shape: int, sign: int, strike: float, times: np.ndarray) -> tuple[Formula, float]:
    """An option on the largest or smallest price under the common covariance, and the error of its quadrature."""
    assets = len(market.start)
    formula = under(_formula(shape, sign, strike, np.zeros(assets)), market)
    formula.terms[s.REACH] = np.sqrt(2 * np.log(1e6 * assets))
    nodes, error = _quadrature(
        shape, *(each.astype(float).tobytes() for each in (formula.terms, formula.table, market.start, times))
    )
    return formula._replace(nodes=nodes), error


@lru_cache(16)  # for the repetitions of a sweep
def _quadrature(shape: int, *arrays: bytes) -> tuple[np.ndarray, float]:
    """The fewest nodes that match a far finer rule on states spread over the option's life, and their error."""
    terms, table, start, times = map(np.frombuffer, arrays)
    assets = len(start)
    strike = terms[s.STRIKE]
    common_vol = terms[s.COMMON_VOL]
    formula = Formula(shape, terms, table.reshape(-1, assets), np.zeros((2, 0)))
    drift, own = formula.table[s.DRIFT], formula.table[s.OWN_VOL]

    when = times[np.linspace(0, len(times) - 2, TRIAL_STATES).round().astype(int)]
    shocks = np.random.Generator(np.random.Philox(0)).standard_normal((assets + 1, len(when))) * np.sqrt(when)
    states = start[:, None] + np.outer(drift, when) + own[:, None] * shocks[1:] + common_vol * shocks[0]
    left = times[-1] - when
    side = 1 if shape == s.MAXIMUM else -1
    # The hardest states have a calm asset about as far ahead as the leader: give half of them one.
    hard = np.arange(0, TRIAL_STATES, 2)
    calm = np.argsort(own, kind="stable")[np.arange(len(hard)) ** 2 * assets // len(hard) ** 2]
    leader = side * (side * states[:, hard]).max(axis=0)
    states[calm, hard] = leader + 0.5 * own.max() * np.sqrt(left[hard]) * np.cos(np.arange(len(hard)))
    truth = on_the_host(refined(formula, 2 * NODE_COUNTS[-1] if np.ptp(own) or common_vol else 96), states, left)
    for count in NODE_COUNTS:
        trials = [formula._replace(nodes=_nodes(count, grading)) for grading in GRADINGS]
        errors = [
            np.max(np.abs(on_the_host(trial, states, left) - truth) / (truth + strike + s.TINY)) for trial in trials
        ]
        if min(errors) <= QUADRATURE_ERROR:
            break
    return trials[int(np.argmin(errors))].nodes, float(min(errors))
