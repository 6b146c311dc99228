"""All that the rest of the package sees of a control."""

from typing import NamedTuple

import numpy as np

from ..backends.specs import Formula, Stopped
from ..compiler.routes import Task
from ..compiler.routines import slot
from ..models.dynamics import Dynamics
from ..models.steps import Steps
from ..programs.expressions import ZERO, Expr

# The part of the martingale that is summed along a path, discounted to t = 0.
CARRIED = slot("carried", is_precise=True)


class Values(NamedTuple):
    """Of a control at a state, in the money of its date. `martingale` leaves out what is CARRIED."""

    baseline: Expr
    martingale: Expr


class Control:
    """A martingale of known mean, and a baseline: a rough continuation value, which policies are fitted around.

    For most formulas the two are the same. This base class is the absence of a control: its values are 0.
    `least_value` is the least that holding can be worth.
    """

    name = "none"
    kind = "formula"  # the value of the setting `control` that gives it
    mean = 0.0  # of the discounted martingale
    carried = ZERO  # CARRIED, if the martingale has such a part
    term_count = 0  # of the functions that it offers to a regression
    is_floor = True  # the baseline is proven never to exceed the continuation value
    european_value: float | None = None  # of the option, where the martingale is exactly that
    formula: Formula | None = None  # of the baseline, where the hand-written kernels can take this control

    work = 0.0  # of one baseline
    work_per_step = 0.0  # of what is carried
    work_at_stop = 0.0  # of the martingale, where that is a formula of its own

    def __init__(self, dynamics: Dynamics, least_value: float = 0.0) -> None:
        self.dynamics = dynamics
        self.backend = dynamics.backend
        self.times = dynamics.times
        self.least_value = least_value
        if least_value < 0:
            self.is_floor = False

    @property
    def is_absent(self) -> bool:
        return type(self) is Control

    @property
    def is_learned(self) -> bool:
        return self.kind != "formula"

    @property
    def values(self) -> Values:
        """With a place for each date before the last."""
        return Values(ZERO, ZERO)

    @property
    def final_values(self) -> Values:
        """At maturity."""
        return Values(ZERO, ZERO)

    def around(self, tasks: list[Task], steps: Steps, runs: Expr) -> list[Task]:
        """A path's tasks with those that keep what is CARRIED, for as long as its contract `runs`."""
        return tasks

    def completed(self, stopped: Stopped) -> Stopped:
        """With the martingale, where a hand-written kernel has recorded the baseline and the state."""
        return stopped

    def arrays(self) -> dict[str, np.ndarray]:
        """What a saved policy must keep of it."""
        return {}
