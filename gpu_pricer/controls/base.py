"""All that the rest of the package sees of a control."""

from typing import NamedTuple

from ..backends.specs import Formula
from ..compiler.routes import Task
from ..compiler.routines import slot
from ..models.dynamics import Dynamics
from ..models.steps import Steps
from ..programs.expressions import ZERO, Expr

CARRIED = slot(
    "carried", is_precise=True
)  # the part of the martingale that is summed along a path, discounted to t = 0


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
    mean = 0.0  # of the discounted martingale
    work = 0.0  # of one baseline
    work_at_stop = 0.0  # of the martingale, where that is a formula of its own
    follows_path = False  # the martingale has a part that is CARRIED
    work_per_step = 0.0  # of that part
    is_floor = True  # the baseline is proven never to exceed the continuation value
    can_end_early = False  # the same claim has a formula for earlier maturities
    european_value: float | None = None  # of the option, where the martingale is exactly that
    formula: Formula | None = None  # set where the baseline is one of the log-normal formulas

    def __init__(self, dynamics: Dynamics, least_value: float = 0.0) -> None:
        self.dynamics, self.backend, self.times = dynamics, dynamics.backend, dynamics.times
        self.least_value = least_value
        if least_value < 0:
            self.is_floor = False

    @property
    def is_absent(self) -> bool:
        return type(self) is Control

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
