"""The outer control: a martingale of known mean, taken at the stopping time and subtracted from the payoff."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..backends.specs import Array, Paths, Stopped
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from .stopping import controlled, follow


@dataclass(frozen=True)
class OuterControl:
    """`weight` times the problem's control. 0 is no control."""

    weight: float = 1.0

    def name(self, problem: Problem) -> str:
        return problem.control.name if self.weight else "none"

    def mean(self, problem: Problem) -> float:
        return self.weight * problem.control.mean

    def follow(
        self, policies: Sequence[ExercisePolicy], paths: Paths, *, values_only: bool = False
    ) -> tuple[list[Array], list[Stopped]]:
        """Under each policy: the paths' payoffs less the control, and where they stopped."""
        stops = follow(policies[0].problem, policies, paths, only_controlled=values_only and self.weight == 1)
        return [controlled(stopped, self.weight) for stopped in stops], stops
