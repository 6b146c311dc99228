"""All that the rest of the package sees of a control."""

from collections.abc import Callable

from ..backends.specs import Array, Formula, Stopped
from ..contracts.features import Observation
from ..models.dynamics import Dynamics


class Control:
    """A martingale of known mean, and a baseline: a rough continuation value, which policies are fitted around.

    For most formulas the two are the same. Values are float64, in the money of their date. This base class is the
    absence of a control: its values are 0. `least_value` is the least that holding can be worth.
    """

    name = "none"
    mean = 0.0  # of the discounted martingale
    work = 0.0  # of one baseline
    work_at_stop = 0.0  # of `at_stops`, for one path. Where it is above 0, the stops must keep their states
    follows_path = False  # the martingale has a part that is summed along the path, by `increment`
    work_per_step = 0.0  # of `increment`
    is_floor = True  # the baseline is proven never to exceed the continuation value
    can_end_early = False  # the same claim has a formula for earlier maturities
    european_value: float | None = None  # of the option, where the martingale is exactly that
    formula: Formula | None = None  # set where the fused kernels can compute the baseline

    def __init__(self, dynamics: Dynamics, least_value: float = 0.0) -> None:
        self.dynamics, self.backend, self.times = dynamics, dynamics.backend, dynamics.times
        self.least_value = least_value
        if least_value < 0:
            self.is_floor = False

    @property
    def is_absent(self) -> bool:
        return type(self) is Control

    def baseline(self, date: int, observed: Observation) -> Array:
        return self.backend.xp.zeros(len(observed))

    def martingale(self, date: int, observed: Observation) -> Array:
        """Its value at states that have their baseline."""
        return observed.baseline

    def increment(self, date: int, before: Array, after: Array, normals: Callable[[], Array]) -> Array:
        """For a control that `follows_path`: its discounted change over the step to `date`.

        `normals` gives the standard normals of that whole step, for a control that needs them.
        """
        raise NotImplementedError

    def at_stops(self, stopped: Stopped) -> Array:
        """Its value where each path stopped, discounted to t = 0."""
        return stopped.baseline
