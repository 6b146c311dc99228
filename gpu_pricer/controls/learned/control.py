"""The learned control: at each step, a network's value less its mean, which is known exactly."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...backends import specs as s
from ...backends.functions import Function
from ...backends.specs import NEVER, Array, Network
from ...common import checks
from ...compiler.routes import IS_NEW, Task, every
from ...compiler.routines import Routine, by_place, slot
from ...contracts.observation import PAYOFF
from ...effort import work
from ...models.dynamics import Dynamics
from ...models.steps import Steps
from ...programs import algebra
from ...programs import expressions as ex
from ...programs.expressions import Expr
from ..base import CARRIED, Control, Values
from .inputs import Inputs, Layout

EXPECTED = slot("expected")  # the mean of the network of the step that a path is about to take
WAS_RUNNING = slot("was running")


class LearnedControl(Control):
    """The networks are fitted to the option's value, less that of the `formula` control beneath them.

    Network j is a function of the inputs of the step from date j. It is V = coefficients[j] . units, and its unit m
    has the weights weights[j, m], with the bias last. The sum of V - E[V | the state at j] over the steps before any
    stopping time has mean 0, whatever the networks are. A poor fit costs variance alone.
    """

    is_floor = False
    carried = CARRIED

    def __init__(self, formula: Control, layout: Layout, units: int, discounts: np.ndarray) -> None:
        super().__init__(formula.dynamics, formula.least_value)
        self.beneath = formula
        self.inputs = Inputs(layout, formula.dynamics)
        self._discounts = discounts
        self.name = "learned" if formula.is_absent else f"{formula.name} and learned"
        self.kind = "learned" if formula.is_absent else "both"
        self.mean = formula.mean
        self.exponentials = 1 + len(self.inputs.exponents)
        steps = len(self.times) - 1
        self.units = units
        self.term_count = self.exponentials + units
        self.weights = np.zeros((steps, self.term_count, self.inputs.count + 1))
        self.coefficients = np.zeros((steps, self.term_count))
        self.errors = np.zeros(steps)  # of each baseline, roughly
        self.ceilings = np.full(steps, NEVER)  # of each baseline, where the payoff has a cap
        self._routines: dict[Expr, tuple[Routine, Routine]] = {}
        own = evaluation_work(self.inputs, units, self.dynamics)
        self.work, self.work_per_step = formula.work + own, 1.5 * own

    # Formulas, with a place for each step from date to date. `specs.Network` has the units.

    def _network(self, coefficients: np.ndarray, inputs: Expr, covariances: Expr | None) -> Expr:
        """The sum of the units at some inputs; or its mean, if they are Gaussian about those."""
        total = ex.ZERO
        for units in (slice(self.exponentials), slice(self.exponentials, None)):
            weights, biases = self.weights[:, units, :-1], self.weights[:, units, -1]
            sums = algebra.product(by_place(weights, any_length=True), inputs) + by_place(biases, any_length=True)
            variances = ex.ZERO
            if covariances is not None:
                shares = by_place(self.inputs.variance_shares(weights), any_length=True)
                variances = algebra.product(shares, covariances)
            if units.start is None:
                values = ex.exp(ex.minimum(sums + 0.5 * variances, s.MOST_EXPONENT))
            else:
                widths = ex.sqrt(1 + ex.maximum(variances, 0.0))
                values = widths * algebra.normal_hinge(sums * (1 / widths))
            total += algebra.total(by_place(coefficients[:, units], any_length=True) * values)
        return total

    def expected(self, coefficients: np.ndarray) -> Expr:
        """The mean of the units' sum at the next date, under these (steps, term_count) coefficients."""
        return self._network(coefficients, self.inputs.now.means, self.inputs.now.covariances)

    @cached_property
    def values(self) -> Values:
        beneath = self.beneath.values
        discounts = by_place(self._discounts[1:] / self._discounts[:-1])
        baseline = _holding(
            ex, beneath.baseline, algebra.precise(EXPECTED), discounts, self.least_value, by_place(self.ceilings)
        )
        return Values(baseline, beneath.baseline)

    @property
    def final_values(self) -> Values:
        return Values(PAYOFF, self.beneath.final_values.baseline)

    def around(self, tasks: list[Task], steps: Steps, runs: Expr) -> list[Task]:
        """A path gets ready for a step once: on the date, for its baseline; or as it sets out from there."""
        if runs not in self._routines:
            realised = self._network(self.coefficients, self.inputs.realised, None)
            increment = (algebra.precise(realised) - EXPECTED) * by_place(self._discounts[1:]) * WAS_RUNNING
            ready = {EXPECTED: self.expected(self.coefficients), WAS_RUNNING: runs, IS_NEW: ex.ZERO}
            self._routines[runs] = (
                Routine(ready | self.inputs.keeping, IS_NEW),
                Routine({CARRIED: CARRIED + increment, IS_NEW: 1.0}),
            )
        getting_ready, carrying = self._routines[runs]
        dates = steps.at_dates(slice(None))
        before = [*every(getting_ready, dates[:-1]), *every(getting_ready, dates[:-1] + 1)]
        return [*before, *tasks, *self.inputs.summing(steps), *every(carrying, dates[1:] - 1)]

    # The same on arrays, for a network that has only just been fitted and for the terms of a regression.

    def _unit_means(self, date: int, means: Array, covariances: Array) -> Array:
        weights, biases = self.weights[date, :, :-1], self.weights[date, :, -1]
        table = np.column_stack([biases, weights, self.inputs.variance_shares(weights)])
        return self.backend.units(Network(self.exponentials, self.backend.asarray(table)), means, covariances)

    def holding(self, date: int, means: Array, covariances: Array, beneath: Array) -> Array:
        """The continuation value that the networks imply at a frame, given the formula's baseline."""
        mean = self.backend.asarray(self.coefficients[date]) @ self._unit_means(date, means, covariances)
        discount = float(self._discounts[date + 1] / self._discounts[date])
        return self.backend.elementwise(_holding, beneath, mean, discount, self.least_value, float(self.ceilings[date]))

    def frames(self, state_slots: Sequence[Expr]) -> Function:
        """From states to their `Inputs.frame_slots`."""
        routine = Routine(self.inputs.frame_slots)
        return Function(self.backend, [routine], len(self.weights), state_slots, list(routine.assignments))

    def terms(self, date: int, frames: Array) -> Array:
        """(term_count, paths): the means of the units, which serve a regression as its basis."""
        return self._unit_means(date, frames[: self.inputs.count], frames[self.inputs.count :])

    def arrays(self) -> dict[str, np.ndarray]:
        layout = {f"layout_{name}": np.asarray(value, float) for name, value in vars(self.inputs.layout).items()}
        return layout | {f"network_{name}": getattr(self, name) for name in STORED}


