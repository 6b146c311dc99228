"""Raise a policy's quality until its duality gap shows that its bias fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .. import checks, theory
from ..backends.specs import Purpose, Stream
from ..bounds.dual import Gap, GapSampler, GapSize, gap_paths, gap_size
from ..methods.base import ExercisePolicy, Method
from ..multilevel.estimator import Level
from ..multilevel.fixed_levels import MEMORY_SHARE
from ..problem import Problem
from ..simulation.learning import Learner
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from .shares import Shares

RESERVE = 2.5  # one step may take this fraction of what is left, so that the testing paths get their share
FEWEST_TRAIN = 16
TRIAL_PATHS, SPREAD_PATHS = 2**14, 4096

# Factors by which the training paths grow.
SAFETY, MOST_GROWTH = 2.5, 8  # where the bias is clearly too large: this times its excess, up to a limit
GROWTH_IN_DOUBT, GROWTH_WITH_THE_GAP = 3, 1.5  # where the gap is inconclusive: alone, or beside twice the outer paths
LEAST_GROWTH = 1.2  # less is not worth another gap
MORE_INNER_PATHS = 4

STALL_GROWTH, STALL_GAIN = 30, 0.7  # a method has stalled if that many times the paths leave this share of the bias
# After less growth a richer basis gets its trial. Once training is costly, clear evidence over it shows a stall too.
EARLY_GROWTH, COSTLY = 4, 2e9


@dataclass(frozen=True)
class Checked:
    """A policy and its last gap. `shortfall` says why the bias does not fit, if it does not."""

    policy: ExercisePolicy
    gap: Gap | None
    shortfall: str | None = None
    stalled: bool = False

    @property
    def bias(self) -> float:
        return math.inf if self.gap is None else self.gap.bias


def is_mostly_inner_noise(gap: Gap, target: float) -> bool:
    return gap.mean - gap.bias > max(target, gap.bias / 2)


def is_clearly_biased(gap: Gap, target: float) -> bool:
    return gap.bias - gap.bias_error > target


def _growth(gap: Gap, target: float) -> float:
    """Of the training paths, where the bias is clearly too large."""
    return min(SAFETY * gap.bias / target, MOST_GROWTH)


def settled_by_training(gap: Gap, train_work: float, path_work: float, target: float) -> bool:
    """Whether more training is the cheaper way out of an inconclusive gap, rather than a larger gap."""
    return train_work < gap.paths * path_work or gap.bias_error < target / 3


class StallWatch:
    """Remembers the training size at which the bias last fell."""

    def __init__(self) -> None:
        self._train, self._bias = 0, math.inf

    def has_stalled(self, train: int, train_work: float, gap: Gap) -> bool:
        if gap.bias < STALL_GAIN * self._bias:
            self._train, self._bias = train, gap.bias
            return False
        is_clear = gap.bias - gap.bias_error > STALL_GAIN * self._bias and train_work > COSTLY
        return train >= self._train * (EARLY_GROWTH if is_clear else STALL_GROWTH)


class Trainer:
    """Trains and checks the policies of one run. Its `problem` changes with each control that is learned."""

    def __init__(self, problem: Problem, gaps: GapSampler, learner: Learner | None = None) -> None:
        self.learner = learner
        self.problem, self.gaps, self.seed, self.budget = problem, gaps, gaps.seed, problem.budget

    def affordable(self, method: Method, train: int, reserve: float = RESERVE) -> bool:
        effort = method.effort(self.problem, train)
        fits = train <= checks.MAX_TRAIN and effort.memory <= MEMORY_SHARE * self.problem.backend.free_memory()
        return fits and self.budget.room_to_train(effort) >= reserve

    def largest(self, method: Method, train: int, reserve: float = RESERVE) -> int:
        """At most `train` paths, within the budget and the memory."""
        while train > FEWEST_TRAIN and not self.affordable(method, train, reserve):
            train = train * 2 // 3
        return train

    def fit(self, method: Method, train: int, problem: Problem | None = None) -> ExercisePolicy:
        return self.fit_all(method, train, [problem or self.problem])[0]

    def fit_all(self, method: Method, train: int, problems: Sequence[Problem]) -> list[ExercisePolicy]:
        work = sum(method.effort(problem, train).train_work for problem in problems)
        self.problem.progress.stage(f"training on {train:,} paths", work)
        return method.fit_all(problems, Stream.of(self.seed, Purpose.TRAIN), train)

    def grown(self, policy: ExercisePolicy, growth: float) -> ExercisePolicy | None:
        """The same method on more paths; None if too few more fit."""
        train = self.largest(policy.method, math.ceil(policy.train * growth))
        return self.fit(policy.method, train) if train >= LEAST_GROWTH * policy.train else None

    def rival(self, method: Method, policy: ExercisePolicy, target: float) -> ExercisePolicy | None:
        """That method's policy on the same training paths, if it clearly beats `policy` on common testing paths."""
        if not self.affordable(method, policy.train):
            return None
        rival, paths = self.fit(method, policy.train), TRIAL_PATHS
        sampler = Sampler(self.problem, Stream.of(self.seed, Purpose.PILOT, 3), False)
        gain = Level(sampler, [policy, rival], OuterControl())
        while self.budget.room(paths * gain.path_cost, paths * gain.path_work) >= 4 * RESERVE:
            self.problem.progress.stage("comparing bases", (paths - gain.paths) * gain.path_work)
            if gain.extend(paths).means[0] > 2 * gain.errors[0]:
                return rival
            if gain.means[0] + gain.errors[0] < target / 2 or gain.errors[0] < target / 4:
                break
            paths *= 2
        return None

    def should_learn(self, policy: ExercisePolicy, gap: Gap, target: float) -> bool:
        """Whether a learned value, or a larger one, is the next step rather than more paths.

        It is if it takes less work than they would. A first one also cuts the inner noise, so it competes with the
        larger gap that this noise calls for. So does a later one if the noise is that of a few outliers, which come
        from a wild network.
        """
        if self.learner is None or not policy.method.takes_learned_terms:
            return False
        if is_mostly_inner_noise(gap, target):
            gap_work, least_paths = gap.paths * policy.effort.path_work, gap_paths(policy, 0, 0, None)
            would_help = not self.problem.control.follows_path or gap.error > gap.mean / 2
            return would_help and self.learner.fits_within(gap_work, least_paths)
        is_clear = is_clearly_biased(gap, target)
        if self.problem.control.formula is not None:  # whose fused pass would be lost
            return is_clear and self.learner.fits_within(policy.effort.train_work, 0)
        more = math.ceil(policy.train * (_growth(gap, target) if is_clear else GROWTH_IN_DOUBT))
        return self.learner.fits_within(policy.method.effort(self.problem, more).train_work, 0)

    def relearned(self, policy: ExercisePolicy, target: float) -> tuple[ExercisePolicy, GapSize] | None:
        """The same method over the learner's next control, and a size for its gap. None if that does not fit."""
        assert self.learner is not None
        if (control := self.learner.next(False, self.problem)) is None:
            self.learner = None
            return None
        self.problem, method = self.problem.with_control(control), policy.method
        rough = self.fit(method, self.largest(method, method.first_train(0)))
        sampler = Sampler(self.problem, Stream.of(self.seed, Purpose.PILOT, 4), False)
        spread = math.sqrt(Level(sampler, [rough], OuterControl()).extend(SPREAD_PATHS).variances[0])
        train = method.first_train(spread / target)
        if policy.problem.control.follows_path:
            train = max(train, math.ceil(GROWTH_WITH_THE_GAP * policy.train))
        return self.fit(method, self.largest(method, train)), gap_size(spread / target)

    def _give_up_if_hopeless(self, policy: ExercisePolicy, gap: Gap, target: float) -> None:
        """Even at the theorem's rate, the training that the target needs may not fit."""
        rates = policy.method.rates
        growth = min((gap.bias - gap.bias_error) / target, 1e9) ** (1 / theory.bias_rate(rates.mu, rates.alpha))
        if not self.affordable(policy.method, math.ceil(min(policy.train * growth, 1e12))):
            self.budget.give_up()

    def improve(self, policy: ExercisePolicy, spread: float, shares: Shares, richer: Method | None = None) -> Checked:
        """Start from `policy`, and try `richer` once. `spread` is the standard deviation of a path's value."""
        limited = f"the policy's bias cannot be shown to fit within {self.budget.name}"
        gap, watch = self.gaps.at_most(policy, gap_size(spread / shares.policy_bias), None, RESERVE), StallWatch()
        richer_from = EARLY_GROWTH * policy.train
        while gap is not None and gap.bias + gap.bias_error > (target := shares.policy_bias):
            size, better = GapSize(gap.outer, gap.inner), None
            if richer and policy.train >= richer_from and not is_mostly_inner_noise(gap, target):
                better, richer = self.rival(richer, policy, target), None
                if better is None:
                    continue
                watch = StallWatch()
            elif self.should_learn(policy, gap, target) and (learned := self.relearned(policy, target)):
                (better, size), watch, richer = learned, StallWatch(), None
            elif is_mostly_inner_noise(gap, target):
                size, better = GapSize(gap.outer, MORE_INNER_PATHS * gap.inner), policy
            elif is_clearly_biased(gap, target):
                if watch.has_stalled(policy.train, policy.effort.train_work, gap):
                    reason = "has stopped improving with more training paths; it needs a richer basis"
                    return Checked(policy, gap, f"method {policy.method.name} {reason}", stalled=True)
                self._give_up_if_hopeless(policy, gap, target)
                better = self.grown(policy, _growth(gap, target))
            elif settled_by_training(gap, policy.effort.train_work, policy.effort.path_work, target):
                better = self.grown(policy, GROWTH_IN_DOUBT)
            else:
                size, better = GapSize(2 * gap.outer, gap.inner), self.grown(policy, GROWTH_WITH_THE_GAP)
            if better is None or (next_gap := self.gaps.exactly(better, size, gap, RESERVE)) is None:
                return Checked(better or policy, gap, limited)
            policy, gap = better, next_gap
        return Checked(policy, gap, limited if gap is None else None)
