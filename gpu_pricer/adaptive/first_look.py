"""A small first run, which sets the default eps and forecasts the work of the whole."""

import math
from dataclasses import dataclass

from ..backends.specs import Purpose, Stream
from ..bounds.dual import gap_paths, gap_size
from ..methods.base import ExercisePolicy, Method
from ..problem import Problem
from ..simulation.outer_control import OuterControl
from .allocation import Pilot
from .shares import SHARE
from .training import Trainer

RELATIVE_EPS, FINEST_DEFAULT = 1e-3, 1e-6  # the default eps, as shares of the price and of the largest spot
OFFSETTING = 0.1  # where amounts of both signs cancel, a price counts as at least this share of their size
PILOT_RESERVE = 10
SAMPLING_RESERVE = 4  # the testing paths can count on this fraction of the budget
USUAL_ATTEMPTS = 2  # at training a policy and checking its gap


@dataclass(frozen=True)
class FirstLook:
    """A rough policy, and a pilot of it. `eps` is the target, in the problem's units."""

    policy: ExercisePolicy
    pilot: Pilot
    eps: float

    @property
    def sampling_work(self) -> float:
        variance, path_work, _ = self.pilot.best((0,))
        return variance * path_work / (SHARE * self.eps) ** 2

    @property
    def work(self) -> float:
        """A forecast for reaching `eps` under this policy's control, if training goes well."""
        policy, target = self.policy, SHARE * self.eps
        if not policy.problem.has_a_choice:
            return self.sampling_work
        effort = policy.method.effort(policy.problem, policy.method.first_train(self.pilot.spread / self.eps))
        gap = gap_paths(policy, *gap_size(self.pilot.spread / target), None) * effort.path_work
        return USUAL_ATTEMPTS * (effort.train_work + gap) + self.sampling_work

    @property
    def reachable(self) -> float:
        """The finest accuracy that the budget allows, if `eps` is far beyond it."""
        variance, work, _ = self.pilot.best((0,))
        room = self.policy.problem.budget.room(self.policy.effort.path_cost, work)
        return math.sqrt(variance * SAMPLING_RESERVE / max(room, 1)) / SHARE

    @property
    def is_out_of_reach(self) -> bool:
        """Sobol points do better than a small pilot shows, so only a target far beyond the forecast is dropped."""
        return self.reachable > 3 * self.eps and not self.pilot.average.is_sparse[0]


def first_look(trainer: Trainer, method: Method, eps: float | None, sampling: str, outer_control: bool) -> FirstLook:
    problem, stream = trainer.problem, Stream.of(trainer.seed, Purpose.PILOT)
    policy = trainer.fit(method, trainer.largest(method, method.first_train(0), PILOT_RESERVE))
    pilot = Pilot([policy], stream, sampling, OuterControl(float(outer_control)), problem.budget)
    if eps is None:
        eps = _default_eps(problem, pilot)
    return FirstLook(policy, pilot, eps)


def _default_eps(problem: Problem, pilot: Pilot) -> float:
    """A share of the price, but not of one that is near 0 beside the amounts that the contract pays."""
    price = max(pilot.value, problem.immediate / problem.unit) + problem.sign * problem.paid_today / problem.unit
    if problem.path is None:
        return max(RELATIVE_EPS * abs(price), FINEST_DEFAULT)
    amounts = math.hypot(pilot.average.means[-1], pilot.payoff_spread)
    size = max(abs(price), OFFSETTING * amounts if problem.least_value else 0)
    return max(RELATIVE_EPS * size, FINEST_DEFAULT * min(amounts or 1, 1))
