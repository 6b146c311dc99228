"""The control's coefficients by least squares, where that clearly pays. They are used on other paths than these."""

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..controls.lognormal import FormulaControl
from ..effort.budget import Budget
from ..methods.base import ExercisePolicy
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl, shorter_claims
from ..simulation.sampling import Sampler
from ..simulation.stopping import controlled, follow
from .pilot import PILOT_PATHS, Pilot

EVENTS_FOR_A_FIT, LEAST_SAVING = 100, 0.1
GOOD_ENOUGH = 0.1  # a control that leaves less than this share of the variance needs no help
RUNGS = 3
RIDGE = 1e-3  # on the claims' correlations; it keeps the weights, and so the error of their formula, small


def fitted_control(pilot: Pilot) -> OuterControl:
    """From the pilot of that one policy.

    Under time steps the control is a martingale only up to their bias, which is measured at a weight of 1.
    """
    (policy,), seed = pilot.policies, pilot.sampler.stream.key_low
    budget = policy.problem.budget
    problem, (rest, control, payoff) = policy.problem, pilot.variances
    if not pilot.control.weight or pilot.tally.nonzero[0] < EVENTS_FOR_A_FIT or not problem.dynamics.exact:
        return pilot.control
    if not min(control, rest) > 1e-9 * payoff > 0:
        return pilot.control
    covariance, fitted = (payoff - control - rest) / 2, pilot.control
    if covariance**2 > LEAST_SAVING * control * rest:
        fitted, rest = OuterControl(float(1 + covariance / control)), rest - covariance**2 / control
    if rest < GOOD_ENOUGH * payoff or not problem.control.can_end_early or problem.last < 2:
        return fitted
    return _ladder(policy, seed, budget, rest * fitted.path_work([policy])) or fitted


def _ladder(policy: ExercisePolicy, seed: int, budget: Budget, to_beat: float) -> OuterControl | None:
    """Claims of shorter life follow an option that is mostly exercised early.

    None unless the variance that they leave, times the work of a path, is under `to_beat`.
    """
    problem, xp, control = policy.problem, policy.problem.backend.xp, policy.problem.control
    assert isinstance(control, FormulaControl)
    dates = {round(problem.last ** (rung / RUNGS)) for rung in range(RUNGS)} - {problem.last}
    maturities = tuple(sorted(dates))
    unfitted, size = OuterControl(1.0, maturities), len(maturities) + 2
    cost, work = policy.effort.path_cost, unfitted.path_work([policy])
    if budget.room(cost, work) < 10 * PILOT_PATHS:
        return None

    def quantity(paths: Paths) -> Array:
        (stopped,) = follow(problem, [policy], paths, keep_state=True)
        main = stopped.payoff - controlled(stopped)
        rows = xp.stack([main, *shorter_claims(problem, maturities, paths, [stopped])[0], stopped.payoff])
        return xp.concatenate([rows, (rows[:, None] * rows).reshape(size * size, -1)])

    sampler = Sampler(problem, Stream.of(seed, Purpose.PILOT, 2), False)
    average = Average(sampler, quantity, cost, work, unfitted.path_bytes([policy]) + 24 * size * size).extend(
        PILOT_PATHS
    )
    means = average.means
    covariance = means[size:].reshape(size, size) - np.outer(means[:size], means[:size])
    used = np.flatnonzero(average.tally.nonzero[: size - 1] >= EVENTS_FOR_A_FIT)
    weights, among = np.zeros(size - 1), covariance[np.ix_(used, used)]
    weights[used] = np.linalg.lstsq(among + RIDGE * np.diag(among.diagonal()), covariance[used, -1])[0]
    residual = np.append(-weights, 1)
    if not (weights[0] and residual @ covariance @ residual * work < to_beat):
        return None
    mean = sum(weight * control.mean_at(date) for weight, date in zip(weights[1:], maturities, strict=True))
    return OuterControl(float(weights[0]), maturities, tuple(weights[1:].tolist()), float(mean))
