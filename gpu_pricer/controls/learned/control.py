"""The learned control: at each step, a network's value less its mean, which is known exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import checks, work
from ...backends import specs as s
from ...backends.specs import NEVER, Array, Network
from ...contracts.features import Observation
from ...models.dynamics import Dynamics
from ..base import Control
from .inputs import Frame, Inputs, Layout


class LearnedControl(Control):
    """The networks are fitted to the option's value, less that of the `formula` control beneath them.

    Network j is a function of the inputs of the step from date j. It is V = coefficients[j] . units, and its unit m
    has the weights weights[j, m], with the bias last. The sum of V - E[V | the state at j] over the steps before any
    stopping time has mean 0, whatever the networks are. A poor fit costs variance alone.
    """

    is_floor = False
    follows_path = True

    def __init__(self, formula: Control, layout: Layout, units: int, discounts: np.ndarray) -> None:
        super().__init__(formula.dynamics, formula.least_value)
        self.beneath, self.inputs, self._discounts = formula, Inputs(layout, formula.dynamics), discounts
        self.name = "learned" if formula.is_absent else f"{formula.name} and learned"
        self.mean, self.exponentials = formula.mean, 1 + len(self.inputs.exponents)
        steps, self.units, self.term_count = len(self.times) - 1, units, self.exponentials + units
        self.weights = np.zeros((steps, self.term_count, self.inputs.count + 1))
        self.coefficients = np.zeros((steps, self.term_count))
        self.errors = np.zeros(steps)  # of each baseline, roughly
        self.ceilings = np.full(steps, NEVER)  # of each baseline, where the payoff has a cap
        self._networks: dict[int, tuple[Network, Network]] = {}
        loadings = self.dynamics.shock_loadings
        self._loadings = None if loadings is None or self.dynamics.is_gaussian else self.backend.asarray(loadings)
        own = evaluation_work(self.inputs, units, self.dynamics)
        self.work, self.work_per_step = formula.work + own, 1.5 * own

    def _pair(self, date: int) -> tuple[Network, Network]:
        """The step's network as a function of the realised inputs, and its mean as one of the frame."""
        if date not in self._networks:
            weights, inputs = self.weights[date, :, :-1], self.inputs
            table = np.column_stack(
                [self.coefficients[date], self.weights[date, :, -1], np.zeros(len(weights)), weights]
            )
            shares, of_means = inputs.variance_shares(weights), table.copy()
            if inputs.varies:
                of_means = np.column_stack([table, shares])
            else:
                of_means[:, s.UNIT_VARIANCE] = np.maximum(shares @ inputs.constant_covariance(date), 0)
            realised, mean = (Network(self.exponentials, self.backend.asarray(each)) for each in (table, of_means))
            self._networks[date] = realised, mean
        return self._networks[date]

    def stand_in(self, frame: Frame, after: Array, normals: Callable[[], Array]) -> Array:
        """The Gaussian stand-in for the model's state `after`, driven by the same normals."""
        if self.dynamics.is_gaussian:
            return after[: len(self.dynamics.start)]
        shocks = normals() if self._loadings is None else self._loadings @ normals()
        return self.backend.elementwise(_stepped, *frame.step, shocks)

    def increment(self, date: int, before: Array, after: Array, normals: Callable[[], Array]) -> Array:
        backend, frame, (realised, mean) = self.backend, self.inputs.frame(date - 1, before), self._pair(date - 1)
        inputs = self.inputs.realised(frame, self.stand_in(frame, after, normals))
        values = (
            backend.network(realised, inputs, frame.covariances[:0]),
            backend.network(mean, frame.means, frame.covariances),
        )
        return backend.elementwise(_discounted_difference, *values, float(self._discounts[date]))

    def baseline(self, date: int, observed: Observation) -> Array:
        if date == len(self.times) - 1:
            return observed.payoff
        return self.holding(date, self.inputs.frame(date, observed.state), self.beneath.baseline(date, observed))

    def holding(self, date: int, frame: Frame, beneath: Array) -> Array:
        """The continuation value that the networks imply, given the formula's baseline."""
        mean = self.backend.network(self._pair(date)[1], frame.means, frame.covariances)
        discount = float(self._discounts[date + 1] / self._discounts[date])
        return self.backend.elementwise(_holding, beneath, mean, discount, self.least_value, float(self.ceilings[date]))

    def martingale(self, date: int, observed: Observation) -> Array:
        value = self.beneath.baseline(date, observed)
        return value if observed.carried is None else value + observed.carried / float(self._discounts[date])

    def terms(self, date: int, state: Array) -> Array:
        """(term_count, paths): the means of the units, which serve a regression as its basis."""
        frame = self.inputs.frame(date, state)
        return self.backend.units(self._pair(date)[1], frame.means, frame.covariances, False)[0]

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
    control = LearnedControl(formula, layout, max(units, 0), discounts)
    for name in STORED:
        getattr(control, name)[:] = checks.shaped(f"network_{name}", arrays, getattr(control, name).shape)
    return control


def evaluation_work(inputs: Inputs, units: int, dynamics: Dynamics) -> float:
    """Of one frame and one network's mean."""
    pairs, sums = inputs.random * (inputs.random + 1) // 2 if inputs.varies else 0, inputs.random - inputs.picked
    frame = work.FRAME_PER_ROW * (inputs.count + pairs) + work.FRAME_PER_ASSET * len(dynamics.start) * (1 + sums)
    return frame + units * (work.UNIT + work.UNIT_PER_ROW * (inputs.count + pairs))


def _stepped(xp: Any, mean: Array, scale: Array, shocks: Array) -> Array:
    return mean + scale * shocks


def _discounted_difference(xp: Any, value: Array, mean: Array, discount: float) -> Array:
    return (value - mean) * discount


def _holding(xp: Any, beneath: Array, mean: Array, discount: float, floor: float, ceiling: float) -> Array:
    return xp.minimum(xp.maximum(beneath + mean * discount, floor), ceiling)
