"""Improves a policy until its duality gap shows that its bias fits. `next_step` chooses each step."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .. import theory
from ..bounds.gap import Gap
from ..bounds.gap_sampler import GapSampler, GapSize
from ..methods.base import ExercisePolicy
from . import training
from .control_choice import Controls
from .first_look import FirstLook
from .next_step import MOST_GROWTH, Evidence, Step, next_step
from .shares import Shares
from .training import RESERVE

FIRST_TRAINING = 0.5  # as a share of the work of learning its control, beside which more paths then cost little
WORTHWHILE_GROWTH = 1.2  # a smaller one, which is all that the budget may allow, does not repay another gap


class Checked(NamedTuple):
    """A policy, the first look under its control, and its gap. `shortfall` says why its bias does not fit, if so."""

    policy: ExercisePolicy
    look: FirstLook
    gap: Gap | None
    shortfall: str | None = None

    @property
    def most_bias(self) -> float:
        """Its root mean square, given the gap."""
        return math.inf if self.gap is None else math.hypot(self.gap.bias, self.gap.bias_error)


class PolicySearch:
    def __init__(self, controls: Controls, gaps: GapSampler, shares: Shares) -> None:
        self.controls = controls
        self.gaps = gaps
        self.shares = shares

    def first_policy(self, look: FirstLook, least_train: int = 0) -> Checked:
        """Under the look's control, with a gap of the size that usually settles it."""
        policy = look.policy
        train = max(look.train, least_train)
        if look.problem.has_a_choice:
            train_work = policy.method.effort(look.problem, train).train_work
            train = math.ceil(train * min(max(FIRST_TRAINING * self.controls.work / train_work, 1), MOST_GROWTH))
        if train > policy.train:
            policy = training.fit(look.problem, policy.method, train, self.gaps.seed)
        size = GapSize.to_resolve(look.pilot.spread / self._allowed(look))
        return Checked(policy, look, self.gaps.at_most(policy, size, None, RESERVE))

    def improve(self, checked: Checked, on_better: Callable[[Checked], None] = lambda _: None) -> Checked:
        """The first policy whose bias fits, or else the best one."""
        best = checked
        history = []
        shortfall = f"the policy's bias cannot be shown to fit within {checked.policy.problem.budget.name}"
        while (gap := checked.gap) is not None:
            if checked.most_bias <= best.most_bias or checked.policy is best.policy:
                best = checked
            effort = checked.policy.effort
            works = effort.train_work, gap.paths * effort.path_work
            history.append(Evidence(checked.policy.train, gap.bias, gap.bias_error, gap.inner_noise, *works))
            step, growth = next_step(history, self._allowed(checked.look), self.controls.next_work)
            if step is Step.ACCEPT:
                return checked
            if step is Step.GIVE_UP:
                name = checked.policy.method.name
                shortfall = f"method {name} has stopped improving with more training paths; it needs a richer basis"
                break
            if checked is best:
                on_better(best)
            checked = self._after(step, growth, checked, gap)
            history = [] if step is Step.LEARN else history
        return best._replace(shortfall=shortfall)

    def _allowed(self, look: FirstLook) -> float:
        return max(self.shares.policy_bias, look.harmless_bias)

    def _after(self, step: Step, growth: float, checked: Checked, gap: Gap) -> Checked:
        """It has no gap if the budget had no room for the step."""
        policy = checked.policy
        gaps = self.gaps
        if step is Step.MORE_OUTER_PATHS:
            return checked._replace(gap=gaps.extended(gap, policy, growth, RESERVE))
        if step is Step.MORE_INNER_PATHS:
            return checked._replace(gap=gaps.fresh(policy, GapSize(gap.outer, growth * gap.inner), gap, RESERVE))
        if step is Step.LEARN:
            look = self.controls.next(policy.problem, self.shares.eps)
            least_train = policy.train if policy.problem.control.is_learned else 0
            return checked if look is None else self.first_policy(look, least_train)
        self._give_up_if_hopeless(checked, gap)
        train = training.affordable(policy.problem, policy.method, math.ceil(growth * policy.train))
        if train < WORTHWHILE_GROWTH * policy.train:
            return checked._replace(gap=None)
        policy = training.fit(policy.problem, policy.method, train, gaps.seed)
        return checked._replace(policy=policy, gap=gaps.fresh(policy, GapSize(gap.outer, gap.inner), gap, RESERVE))

    def _give_up_if_hopeless(self, checked: Checked, gap: Gap) -> None:
        """Even at the theorem's rate, the training that the target needs may not fit."""
        policy = checked.policy
        rates = checked.policy.method.rates
        excess = min(max((gap.bias - gap.bias_error) / self._allowed(checked.look), 1), 1e9)
        train = min(policy.train * excess ** (1 / theory.bias_rate(rates.mu, rates.alpha)), 1e12)
        if not training.is_affordable(policy.problem, policy.method, math.ceil(train)):
            policy.problem.budget.give_up()
