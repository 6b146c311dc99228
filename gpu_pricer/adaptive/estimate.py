"""What a schedule has found."""

from dataclasses import dataclass, field

from ..bounds.gap import Gap
from ..bounds.gap_sampler import GapSampler
from ..methods.base import ExercisePolicy
from ..multilevel.estimator import Level, MultilevelSum
from .exercise_dates import Extrapolation


@dataclass(frozen=True)
class Estimate:
    """Of holding past t = 0, in the problem's units. A bias that was not measured is infinite."""

    multilevel: MultilevelSum
    gaps: GapSampler
    eps: float | None = None
    gap: Gap | None = None
    step_bias: float = 0.0
    dates: Extrapolation = field(default_factory=Extrapolation)
    shortfall: str | None = None
    notes: tuple[str, ...] = ()
    may_learn: bool = False  # a control for the Greeks

    @property
    def policy(self) -> ExercisePolicy:
        """The best one, on the time steps that it was trained on."""
        levels = [level for level in self.multilevel.levels if isinstance(level, Level)]
        return levels[-2 if self.dates.policies else -1].policies[-1]

    @property
    def grid_bias(self) -> float:
        """Of the time steps and the exercise dates together."""
        return self.step_bias + self.dates.bias


@dataclass
class Interim:
    """Holds the best estimate so far, for the progress line and for a run that is cut short."""

    estimate: Estimate | None = None