STORED = ("weights", "coefficients", "errors", "ceilings")


def restored(formula: Control, discounts: np.ndarray, memory: int, arrays: dict[str, np.ndarray]) -> LearnedControl:
    """From `LearnedControl.arrays`. A ValueError if they do not fit the contract."""
    layout = Layout.restored(formula.dynamics, memory, arrays)
    if (coefficients := arrays["network_coefficients"]).ndim != 2 or len(coefficients) != len(discounts) - 1:
        raise ValueError(f"the array network_coefficients has the shape {coefficients.shape}")
    units = coefficients.shape[1] - 1 - len(Inputs(layout, formula.dynamics).exponents)
    control = LearnedControl(formula, layout, max(units, 1), discounts)
    for name in STORED:
        getattr(control, name)[:] = checks.shaped(f"network_{name}", arrays, getattr(control, name).shape)
    return control


def evaluation_work(inputs: Inputs, units: int, dynamics: Dynamics) -> float:
    """Of one frame and one network's mean."""
    pairs = inputs.random * (inputs.random + 1) // 2 if inputs.varies else 0
    sums = inputs.random - inputs.picked
    frame = work.FRAME_PER_ROW * (inputs.count + pairs) + work.FRAME_PER_ASSET * len(dynamics.start) * (1 + sums)
    return frame + units * (work.UNIT + work.UNIT_PER_ROW * (inputs.count + pairs))


def _holding(xp: Any, beneath: Array, mean: Array, discount: Any, floor: float, ceiling: Any) -> Array:
    return xp.minimum(xp.maximum(beneath + mean * discount, floor), ceiling)
