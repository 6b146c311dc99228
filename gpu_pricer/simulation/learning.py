"""Training the learned control: backward induction, with one network for the value at each date."""

import importlib
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends.specs import Array, Purpose, Stream
from ..controls import probing
from ..controls.base import Control
from ..controls.learned.control import LearnedControl, evaluation_work
from ..controls.learned.fit import Fitter
from ..controls.learned.inputs import Inputs
from ..controls.learned.structure import Jump, Structure, read_structure
from ..effort import work
from ..errors import InputError
from ..methods.base import ExercisePolicy
from ..methods.regression import Regression
from ..problems.problem import Problem
from ..times import SAME_TIME
from .sampling import SOBOL_RUN
from .training_steps import TrainingSteps

FIRST_SWEEPS, SWEEPS, FEWEST_SWEEPS = 24, 36, 1  # at maturity; for the rest of the life; and at any date
PATHS_PER_WEIGHT = 20
FEWEST_PATHS = 2048
ROUGH_PATHS = 2048
MOST_WEIGHTS = 2500
RESERVE = 4  # one control may take this fraction of what is left of the budget


class Size(NamedTuple):
    """The `units` include a pair for each of the `jumps`."""

    units: int
    paths: int
    jumps: Sequence[Jump] = ()


def structure_of(problem: Problem, seed: int) -> Structure:
    """Read from the program; or, where it calls a Python function that could not be traced, probed on some paths."""
    if problem.program.is_readable:
        return read_structure(problem.program, problem.dynamics)
    paths = problem.paths(Stream.of(seed, Purpose.LEARN, 1), 0, probing.paths(problem.rows))
    (state,) = problem.simulator.states(paths, [problem.last])
    return probing.structure(problem.terms, problem.dynamics, state)


