"""Vega and rho. The best exercise region moves with the vols and the rate, so each moved model gets its own policy.

Under a fixed policy these derivatives would err at first order in the error of its region. Policies that are trained
on common random numbers, and followed on common ones, leave only the difference of two small biases.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.specs import Array, Paths
from ..contracts.payoffs import Payoff
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..problems.problem import Problem
from ..simulation.learning import with_control_like
from ..simulation.stopping import follow
from ..times import SAME_TIME
from .sensitivity import Estimator, Sensitivity
from .valuation import Valuation, value_on

BUMP = 0.05  # of a vol. The rate moves the forward by this share of half a standard deviation
LEAST_VOL = 0.02  # a smaller vol is moved as far as this one is
# One expiry's quotes move by this share of the vol, times the room that its neighbours leave, which has this floor.
EXPIRY_BUMP, LEAST_ROOM = 0.1, 0.05
MOST_RATE_BUMP = 0.004  # near the exercise boundary, rho changes on a scale of about a percent
PAYOFF_BUMP = 1e-4
NOISE_OF_A_BIAS = 0.2  # the share of a policy's bias that differs between two moved models


class Shift(NamedTuple):
    """Two models whose parameter is `width` apart.

    A central difference errs by the third derivative. That is judged as this share, `doubt`, of the second difference.
    """

    low: Model
    high: Model
    width: float
    doubt: float = BUMP


def rate_shift(problem: Problem) -> Shift:
    life = float(problem.times[-1])
    step = BUMP * max(problem.dynamics.move, LEAST_VOL * math.sqrt(life)) / (2 * life)
    step = min(step, MOST_RATE_BUMP)
    # Early exercise hangs on the rate, so near 0 the rate itself is the scale on which rho changes.
    doubt = max(BUMP, problem.has_a_choice * step / max(abs(problem.rate_now), step) / 2)
    return Shift(problem.model.shifted(rate=-step), problem.model.shifted(rate=step), 2 * step, doubt)


def vol_shift(problem: Problem, vols: np.ndarray, asset: int | None) -> Shift:
    """Of one asset's vol, or with None of all vols in proportion, in which case the parameter is their logarithm."""
    if asset is None:
        return Shift(problem.model.shifted(vol=-BUMP * vols), problem.model.shifted(vol=BUMP * vols), 2 * BUMP)
    up = BUMP * max(vols[asset], LEAST_VOL)
    down = min(up, vols[asset])
    own = np.arange(len(vols)) == asset
    doubt = BUMP if up == down else 1.0
    return Shift(problem.model.shifted(vol=-down * own), problem.model.shifted(vol=up * own), up + down, doubt)


def expiry_shifts(problem: Problem, asset: int) -> list[Shift]:
    """Of the quotes of each expiry, up to the first that the contract does not outlast. The later ones move with that.

    A shift is a share of the forward variance on each side of its expiry, so that it makes no arbitrage with them.
    """
    model = problem.model
    expiries = model.quotes[asset].expiries
    count = min(sum(each.years < problem.times[-1] - SAME_TIME for each in expiries) + 1, len(expiries))
    totals = np.array([each.smile().deviation ** 2 for each in expiries[:count]])
    forwards = np.diff(totals, prepend=0)
    rooms = np.maximum(np.minimum(forwards, np.append(forwards[1:], np.inf)) / totals, LEAST_ROOM)
    shifts = []
    for place, room in enumerate(rooms.tolist()):
        moved = np.minimum(np.arange(len(expiries)), count - 1) == place
        step = EXPIRY_BUMP * room * min(each.vols.min() for each in itertools.compress(expiries, moved))
        low, high = (
            model.shifted(vol=[side * step * moved if other == asset else 0.0 for other in range(len(model.spot))])
            for side in (-1, 1)
        )
        shifts.append(Shift(low, high, 2 * step, EXPIRY_BUMP))
    return shifts


class Retrained(Sensitivity):
    """One row for each shift."""

    number = 1

    def __init__(self, valuation: Valuation, shifts: Sequence[Shift]) -> None:
        problem = valuation.policies[0].problem
        widths = np.array([shift.width for shift in shifts])
        self._shifts = shifts
        self.passes = 1 + 2 * len(shifts)
        self.scales = 2 * BUMP / widths
        self.bias_slopes = NOISE_OF_A_BIAS / widths
        self.leverages = 1 / widths
        self.hides_jumps = valuation.may_jump
        self._moved = [
            with_control_like(problem.varied(model=model), problem.control, valuation.seed)
            for shift in shifts
            for model in shift[:2]
        ]
        super().__init__(valuation)

    def trained(self, policies: Sequence[ExercisePolicy]) -> list[list[ExercisePolicy]]:
        return [
            [policy, *others] for policy, others in zip(policies, self.retrained(policies, self._moved), strict=True)
        ]

    def estimator(self, policy: ExercisePolicy, *others: ExercisePolicy) -> Estimator:
        valuation = self.valuation
        backend = self.problem.backend
        policies = [policy, *others]
        slopes, biases = np.zeros((2, len(self._shifts), self.passes))
        for row, shift in enumerate(self._shifts):
            slopes[row, [2 * row + 1, 2 * row + 2]] = np.array([-1, 1]) / shift.width
            biases[row, [0, 2 * row + 1, 2 * row + 2]] = np.array([-2, 1, 1]) * shift.doubt / shift.width
        slopes, biases = (backend.asarray(each * self.problem.unit, np.float64) for each in (slopes, biases))

        def estimate(paths: Paths) -> tuple[Array, Array]:
            values = backend.xp.stack([value_on(each, paths, valuation.control_weight) for each in policies])
            return slopes @ values, biases @ values

        return estimate


class PathwiseVegas(Sensitivity):
    """Under constant vols: the derivative of each path's payoff at its stop, in every vol at once.

    It errs at first order in the policy, and misses a jump in the payoff, so it only shares out a retrained total. The
    last row is its own total, which is the derivative in the logarithm of all vols.
    """

    number, passes = 2, 1

    def __init__(self, valuation: Valuation) -> None:
        vols = valuation.policies[0].problem.dynamics.coefficients_now.vol
        self.scales = self.leverages = np.append(1 / np.maximum(vols, LEAST_VOL) / len(vols), 1)
        self.bias_slopes = np.zeros(len(vols) + 1)
        super().__init__(valuation)

    def estimator(self, policy: ExercisePolicy, *_: ExercisePolicy) -> Estimator:
        problem = policy.problem
        backend = policy.problem.backend
        drift, vol = policy.problem.dynamics.coefficients_now
        inverse = np.divide(1, vol, out=np.zeros_like(vol), where=vol > 0)
        of_the_drift = problem.model.quanto_drifts - vol  # its slope in the vol
        on_host = problem.dynamics.start, drift, vol, inverse, of_the_drift
        start, drift, vol, inverse, of_the_drift = (backend.asarray(each[:, None], np.float64) for each in on_host)
        clock = backend.asarray([problem.times, problem.discounts], np.float64)

        def estimate(paths: Paths) -> tuple[Array, Array]:
            (stopped,) = follow(problem, [policy], paths, keep_state=True)
            years, discounts = clock.take(stopped.date, axis=1)
            brownian = (stopped.state - start - drift * years) * inverse
            vegas = (
                _log_gradient(problem, problem.dynamics.prices(stopped.state))
                * discounts
                * (brownian + of_the_drift * years)
            )
            return backend.xp.concatenate([vegas, vol.T @ vegas]), None

        return estimate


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
