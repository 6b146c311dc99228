"""The steps that a learned control is fitted on. They need not have the model's law, so some are made wider."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backends.specs import TINY, Array, Paths, Purpose, Stream
from ..compiler.routes import Action, Route, every
from ..compiler.routines import Routine, slot
from ..contracts.observation import BASELINE, COLLECTED, EXERCISABLE, PAYOFF
from ..contracts.path_state import PAID_SO_FAR, RUNNING
from ..controls.base import Control
from ..controls.learned.inputs import Inputs
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from .sampling import Sampler, driven_by, sobol_fits
from .stopping import follow

WIDER, WIDER_EVERY = 1.4, 4  # every fourth training path is spread this much wider, so that the tails are learned too
# Few paths cross a jump of the payoff in any one step, and the sharp units that fit it are wild where no path has been.
# So one path in this many takes long steps, of a quarter of the life: the fit needs no true law of the step.
LONG_EVERY = 4
# Where a step has many parts, some paths become outliers instead: their inputs go further, and their targets stay.
OUTLIER_EVERY, OUTLIER_LENGTH, OUTLIER_WEIGHT = 8, 4.0, 3e-4
# Early on, few paths have touched a barrier, and a network is wild in such a rare state of the memory. So one path in
# this many is late: it takes each step from its state just before maturity.
LATE_EVERY = 8
SLIGHT_WEIGHT = 0.02  # of a long or a late step
STOPPED_WEIGHT = 0.1  # of a path that a rough policy has already stopped


class Step(NamedTuple):
    """What a fit needs of all paths' step to `date`. Amounts are in that date's money.

    The step's network has the `inputs` that were realised, about their `means`. The next one's frame at the step's end
    has the `next_means` and the `next_covariances`. `formula` is the baseline there of the control beneath.
    """

    date: int
    inputs: Array
    means: Array
    next_means: Array
    next_covariances: Array
    exercisable: Array
    runs: Array
    payoff: Array
    formula: Array
    paid: Array  # by the step
    weights: np.ndarray  # of each path in the fit


def _paths(problem: Problem, seed: int, count: int) -> Paths:
    sampler = Sampler(problem, Stream.of(seed, Purpose.LEARN), sobol_fits(problem))
    paths = sampler.paths(0, count // sampler.groups)
    if not problem.dynamics.exact or problem.steps > 2 * problem.last:
        # Wider steps could take a model out of its domain, and the normals of many steps are too many to store.
        return paths
    paths = sampler.stored(paths)
    widths = np.where(np.arange(count) * WIDER_EVERY < count, WIDER, 1)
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
    """

    def __init__(self, rough: ExercisePolicy, count: int, payoff_jumps: bool, flags: np.ndarray, seed: int) -> None:
        problem = self._problem = rough.problem
        self._paths = _paths(problem, seed, count)
        self._flags = flags
        self._stop_dates = problem.backend.to_host(follow(problem, [rough], self._paths)[0].date)
        self._takes_long_steps = payoff_jumps and problem.dynamics.is_gaussian and problem.steps == problem.last
        self._takes_outliers = payoff_jumps and not self._takes_long_steps

    def _route(self, beneath: Control, inputs: Inputs) -> Route:
        problem = self._problem.varied(control=beneath)
        steps = self._problem.time_steps
        size = inputs.count
        simulator = problem.simulator
        dates = np.arange(1, problem.last + 1)
        realised, means, runs = slot("realised inputs", size), slot("means before", size), slot("runs")
        leaving = Routine(inputs.keeping | ({PAID_SO_FAR: 0.0} if problem.path else {}))
        arriving = Routine({realised: inputs.realised, means: inputs.before.means, runs: simulator.runs})
        looks = simulator.screening(1.0), *simulator.valuing(False), Routine(inputs.frame_slots)
        tasks = [*every(leaving, steps.at_dates(dates - 1) + 1), *simulator.moves, *inputs.summing(steps)]
        tasks += [*every(arriving, steps.at_dates(dates) - 1), *simulator.observing(dates)]
        tasks += [
            *simulator.on(dates[:-1], *looks),
            *simulator.valuing_at_maturity,
            *simulator.on(dates, Action.RECORD),
        ]
        recorded = [realised, means, *inputs.frame_slots, EXERCISABLE, runs, PAYOFF, BASELINE, COLLECTED]
        return Route(tasks, problem.dynamics.factors, simulator.state_slots, recorded)

    def backwards(self, beneath: Control, inputs: Inputs) -> Iterator[Step]:
        problem = self._problem
        backend = self._problem.backend
        count = self._paths.total
        route = self._route(beneath, inputs)
        noise = self._paths.noise
        size = inputs.count
        ids = backend.xp.arange(count)
        starts = backend.xp.repeat(problem.start, count, axis=1)[None]
        if problem.last > 1:
            starts = backend.xp.concatenate([starts, problem.simulator.states(self._paths, range(1, problem.last))])
        is_late = np.zeros(count, bool)
        runs = np.ones((problem.last, 1))
        if problem.path:
            late = slice(count - count // LATE_EVERY, None)
            is_late[late] = True
            starts[..., late] = _with_flags_raised(problem, starts[-1, :, late], self._flags)
            runs = backend.to_host(starts[:, RUNNING])
        is_long = (np.arange(count) % LONG_EVERY == 0) & self._takes_long_steps & ~is_late
        if is_long.any():
            lengths = np.where(is_long, max(problem.last**0.5 / 2, 1), 1)
            noise = noise._replace(shocks=noise.shocks * backend.asarray(lengths))
        for date in range(problem.last, 0, -1):
            weights = np.where(is_long | is_late, SLIGHT_WEIGHT, np.where(self._stop_dates >= date, 1, STOPPED_WEIGHT))
            weights = weights * runs[date - 1] + TINY if problem.path else weights
            paths = Paths(np.array([date - 1], np.int32), starts[date - 1], ids, 1, noise)
            (working,), (precise,) = problem.simulator.records(route, paths, 1, date)
            parts = (working[first:end] for first, end in pairwise([0, size, 2 * size, 3 * size, -2]))
            step = Step._make([date, *parts, *working[-2:], *precise, weights])
            yield self._with_outliers(step) if self._takes_outliers else step

    def _with_outliers(self, step: Step) -> Step:
        is_outlier = np.arange(len(step.weights)) % OUTLIER_EVERY == 0
        further = (step.inputs - step.means) * self._problem.backend.asarray(is_outlier * (OUTLIER_LENGTH - 1))
        weights = step.weights * np.where(is_outlier, OUTLIER_WEIGHT, 1)
        return step._replace(inputs=step.inputs + further, weights=weights)
