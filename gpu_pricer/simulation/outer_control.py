"""The outer control: martingales of known mean, taken at the stopping time and subtracted from the payoff."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..backends.specs import Array, Paths, Stopped
from ..controls.lognormal import FormulaControl
from ..effort import work
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from .stopping import controlled, follow, path_bytes


def shorter_claims(
    problem: Problem, maturities: Sequence[int], paths: Paths, stops: Sequence[Stopped]
) -> list[list[Array]]:
    """For each record of stops, the discounted control if it ended at each earlier date.

    The paths start at t = 0, and the records keep their last state.
    """
    xp, control = problem.backend.xp, problem.control
    assert isinstance(control, FormulaControl)
    claims: list[list[Array]] = [[] for _ in stops]
    for date, state in zip(maturities, problem.simulator.states(paths, maturities), strict=True):
        for values, stopped in zip(claims, stops, strict=True):
            dates, ends = xp.minimum(stopped.date, date), xp.where(stopped.date < date, stopped.state, state)
            values.append(control.ending_at(date, dates, ends))
    return claims


@dataclass(frozen=True)
class OuterControl:
    """`weight` times the baseline's control, and `weights` times its like for earlier `maturities`. 0 is no control."""

    weight: float = 1.0
    maturities: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    shorter_mean: float = 0.0  # of the weighted earlier claims

    def name(self, problem: Problem) -> str:
        ladder = f" at {len(self.maturities) + 1} maturities" if self.maturities else ""
        return problem.control.name + ladder if self.weight else "none"

    def mean(self, problem: Problem) -> float:
        return self.weight * problem.control.mean + self.shorter_mean

    def follow(
        self, policies: Sequence[ExercisePolicy], paths: Paths, *, values_only: bool = False
    ) -> tuple[list[Array], list[Stopped]]:
        """Under each policy: the paths' payoffs less the control, and where they stopped."""
        problem = policies[0].problem
        stops = follow(
            problem,
            policies,
            paths,
            keep_state=bool(self.maturities),
            only_controlled=values_only and self == OuterControl(),
        )
        values = [controlled(stopped, self.weight) for stopped in stops]
        if self.maturities:
            values = [
                value - sum(weight * claim for weight, claim in zip(self.weights, claims, strict=True))
                for value, claims in zip(values, shorter_claims(problem, self.maturities, paths, stops), strict=True)
            ]
        return values, stops

    def path_work(self, policies: Sequence[ExercisePolicy]) -> float:
        """At most the work of `follow` on one path."""
        problem, extra = policies[0].problem, 0.0
        if self.maturities:
            extra = self.maturities[-1] * problem.dynamics.step_work + len(self.maturities) * (
                problem.control.work + work.SHORTER_CLAIM
            )
        return sum(policy.effort.path_work + extra for policy in policies)

    def path_bytes(self, policies: Sequence[ExercisePolicy]) -> float:
        problem = policies[0].problem
        return path_bytes(problem, policies) + bool(self.maturities) * (64 + (24 + 8 * len(policies)) * problem.rows)