def size_of(inputs: Inputs, generation: int, jumps: Sequence[Jump] = ()) -> Size:
    """Each generation has half as many units again as the one before."""
    units = round((6 + 4 * min(inputs.random, 5)) * 1.5**generation) + 2 * len(jumps)
    paths = max(PATHS_PER_WEIGHT * units * (inputs.count + 2), FEWEST_PATHS * 2**generation)
    return Size(units, -(-paths // SOBOL_RUN) * SOBOL_RUN, jumps)


def _sweeps(problem: Problem, date: int) -> int:
    """For the network of the step from `date`. The value changes most in the first steps back from maturity."""
    before_maturity = problem.last - 1 - date
    if not before_maturity:
        return FIRST_SWEEPS
    share = np.sqrt(before_maturity / problem.last) - np.sqrt((before_maturity - 1) / problem.last)
    return max(round(SWEEPS * share), FEWEST_SWEEPS)


def learning_work(problem: Problem, inputs: Inputs, size: Size, trains_units: bool = True) -> float:
    weights = size.units * (inputs.count + 2)
    sweep = work.SWEEP + size.paths * weights * (work.JACOBIAN_ENTRY + weights * work.CURVATURE_ENTRY)
    sweeps = sum(_sweeps(problem, date) + 1 for date in range(problem.last)) if trains_units else problem.last / 4
    return sweeps * (sweep + work.CHOLESKY_ENTRY * weights**3) + 3 * size.paths * problem.path_work()


def _rough_policy(problem: Problem, seed: int) -> ExercisePolicy:
    return Regression().fit(problem, Stream.of(seed, Purpose.LEARN, 2), ROUGH_PATHS)


class Learner:
    """Makes the learned controls of one run, each with larger networks than the one before.

    `kind` is "learned" for networks alone. Otherwise they learn what a formula leaves, if it is an exact martingale.
    """

    def __init__(self, problem: Problem, seed: int, kind: str) -> None:
        self._problem = problem
        self._seed = seed
        self._kind = kind
        self._generation = 0
        self.last_work = 0.0  # of learning the last control
        formula = problem.control
        self._beneath = formula if formula.is_floor and kind != "learned" else problem.no_control
        if kind == "both" and self._beneath.is_absent:
            raise InputError("control 'both' needs an exact formula, and this contract has none; use 'learned'")

    def on(self, problem: Problem) -> "Learner":
        """For other dates or time steps. It goes on with networks of the size that it had reached."""
        other = Learner(problem.varied(control=problem.formula_control), self._seed, self._kind)
        other._generation = self._generation
        return other

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(self._problem, self._seed)

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self._structure.layout, self._problem.dynamics)

    @cached_property
    def _jumps(self) -> list[Jump]:
        return self._structure.jumps(self._problem.dynamics)

    def fits_within(self, allowed: float, paths: float) -> bool:
        """Whether that much work is enough to learn the next control and to follow it along that many paths."""
        problem = self._problem
        allowed -= paths * (problem.path_work() + problem.last * self._beneath.work)
        if allowed < (FIRST_SWEEPS + SWEEPS + problem.last) * work.SWEEP + paths * problem.last * work.LEAST_NETWORK:
            return False  # which spares quick runs the reading of the contract
        size = size_of(self._inputs, self._generation, self._jumps)
        following = 2 * paths * problem.last * evaluation_work(self._inputs, size.units, problem.dynamics)
        return learning_work(problem, self._inputs, size) + following < allowed

    @property
    def next_work(self) -> float:
        """Of learning the next control."""
        return learning_work(self._problem, self._inputs, size_of(self._inputs, self._generation, self._jumps))

    @cached_property
    def _rough(self) -> ExercisePolicy:
        return _rough_policy(self._problem, self._seed)

    def next(self, insist: bool = False) -> LearnedControl | None:
        """None if the budget or the memory has no room, unless told to `insist`."""
        problem = self._problem
        size = size_of(self._inputs, self._generation, self._jumps)
        memory = size.paths * (8 * problem.last * problem.dynamics.factors + 8 * problem.last * problem.rows)
        fits = size.units * (self._inputs.count + 2) <= MOST_WEIGHTS and memory < problem.backend.free_memory() / 2
        room = problem.budget.room(size.paths * size.units**2, learning_work(problem, self._inputs, size))
        if not insist and (not fits or room < RESERVE):
            return None
        self.last_work = self.next_work
        self._generation += 1
        return learn(self._rough, self._beneath, self._structure, size, self._seed)


def with_control(problem: Problem, kind: str, seed: int) -> Problem:
    """For a run that has no pilot to choose by: it learns only if `kind` says so."""
    if kind in ("auto", "formula"):
        return problem
    control = Learner(problem, seed, kind).next(insist=True)
    assert control is not None
    return problem.varied(control=control)


def with_control_like(problem: Problem, other: Control, seed: int) -> Problem:
    """With the kind of control that a problem of slightly other parameters or dates has. Networks keep their units."""
    if not isinstance(other, LearnedControl):
        return problem
    beneath = problem.control if problem.control.is_floor and not other.beneath.is_absent else problem.no_control
    structure = structure_of(problem, seed)._replace(layout=other.inputs.layout)
    jumps = structure.jumps(problem.dynamics)
    sizes = (size_of(other.inputs, generation, jumps) for generation in itertools.count())
    size = next(size for size in sizes if size.units >= other.units)._replace(units=other.units)
    fits = Inputs(structure.layout, problem.dynamics).count == other.inputs.count  # assets that were alike may differ
    return problem.varied(
        control=learn(_rough_policy(problem, seed), beneath, structure, size, seed, other if fits else None)
    )


def _targets(
    xp: Any, holding: Array, exercisable: Array, payoff: Array, runs: Array, paid: Array, formula: Array
) -> Array:
    """The value of the better choice where the contract still runs, and all that the step paid; less the formula."""
    return xp.where(exercisable > 0, xp.maximum(payoff, holding), holding) * runs + paid - formula


def learn(
    rough: ExercisePolicy,
    beneath: Control,
    structure: Structure,
    size: Size,
    seed: int,
    like: LearnedControl | None = None,
) -> LearnedControl:
    """Fit networks to what `beneath` leaves of the value, on the problem of the `rough` policy.

    Given a control to be `like`, only the output layers are fitted.
    """
    problem = rough.problem
    backend = rough.problem.backend
    control = LearnedControl(beneath, structure.layout, size.units, problem.discounts)
    control.ceilings[:] = problem.ceilings[:-1]
    inputs = control.inputs
    total = learning_work(problem, control.inputs, size, like is None)
    problem.progress.stage("learning the control", total)
    importlib.import_module("scipy.linalg")  # so that the backend finds its BLAS too
    steps = TrainingSteps(rough, size.paths, bool(size.jumps), structure.flags, seed)
    fitter, squared_error = None, 0.0
    for step in steps.backwards(beneath, inputs):
        date, holding = step.date, step.payoff
        if fitter is None:
            problem.faults.check()
            fitter = Fitter(backend, step.inputs, inputs.exponents, size.units, inputs.random)
            for index, jump in enumerate(size.jumps):
                fitter.add_edge(2 * index, *jump)
        else:
            holding = control.holding(date, step.next_means, step.next_covariances, step.formula)
        if like:
            as_late = problem.times[date] * like.times[-1] / problem.times[-1]
            same_time = int(np.searchsorted(like.times, as_late - SAME_TIME))
            fitter.start_from(like.weights[same_time - 1])
        targets = backend.elementwise(
            _targets, holding, step.exercisable, step.payoff, step.runs, step.paid, step.formula
        )
        with backend.running():
            fitted = fitter.fit(step.inputs, targets, step.weights, 0 if like else _sweeps(problem, date - 1))
        squared_error += fitted.error**2
        control.weights[date - 1], control.coefficients[date - 1] = fitted.weights, fitted.coefficients
        control.errors[date - 1] = np.sqrt(squared_error)
        problem.budget.spend(size.paths * size.units**2 / problem.last, total / problem.last)
    problem.faults.check()
    return control
