"""Raise a rule's quality until its duality gap shows that its bias fits."""

import math
from dataclasses import dataclass

from .. import checks, theory
from ..backends.specs import Purpose, Stream
from ..methods.base import Method, Rule
from ..problem import Problem
from .budget import Budget
from .controls import Control
from .dual import Gap, duality_gap, gap_paths, gap_sizes
from .levels import MEMORY_SHARE, Level
from .sampling import Sampler

STALL_GROWTH, STALL_GAIN = 30, 0.7  # a method has stalled if that many times the paths leave this share of the bias
# After less growth a richer basis gets its trial. Once training is costly, clear evidence over it shows a stall too.
EARLY_GROWTH, COSTLY = 4, 2e9
TRIAL_PATHS = 2**14
RESERVE = 2.5  # one step may take this fraction of what is left, so that the testing paths get their share


@dataclass(frozen=True)
class Checked:
    """A rule and its last gap. `shortfall` says why the bias does not fit, if it does not."""

    rule: Rule
    gap: Gap | None
    shortfall: str | None = None
    stalled: bool = False

    @property
    def bias(self) -> float:
        return math.inf if self.gap is None else self.gap.bias


class Trainer:
    """Trains and checks the rules of one run."""

    def __init__(self, problem: Problem, seed: int, budget: Budget, use_sobol: bool) -> None:
        self.problem, self.seed, self.budget, self.use_sobol = problem, seed, budget, use_sobol
        self._attempts = 0

    def affordable(self, method: Method, train: int, reserve: float = RESERVE) -> bool:
        effort = method.effort(self.problem, train)
        fits = train <= checks.MAX_TRAIN and effort.memory <= MEMORY_SHARE * self.problem.backend.free_memory()
        return fits and self.budget.room_for(effort, train=True) >= reserve

    def largest(self, method: Method, train: int, reserve: float = RESERVE) -> int:
        """At most `train` paths, within the budget and the memory."""
        while train > 16 and not self.affordable(method, train, reserve):
            train = train * 2 // 3
        return train

    def fit(self, method: Method, train: int) -> Rule:
        self.problem.meter.stage(f"training on {train:,} paths", method.effort(self.problem, train).train_work)
        return method.fit(self.problem, Stream.of(self.seed, Purpose.TRAIN), train)

    def gap(self, rule: Rule, outer: float, inner: float, known: Gap | None, reserve: float = RESERVE) -> Gap | None:
        """A gap on fresh paths, or None if the budget has no room for it."""
        paths = gap_paths(rule, outer, inner, known)
        if self.budget.room_for(rule.effort, paths=paths) < reserve:
            return None
        self._attempts += 1
        self.problem.meter.stage("duality gap", paths * rule.effort.path_work)
        return duality_gap(rule, self.seed, self._attempts, outer, inner, self.use_sobol)

    def any_gap(
        self, rule: Rule, outer: float, inner: float, known: Gap | None, reserve: float = RESERVE
    ) -> Gap | None:
        """The same, on fewer paths if need be."""
        while (gap := self.gap(rule, outer, inner, known, reserve)) is None and max(outer, inner) > 16:
            outer, inner = outer * 0.7, inner * 0.7
        return gap

    def rival(self, method: Method, rule: Rule, target: float) -> Rule | None:
        """That method's rule on the same training paths, if it clearly beats `rule` on common testing paths."""
        if not self.affordable(method, rule.train):
            return None
        rival, paths = self.fit(method, rule.train), TRIAL_PATHS
        gain = Level(Sampler(self.problem, Stream.of(self.seed, Purpose.PILOT, 3), False), [rule, rival], Control())
        while self.budget.room(paths * gain.path_cost, paths * gain.path_work) >= 4 * RESERVE:
            self.problem.meter.stage("comparing bases", (paths - gain.paths) * gain.path_work)
            if gain.extend(paths).means[0] > 2 * gain.errors[0]:
                return rival
            if gain.means[0] + gain.errors[0] < target / 2 or gain.errors[0] < target / 4:
                break
            paths *= 2
        return None

    def improve(self, rule: Rule, spread: float, target: float, richer: Method | None = None) -> Checked:
        """Start from `rule`, and try `richer` once. `spread` is the standard deviation of a path's value."""
        limited = f"the policy's bias cannot be shown to fit within {self.budget.name}"
        gap, first_train = self.any_gap(rule, *gap_sizes(spread / target), None), rule.train
        marked_train, marked_bias = rule.train, math.inf  # where the bias last fell
        while gap is not None and gap.bias + gap.bias_error > target:
            checked, outer, inner, growth = Checked(rule, gap, limited), gap.outer, gap.inner, 1.0
            method, least = rule.method, gap.bias - gap.bias_error
            # What an approximate guide gets wrong differs from asset to asset, so more paths seldom mend it.
            doubtful = rule.train >= EARLY_GROWTH * first_train and (least > target or not self.problem.guide.is_floor)
            if gap.mean - gap.bias > max(target, gap.bias / 2):
                inner *= 4  # the gap is mostly inner noise
            elif richer and doubtful:
                rival, richer = self.rival(richer, rule, target), None
                if rival is None:
                    continue
                rule, marked_bias = rival, math.inf
            elif least > target:
                clear = least > STALL_GAIN * marked_bias and rule.effort.train_work > COSTLY
                if gap.bias < STALL_GAIN * marked_bias:
                    marked_train, marked_bias = rule.train, gap.bias
                elif rule.train >= marked_train * (EARLY_GROWTH if clear else STALL_GROWTH):
                    reason = "has stopped improving with more training paths; it needs a richer basis"
                    return Checked(rule, gap, f"method {method.name} {reason}", stalled=True)
                rate = theory.bias_rate(method.rates.mu, method.rates.alpha)
                needed = rule.train * min(least / target, 1e9) ** (1 / rate)
                if not self.affordable(method, math.ceil(min(needed, 1e12))):
                    self.budget.give_up()
                growth = min(2.5 * gap.bias / target, 8)
            elif rule.effort.train_work < gap.paths * rule.effort.path_work or gap.bias_error < target / 3:
                growth = 3  # the gap is inconclusive, and training is the cheaper way to settle it
            else:
                outer, growth = 2 * outer, 1.5
            if growth > 1:
                train = self.largest(method, math.ceil(rule.train * growth))
                if train < 1.2 * rule.train:
                    return checked
                rule = self.fit(method, train)
            gap = self.gap(rule, outer, inner, gap)
            if gap is None:
                return Checked(rule, checked.gap, limited)
        return Checked(rule, gap, limited if gap is None else None)
