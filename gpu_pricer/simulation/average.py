"""The mean of a quantity over testing paths, and its standard error."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ..backends.specs import Array, Paths
from .sampling import SCRAMBLINGS, SOBOL_RUN, Sampler

FEW_EVENTS = 5


class Average:
    """The running mean of one or more quantities of a path. More paths extend it; none is kept.

    In a pack each repetition is a quantity, and `paths` counts those of one repetition.
    """

    def __init__(
        self,
        sampler: Sampler,
        quantity: Callable[[Paths], Array],
        path_cost: float,
        path_work: float,
        path_bytes: float,
    ) -> None:
        self.sampler, self._quantity = sampler, quantity
        self.path_cost, self.path_work = path_cost, path_work + sampler.path_work
        self._path_bytes = path_bytes + sampler.path_bytes
        self.paths = 0
        self._sums: Any = 0.0  # (quantities, groups + 2): each group's sum, the sum of squares, the count of non-zeros

    def rounded(self, paths: float) -> int:
        """The least count of paths, from `paths` up, that the sampler can take and that keeps Sobol points balanced."""
        if not self.sampler.use_sobol:
            return math.ceil(paths)
        grain = max(SOBOL_RUN, 2 ** (int(paths).bit_length() - 3))
        return math.ceil(paths / grain) * grain

    def extend(self, paths: int) -> Self:
        """Sample until there are at least this many paths."""
        sampler, backend, groups = self.sampler, self.sampler.problem.backend, self.sampler.groups

        def run(first: int, count: int) -> tuple[int, np.ndarray]:
            rows = self._quantity(sampler.paths(first, count)).reshape(-1, count)
            sums, squares, events = backend.totals(rows).reshape(3, -1, groups)
            return count * groups, np.column_stack([sums, squares.sum(axis=1), events.sum(axis=1)])

        last = -(-paths // (groups * sampler.align)) * sampler.align
        width = groups * sampler.problem.repetitions
        sizes = width * self._path_bytes, width * self.path_work
        for done, sums in backend.batches(
            run, self.paths // groups, last, *sizes, align=sampler.align, paths_per_item=width
        ):
            self._sums, self.paths = self._sums + sums, self.paths + done
            sampler.problem.budget.spend(done * self.path_cost, done * self.path_work)
        return self

    def only(self, quantity: int) -> Self:
        """What has been found of one quantity."""
        part = copy.copy(self)
        part._sums = self._sums[quantity : quantity + 1]
        return part

    @property
    def means(self) -> np.ndarray:
        return self._sums[:, :-2].sum(axis=1) / self.paths

    @property
    def variances(self) -> np.ndarray:
        """Of a single path."""
        return np.maximum(self._sums[:, -2] - self.paths * self.means**2, 0) / (self.paths - 1)

    @property
    def errors(self) -> np.ndarray:
        """The standard errors of the means: from the paths, or from the independent scramblings."""
        if not self.sampler.use_sobol:
            return np.sqrt(self.variances / self.paths)
        return self._sums[:, :-2].std(axis=1, ddof=1) * math.sqrt(SCRAMBLINGS) / self.paths

    def size(self, quantity: int = 0) -> float:
        """Of one mean, with its noise taken out; but no less than half of that noise."""
        mean, error = float(self.means[quantity]), float(self.errors[quantity])
        return math.sqrt(max(mean**2 - error**2, error**2 / 4))

    @property
    def events(self) -> np.ndarray:
        """How many paths gave a value other than 0."""
        return self._sums[:, -1]

    @property
    def is_sparse(self) -> np.ndarray:
        """Whether they are too few to show a spread."""
        return self.events < FEW_EVENTS

    @property
    def event_size(self) -> float | None:
        """The root mean square of the first quantity's values other than 0, if there are enough of them."""
        return None if self.is_sparse[0] else math.sqrt(self._sums[0, -2] / self.events[0])

    def guarded_errors(self, unseen: float) -> np.ndarray:
        """The standard errors, with one more event of size `unseen` where events were too few to trust."""
        return np.hypot(self.errors, np.where(self.is_sparse, unseen / self.paths, 0))
