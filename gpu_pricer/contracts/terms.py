"""A contract as the methods see it: in years from today, and with its assets in the model's order."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backends.specs import Array
from ..models.base import Model

PathFunction = Callable[[float, Array, Array], Array]  # of the time, (paths, assets) prices and (paths, numbers) memory


@dataclass(frozen=True, eq=False)
class PathRules:
    """How a contract depends on the path. `PathDependent` describes the fields. `monitoring` is in years.

    `extreme` is "minimum" or "maximum" if only each asset's lowest or highest price between two dates matters.
    `update` then sees those once, which is far cheaper than a call at every monitoring time.
    """

    memory: tuple[float, ...]
    monitoring: np.ndarray
    update: PathFunction | None
    payoff: PathFunction
    cash_flow: PathFunction | None = None
    ends: PathFunction | None = None
    exercised_by: str = "holder"
    extreme: str | None = None


@dataclass(frozen=True, eq=False)
class Terms:
    """Of an American option, `exercise_times` holds the first and the last.

    `payoff` is a function of the prices alone. Where there are `path` rules it is only a likeness of theirs, which
    shows what they depend on.
    """

    payoff: Callable[[Array], Array]
    exercise_times: np.ndarray
    is_american: bool = False
    path: PathRules | None = None

    @property
    def maturity(self) -> float:
        return float(self.exercise_times[-1])

    @staticmethod
    def of_path(path: PathRules, exercise_times: np.ndarray, is_american: bool = False) -> "Terms":
        def likeness(prices: Array) -> Array:
            """What is paid at maturity, if that is the first time that the memory changes."""
            time, memory = float(exercise_times[-1]), np.asarray([path.memory], like=prices).repeat(len(prices), axis=0)
            if path.update:
                memory = updated(path.update(time, prices, memory), memory)
            return path.payoff(time, prices, memory) + 0 * prices[:, 0]

        return Terms(likeness, exercise_times, is_american, path)


def updated(result: Array, memory: Array) -> Array:
    """What `update` returned, in the memory's shape: that shape, a list of its columns, or its one column."""
    if isinstance(result, list | tuple):
        result = np.stack([column + 0 * memory[:, 0] for column in result], axis=1)
    return result[:, None] if getattr(result, "ndim", 0) == 1 else result


class Contract(ABC):
    """What users price. Subclasses are frozen dataclasses, which keep times and labels as they were given."""

    @abstractmethod
    def terms(self, model: Model) -> Terms: ...
