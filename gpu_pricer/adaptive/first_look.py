"""A small first run under one control, which sets the default eps and forecasts the work of the whole."""

import math
from dataclasses import dataclass

from ..backends.specs import Purpose, Stream
from ..bounds.gap_sampler import GapSize
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from ..simulation.outer_control import OuterControl
from . import training
from .pilot import PAYOFF, PILOT_RESERVE, Pilot
from .settings import Settings
from .shares import SHARE

RELATIVE_EPS, FINEST_DEFAULT = 1e-3, 1e-6  # the default eps, as shares of the price and of the largest spot
OFFSETTING = 0.1  # where amounts of both signs cancel, a price counts as at least this share of their size
SAMPLING_RESERVE = 4  # the testing paths can count on this fraction of the budget
CLEAR = 4  # standard errors
USUAL_ATTEMPTS = 2  # at training a policy and checking its gap


@dataclass(frozen=True)
class FirstLook:
    """A rough policy, and a pilot of it. `eps` is the target, in the problem's units."""

    policy: ExercisePolicy
    pilot: Pilot
    eps: float

    @property
    def problem(self) -> Problem:
        return self.policy.problem

    @property
    def control(self) -> OuterControl:
        return self.pilot.fitted_control()

    @property
    def use_sobol(self) -> bool:
        return self.pilot.best()[2]

    @property
    def harmless_bias(self) -> float:
        """Where exercise today is clearly better than holding, a bias that is too small to change that."""
        least_lead = self.problem.immediate / self.problem.unit - self.pilot.value - CLEAR * self.pilot.error
        return max(least_lead / CLEAR, 0)

    @property
    def train(self) -> int:
        """The training paths that usually reach eps."""
        return self.policy.method.first_train(self.pilot.spread / max(self.eps, self.harmless_bias))

    @property
    def sampling_work(self) -> float:
        variance, path_work, _ = self.pilot.best()
        return variance * path_work / max(SHARE * self.eps, self.harmless_bias / 2) ** 2

    @property
    def work(self) -> float:
        """A forecast for reaching `eps` under this policy's control, if training goes well."""
        if not self.problem.has_a_choice:
            return self.sampling_work
        effort = self.policy.method.effort(self.problem, self.train)
        bias = max(SHARE * self.eps, self.harmless_bias)
        gap_paths = GapSize.to_resolve(self.pilot.spread / bias).paths(self.problem.last)
        return USUAL_ATTEMPTS * (effort.train_work + gap_paths * effort.path_work) + self.sampling_work

    @property
    def reachable(self) -> float:
        """The finest accuracy that the budget allows, if `eps` is far beyond it."""
        variance, work, _ = self.pilot.best()
        room = self.problem.budget.room(self.policy.effort.path_cost, work)
        return math.sqrt(variance * SAMPLING_RESERVE / max(room, 1)) / SHARE

    @property
    def is_out_of_reach(self) -> bool:
        """Sobol points do better than a small pilot shows, so only a target far beyond the forecast is dropped."""
        return self.reachable > 3 * self.eps and not self.pilot.is_sparse[0]


def first_look(problem: Problem, settings: Settings) -> FirstLook:
    method = settings.method
    return look_at(training.fit(problem, method, method.first_train(0), settings.seed, PILOT_RESERVE), settings)


def look_at(policy: ExercisePolicy, settings: Settings) -> FirstLook:
    control = OuterControl(float(settings.outer_control))
    pilot = Pilot([policy], Stream.of(settings.seed, Purpose.PILOT), settings.sampling, control)
    return FirstLook(policy, pilot, settings.eps or _default_eps(policy.problem, pilot))


def _default_eps(problem: Problem, pilot: Pilot) -> float:
    """A share of the price, but not of one that is near 0 beside the amounts that the contract pays."""
    price = max(pilot.value, problem.immediate / problem.unit) + problem.sign * problem.paid_today / problem.unit
    if problem.path is None:
        return max(RELATIVE_EPS * abs(price), FINEST_DEFAULT)
    amounts = math.sqrt(pilot.tally.squares[PAYOFF] / pilot.paths)
    size = max(abs(price), OFFSETTING * amounts if problem.least_value else 0)
    return max(RELATIVE_EPS * size, FINEST_DEFAULT * min(amounts or 1, 1))
