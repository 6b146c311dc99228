"""The steps that a learned control is fitted on. They need not have the model's law, so some are made wider."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.specs import TINY, Array, Paths, Purpose, Stream
from ..contracts.path_state import RUNNING
from ..methods.base import ExercisePolicy
from ..problem import Problem
from .sampling import Sampler, driven_by, sobol_fits
from .stopping import follow

WIDER, WIDER_EVERY = 1.4, 4  # every fourth training path is spread this much wider, so that the tails are learned too
# Few paths cross a jump of the payoff in any one step, and the sharp units that fit it are wild where no path has been.
# So some paths leap, as far as in a quarter of the life: the fit needs no true law of the step. Where a step has many
# parts for that, they stray: their inputs go further and their targets stay, which tames the units at a slight weight.
LEAPING_EVERY, LEAP_WEIGHT = 4, 0.02
STRAYING_EVERY, STRAY_LENGTH, STRAY_WEIGHT = 8, 4.0, 3e-4
# Early on, few paths have touched a barrier, and a network is as wild in such a rare state of the memory. So the last
# of this many blocks of paths takes each step from its states just before maturity, at the weight of a leap.
BLOCKS = 8
STOPPED_WEIGHT = 0.1  # of a path that a rough policy has already stopped


class Step(NamedTuple):
    """The states of all paths at `date` and at the date before, and each path's weight in the fit."""

    date: int
    before: Array
    after: Array
    weights: np.ndarray


def _paths(problem: Problem, seed: int, count: int) -> Paths:
    sampler = Sampler(problem, Stream.of(seed, Purpose.LEARN), sobol_fits(problem))
    paths = sampler.paths(0, count // sampler.groups)
    if not problem.dynamics.exact or problem.steps > 2 * problem.last:
        # Wider steps could take a model out of its domain, and the normals of many steps are too many to store.
        return paths
    paths, widths = sampler.stored(paths), np.where(np.arange(count) * WIDER_EVERY < count, WIDER, 1)
    return driven_by(paths, paths.noise.shocks * problem.backend.asarray(widths))


def _with_flags_raised(problem: Problem, states: Array, flags: np.ndarray) -> Array:
    """A copy, in which each flag of the memory is 1 on every other path, whatever its prices."""
    states = states.copy()
    for row in (len(problem.dynamics.start) + np.flatnonzero(flags)).tolist():
        states[row, ::2] = 1
    return states


class TrainingSteps:
    """Of `count` paths. The `rough` policy only shows where they still run.

    `flags` marks the numbers of the memory that running paths can have at 0 or at 1.
    Unless they `join_up`, the end of a step may not be the start of the next.
    """

    def __init__(self, rough: ExercisePolicy, count: int, payoff_jumps: bool, flags: np.ndarray, seed: int) -> None:
        problem, backend = rough.problem, rough.problem.backend
        paths = _paths(problem, seed, count)
        self._problem, self._noise, self._ids = problem, paths.noise, backend.xp.arange(count)
        self._flags = flags
        self._stop_dates = backend.to_host(follow(problem, [rough], paths)[0].date)
        self._leap = payoff_jumps and problem.dynamics.is_gaussian and problem.steps == problem.last
        self._stray = payoff_jumps and not self._leap
        self.join_up = not (self._leap or problem.path)

    def backwards(self) -> Iterator[Step]:
        problem, backend, noise, ids = self._problem, self._problem.backend, self._noise, self._ids
        states = [backend.xp.repeat(problem.start, len(ids), axis=1)]
        for date in range(1, problem.last + 1):
            states.append(problem.advance(date, states[-1], noise, ids))
        is_leaping = np.arange(len(ids)) % LEAPING_EVERY == 0
        if self._leap:
            lengths = np.where(is_leaping, max(problem.last**0.5 / 2, 1), 1)
            noise = noise._replace(shocks=noise.shocks * backend.asarray(lengths))
        block = slice(len(ids) - len(ids) // BLOCKS, None)
        late = _with_flags_raised(problem, states[-2][:, block], self._flags)
        for date in range(problem.last, 0, -1):
            after, before = states.pop(), states[-1]
            weights = np.where(self._stop_dates >= date, 1, STOPPED_WEIGHT)
            if self._leap:
                after, weights = problem.advance(date, before, noise, ids), np.where(is_leaping, LEAP_WEIGHT, weights)
            if problem.path:
                before, after = before.copy(), after.copy()
                before[:, block], after[:, block] = late, problem.advance(date, late, self._noise, ids[block])
                weights[block] = LEAP_WEIGHT
                weights = weights * backend.to_host(before[RUNNING]) + TINY
            yield Step(date, before, after, weights)

    def normals(self, date: int) -> Array:
        return self._problem.normals_to(date, self._noise, self._ids)

    def with_strays(self, inputs: Array, means: Array, weights: np.ndarray) -> tuple[Array, np.ndarray]:
        """A step's inputs and weights, after some paths have strayed further from their `means`."""
        if not self._stray:
            return inputs, weights
        is_stray = np.arange(len(weights)) % STRAYING_EVERY == 0
        further = (inputs - means) * self._problem.backend.asarray(is_stray * (STRAY_LENGTH - 1))
        return inputs + further, weights * np.where(is_stray, STRAY_WEIGHT, 1)
