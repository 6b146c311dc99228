"""Trains policies on as many paths as the budget and the memory allow."""

from collections.abc import Sequence

from ..backends.specs import Purpose, Stream
from ..common import checks
from ..methods.base import ExercisePolicy, Method
from ..multilevel.fixed_levels import MEMORY_SHARE
from ..problems.problem import Problem

RESERVE = 2.5  # one step may take this fraction of what is left, so that the testing paths get their share
FEWEST_TRAIN = 16


def is_affordable(problem: Problem, method: Method, train: int, reserve: float = RESERVE) -> bool:
    effort = method.effort(problem, train)
    fits = train <= checks.MAX_TRAIN and effort.memory <= MEMORY_SHARE * problem.backend.free_memory()
    return fits and problem.budget.room_to_train(effort) >= reserve


def affordable(problem: Problem, method: Method, train: int, reserve: float = RESERVE) -> int:
    """At most `train` paths."""
    while train > FEWEST_TRAIN and not is_affordable(problem, method, train, reserve):
        train = train * 2 // 3
    return train


def fit_all(
    problems: Sequence[Problem], method: Method, train: int, seed: int, reserve: float = RESERVE
) -> list[ExercisePolicy]:
    """On at most `train` paths each, which are the same for all."""
    train = affordable(problems[0], method, train, reserve * len(problems))
    work = sum(method.effort(problem, train).train_work for problem in problems)
    problems[0].progress.stage(f"training on {train:,} paths", work)
    return method.fit_all(problems, Stream.of(seed, Purpose.TRAIN), train)


def fit(problem: Problem, method: Method, train: int, seed: int, reserve: float = RESERVE) -> ExercisePolicy:
    return fit_all([problem], method, train, seed, reserve)[0]
