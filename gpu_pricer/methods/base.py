"""What a method and its trained rule must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..backends.specs import Array, Boundary, Stream
from ..problem import Points, Problem
from ..theory import Rates


class Effort(NamedTuple):
    """What a rule takes to train and to test on one path, in the paper's measure and in `Meter`'s work."""

    train_cost: float
    path_cost: float
    train_work: float
    path_work: float
    memory: float  # bytes, while training


class Rule(ABC):
    """Continuation values at every date before the last."""

    boundary: Boundary | None = None  # set where the fused kernel can apply the rule

    def __init__(self, method: "Method", problem: Problem, train: int) -> None:
        self.method, self.problem, self.train = method, problem, train
        self.effort = method.effort(problem, train)
        self.floored = method.inner_control and problem.guide.is_floor  # no value may then lie below the guide

    def screen(self, date: int, points: Points) -> Array:
        """Where the rule may exercise, judged without the guide."""
        return points.payoff > 0

    def worth(self, points: Points) -> Array:
        """Where exercise is not ruled out by what the method knows."""
        return self.problem.worth_exercising(points) if self.method.inner_control else points.payoff > 0

    def control(self, date: int, points: Points) -> Array:
        """The inner control at guided points."""
        if self.method.inner_control:
            return self.problem.control(date, points)
        return self.problem.backend.xp.zeros(len(points))

    def eligible(self, date: int, points: Points) -> Array:
        """Where the rule may exercise, among guided points. It does where the payoff reaches the continuation value."""
        return self.screen(date, points) & self.worth(points)

    def exercises(self, date: int, points: Points) -> Array:
        return self.eligible(date, points) & (points.payoff >= self.continuation(date, points))

    @abstractmethod
    def continuation(self, date: int, points: Points) -> Array:
        """Float64 values at guided points."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """All that `Method.restore` needs, on the host."""


class Method(ABC):
    """A way to train exercise rules. Subclasses are frozen dataclasses."""

    name: ClassVar[str]
    packs: ClassVar[bool] = False  # whether it can train and test the replicas of a pack together
    inner_control: bool

    @property
    @abstractmethod
    def rates(self) -> Rates:
        """The exponents and the constants of the paper's schedules."""

    @abstractmethod
    def effort(self, problem: Problem, train: int) -> Effort: ...

    @abstractmethod
    def first_train(self, spread_over_eps: float) -> int:
        """Where the adaptive schedule starts, given the standard deviation of a path's value over eps."""

    @abstractmethod
    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> Rule:
        """Train on the first `train` paths of the stream. `everywhere` asks for values far from the boundary too."""

    @abstractmethod
    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> Rule: ...

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise an InputError if the method does not apply."""
