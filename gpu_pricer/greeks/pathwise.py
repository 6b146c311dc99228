"""On many assets: each path's own derivatives in all vols and in the correlation, for the work of one pass."""

import math

import numpy as np

from ..backends.specs import Array, Paths
from ..contracts.payoffs import Payoff
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from ..simulation.stopping import follow
from .result import Estimates, Found
from .sensitivity import Estimator, Sensitivity
from .shifts import LEAST_VOL
from .valuation import Valuation

PAYOFF_BUMP = 1e-4
LARGEST_CORRECTION = 0.1  # pathwise vegas that clearly miss more of their total than this have missed a jump


class Pathwise(Sensitivity):
    """Under constant vols: the derivatives of each path's payoff at its stop.

    They err at first order in the policy, and miss a jump in the payoff, so a retrained total must correct them. The
    rows are each vega; their total, which is the derivative in the logarithm of all vols; and any in the correlation.
    """

    number, passes = 2, 1

    def __init__(self, valuation: Valuation) -> None:
        dynamics = valuation.policies[0].problem.dynamics
        vols = dynamics.coefficients_now.vol
        self.has_correlation = dynamics.first_step is not None
        self.scales = np.append(1 / np.maximum(vols, LEAST_VOL) / len(vols), [1] * (1 + self.has_correlation))
        self.leverages = self.scales
        self.bias_slopes = np.zeros(len(self.scales))
        super().__init__(valuation)

    def estimator(self, policy: ExercisePolicy, *_: ExercisePolicy) -> Estimator:
        problem = policy.problem
        backend = policy.problem.backend
        model = problem.model
        drift, vol = policy.problem.dynamics.coefficients_now
        inverse = np.divide(1, vol, out=np.zeros_like(vol), where=vol > 0)
        of_the_drift = model.quanto_drifts - vol  # its slope in the vol
        on_host = problem.dynamics.start, drift, vol, inverse, of_the_drift
        start, drift, vol, inverse, of_the_drift = (backend.asarray(each[:, None], np.float64) for each in on_host)
        clock = backend.asarray([problem.times, problem.discounts], np.float64)
        precision = None
        if self.has_correlation and model.factor is not None:
            precision = backend.asarray(np.linalg.inv(model.correlations), np.float64)

        def estimate(paths: Paths) -> tuple[Array, Array]:
            (stopped,) = follow(problem, [policy], paths, keep_state=True)
            years, discounts = clock.take(stopped.date, axis=1)
            brownian = (stopped.state - start - drift * years) * inverse
            slopes = _log_gradient(problem, problem.dynamics.prices(stopped.state)) * discounts
            vegas = slopes * (brownian + of_the_drift * years)
            rows = [vegas, vol.T @ vegas]
            if self.has_correlation:
                # With C the correlations and P ones off the diagonal, adding h P C^-1 W / 2 to W adds h P to C.
                apart = brownian if precision is None else precision @ brownian
                rows.append(vol.T @ (slopes * (apart.sum(axis=0) - apart)) / 2)
            return backend.xp.concatenate(rows), None

        return estimate


def corrected(pathwise: Found, total: Estimates, vols: np.ndarray) -> Found:
    """The vegas are moved in proportion to their sizes until they add up to the retrained total.

    How that correction is truly shared is not known, so half of it counts as error. Nothing is found if it is too large
    for that. The slope in the correlation may err by as large a share of itself, either way.
    """
    vegas = pathwise["vega"]
    own_total = pathwise["total"]
    sizes = np.abs(vegas.values)
    size = max(sizes @ vols, 1e-300)
    correction = total.values[0] - own_total.values[0]
    noise = math.hypot(total.errors[0], own_total.errors[0])
    if abs(correction) - 3 * noise >= LARGEST_CORRECTION * (sizes @ vols):
        return {}
    shares = sizes / size
    clear = math.sqrt(max(correction**2 - noise**2, 0))
    errors = np.hypot(
        vegas.errors * np.sqrt(np.maximum(1 - shares * vols, 0)), shares * math.hypot(total.errors[0], clear / 2)
    )
    assert vegas.parts is not None and total.parts is not None and own_total.parts is not None
    parts = vegas.parts + shares[:, None] * (total.parts - own_total.parts)
    found = {"vega": Estimates(vegas.values + shares * correction, errors, parts)}
    if slope := pathwise.get("correlation"):
        doubt = math.hypot(total.errors[0], clear) / size
        found["correlation"] = slope._replace(errors=np.hypot(slope.errors, doubt * slope.values))
    return found


def _log_gradient(problem: Problem, prices: Array) -> Array:
    """(assets, paths) derivatives of the payoff in the log-prices, in the user's money."""
    payoff = problem.terms.payoff
    xp = problem.backend.xp
    assert payoff is not None
    if isinstance(payoff, Payoff):
        return payoff.log_gradient(prices).T
    rows = []
    moved = prices.copy()
    for asset in range(prices.shape[1]):
        ends = []
        for factor in (1 + PAYOFF_BUMP, 1 - PAYOFF_BUMP):
            moved[:, asset] = prices[:, asset] * factor
            ends.append(xp.maximum(xp.asarray(problem.backend.call("payoff", payoff, moved), dtype=np.float64), 0))
        moved[:, asset] = prices[:, asset]
        rows.append((ends[0] - ends[1]) / (2 * PAYOFF_BUMP))
    return xp.stack(rows)
