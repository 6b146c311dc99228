"""The controls that a run may take, in turn: the formula's, and then ever larger learned ones."""

import math
from dataclasses import replace

from ..bounds.gap_sampler import GapSize
from ..methods.base import Method
from ..methods.fused import is_known_to_the_kernels
from ..problems.problem import Problem
from ..simulation.learning import Learner
from .first_look import FirstLook, first_look
from .settings import Settings

# A control is learned at the start if the run without it would take this many times as long as the least run with it.
# The forecast under an exact formula runs high: its weight is yet to be fitted, and its fused pass uses every core.
WITH_NO_FORMULA, WITH_A_FORMULA, WITH_AN_EXACT_FORMULA, FOR_LARGER_NETWORKS = 1.0, 3.0, 10.0, 5.0
# Where nobody has a choice, a control can save only testing paths. Sobol points need fewer than their pilot says, and
# leave less for a control to remove.
WITH_NO_CHOICE = 3.0
MOST_SPREAD = 0.9  # a control that leaves more of the spread than this can win a noisy forecast only by chance
LEAST_PATHS = 16_000  # what the pilots, the training and the testing of any run add up to


def _needed_gain(problem: Problem, method: Method) -> float:
    """Networks take a method off its fused pass. Unless they also improve its policy, they do not repay that."""
    gain = WITH_NO_FORMULA if problem.control.is_absent else WITH_A_FORMULA
    if problem.control.is_floor and is_known_to_the_kernels(problem):
        gain = WITH_AN_EXACT_FORMULA if method.takes_learned_terms else math.inf
    return gain if problem.has_a_choice else max(gain, WITH_NO_CHOICE)


class Controls:
    """A learned control also gives a better policy. So one that did not cut the variance is kept, to cut the bias."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._settings = settings
        self._spare: FirstLook | None = None
        self._learner: Learner | None = None
        if settings.may_learn:
            self._learner = Learner(problem, settings.seed, settings.control)

    def cheapest(self, first: FirstLook) -> FirstLook:
        """By their variances. `first` is under the formula's control. A default eps is set anew by a better pilot."""
        problem = first.problem
        best = first
        insist = self._settings.control != "auto"
        if self._learner is None or (problem.is_certain and not insist):
            return first
        gain = _needed_gain(problem, self._settings.method)
        least_paths = LEAST_PATHS + GapSize(0, 0).paths(problem.last) * problem.has_a_choice
        while insist or self._learner.fits_within(best.work / gain, least_paths):
            if (control := self._learner.next(insist)) is None:
                break
            look = first_look(problem.varied(control=control), self._settings)
            is_calmer = look.pilot.spread < MOST_SPREAD * best.pilot.spread
            if not insist and not (is_calmer and look.work * (look.eps / best.eps) ** 2 < best.work):
                self._spare = look
                break
            best = look
            gain = FOR_LARGER_NETWORKS
            insist = False
        return best

    def move_to(self, problem: Problem) -> None:
        """Later controls are for this problem, which has other dates or time steps."""
        self._spare = None
        if self._learner:
            self._learner = self._learner.on(problem)

    @property
    def work(self) -> float:
        """Of learning the last control."""
        return self._learner.last_work if self._learner else 0.0

    @property
    def next_work(self) -> float:
        """Of getting the next control; infinite if there is none that could improve the policy."""
        if self._learner is None or not self._settings.method.takes_learned_terms:
            return math.inf
        return 0.0 if self._spare else self._learner.next_work

    def next(self, problem: Problem, eps: float) -> FirstLook | None:
        """None if it does not fit the budget, and then there is no further one."""
        assert self._learner is not None
        if look := self._spare:
            self._spare = None
            return replace(look, eps=eps)
        if (control := self._learner.next()) is None:
            self._learner = None
            return None
        return first_look(problem.varied(control=control), replace(self._settings, eps=eps))
