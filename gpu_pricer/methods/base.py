"""What a method and its trained policy must provide."""

import copy
from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from ..backends.specs import NEVER, Array, NodePolicy, PolynomialPolicy, Stream
from ..contracts.features import Observation
from ..problem import Problem, worth_exercising
from ..theory import Rates
from ..work import Effort


class ExercisePolicy(ABC):
    """Continuation values at every date before the last. Observations have their baseline unless stated."""

    fused: PolynomialPolicy | NodePolicy | None = None  # set where a fused kernel can follow the policy

    def __init__(self, method: "Method", problem: Problem, train: int) -> None:
        self.method, self.problem, self.train = method, problem, train
        self.effort, self.allowed = method.effort(problem, train), problem.allowed
        self.floored = method.inner_control and problem.control.is_floor  # no value may then lie below the baseline
        self.least_premium = problem.least_premium if method.inner_control else -NEVER

    def on(self, problem: Problem) -> Self:
        """The same policy in a problem that differs in its time steps alone."""
        other = copy.copy(self)
        other.problem, other.effort = problem, self.method.effort(problem, self.train)
        return other

    def may_exercise(self, date: int, observed: Observation) -> Array:
        """A cheap test that needs no baseline. The policy holds wherever it is false."""
        return observed.exercisable

    def worth_exercising(self, date: int, observed: Observation) -> Array:
        """Where exercise is not ruled out by what the method knows."""
        known = observed.exercisable, observed.payoff, observed.baseline, observed.size, self.least_premium
        return self.problem.backend.elementwise(worth_exercising, *known)

    def inner_control(self, date: int, observed: Observation) -> Array:
        """What is taken off a payoff in training. Cash flows so far go with it, so that only later ones are fitted."""
        problem = self.problem
        control = (
            problem.control.martingale(date, observed)
            if self.method.inner_control
            else problem.backend.xp.zeros(len(observed))
        )
        return control if observed.collected is None else control - observed.collected

    def threshold(self, date: int, observed: Observation) -> Array:
        """The least payoff that is exercised: the continuation value, or NEVER where exercise is ruled out."""
        backend = self.problem.backend
        open_question = backend.subset(
            self.may_exercise(date, observed) & self.worth_exercising(date, observed), np.inf
        )
        values = self.continuation(date, observed.only(open_question))
        return open_question.put(backend.xp.full(len(observed), NEVER), values)

    @abstractmethod
    def continuation(self, date: int, observed: Observation) -> Array:
        """Float64 values."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """All that `Method.restore` needs, on the host."""


class Method(ABC):
    """A way to train exercise policies. Subclasses are frozen dataclasses."""

    name: ClassVar[str]
    packs: ClassVar[bool] = False  # whether it can train and test the repetitions of a pack together
    inner_control: bool

    @property
    def takes_learned_terms(self) -> bool:
        """Whether a learned control's units join its basis, so that larger networks make its policies better."""
        return False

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
    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> ExercisePolicy:
        """Train on the first `train` paths of the stream. `everywhere` asks for values far from the boundary too."""

    @abstractmethod
    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy: ...

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise an InputError if the method does not apply."""
