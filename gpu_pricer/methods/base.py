"""What a method and its trained policy must provide."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..backends.functions import Function
from ..backends.specs import NEVER, Array, FusedProblem, NodePolicy, PolynomialPolicy, Stream
from ..compiler.routines import Routine, slot
from ..contracts.observation import BASELINE, COLLECTED, EXERCISABLE, MARTINGALE, OBSERVED, PAYOFF, SIZE, Observation
from ..effort.work import Effort
from ..problems.problem import Problem
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import Expr
from ..theory import Rates
from .fused import fused_problem

IS_EXERCISABLE = EXERCISABLE > 0
THRESHOLD = slot("threshold", is_precise=True)  # the least payoff that is exercised; NEVER where exercise is ruled out
IS_CLOSE = slot("is close")


def not_proven_wrong(payoff: Any, baseline: Any, size: Any, least_premium: float) -> Any:
    """Of arrays or of formulas: whether exercise may be right, given a baseline that holding is worth at least."""
    return (baseline <= 0) | (payoff - baseline > least_premium * size)


class ExercisePolicy(ABC):
    """Continuation values at every date before the last. Its formulas have a place for each."""

    def __init__(self, method: "Method", problem: Problem, train: int) -> None:
        self.method, self.problem, self.train = method, problem, train
        self.effort = method.effort(problem, train)
        self.allowed = problem.allowed
        self.floored = method.inner_control and problem.control.is_floor  # no value may then lie below the baseline
        self.least_premium = problem.least_premium if method.inner_control else -NEVER
        self.routes: dict[Any, Any] = {}  # what `follow` has made of it

    def on(self, problem: Problem) -> Self:
        """The same policy in a problem that differs in its time steps alone."""
        other = copy.copy(self)
        other.problem, other.effort = problem, self.method.effort(problem, self.train)
        return other

    @cached_property
    def fused(self) -> PolynomialPolicy | NodePolicy | None:
        """The policy as a hand-written kernel takes it, if one can."""
        return None

    @cached_property
    def fused_problem(self) -> FusedProblem:
        return fused_problem(self.problem)

    @property
    def may_exercise(self) -> Expr:
        """A cheap test that needs no baseline. The policy holds wherever it is false."""
        return IS_EXERCISABLE

    @property
    def worth_exercising(self) -> Expr:
        """Where exercise is not ruled out by what the method knows."""
        return IS_EXERCISABLE & not_proven_wrong(PAYOFF, BASELINE, algebra.precise(SIZE), self.least_premium)

    @property
    def inner_control(self) -> Expr:
        """What is taken off a payoff in training. Cash flows so far go with it, so that only later ones are fitted."""
        return MARTINGALE - COLLECTED if self.method.inner_control else -COLLECTED

    @property
    def is_close(self) -> Expr:
        """Where the decision takes the `close_value`, which is costly. Elsewhere it takes the `clear_threshold`."""
        return self.may_exercise & self.worth_exercising

    @property
    def clear_threshold(self) -> Expr:
        return ex.constant(NEVER)

    @property
    @abstractmethod
    def close_value(self) -> Expr: ...

    @cached_property
    def deciding(self) -> list[Routine]:
        """They set the THRESHOLD."""
        clear = Routine({IS_CLOSE: self.is_close, THRESHOLD: self.clear_threshold})
        return [clear, Routine({THRESHOLD: self.close_value}, IS_CLOSE)]

    @property
    def is_compiled(self) -> bool:
        return self.fused is not None or not any(routine.calls_python for routine in self.deciding)

    def _function(self, routines: list[Routine]) -> Function:
        """From an observation's records to the THRESHOLD."""
        problem = self.problem
        return Function(
            problem.backend, routines, problem.last, [*OBSERVED, *problem.simulator.state_slots], [THRESHOLD]
        )

    def at(self, formula: Expr, date: int, observed: Observation) -> Array:
        return self._function([Routine({THRESHOLD: formula})])(date, *observed.banks).precise[0]

    @cached_property
    def _thresholds(self) -> Function:
        return self._function(self.deciding)

    def threshold(self, date: int, observed: Observation) -> Array:
        return self._thresholds(date, *observed.banks).precise[0]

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

    def fit_all(self, problems: Sequence[Problem], stream: Stream, train: int) -> list[ExercisePolicy]:
        """A policy for each of some problems on the same dates, which a method may train side by side."""
        return [self.fit(problem, stream, train) for problem in problems]

    @abstractmethod
    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy: ...

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise an InputError if the method does not apply."""
