"""How far each cell of a sweep has come, and how long the rest will take."""

import time
from collections import Counter
from datetime import timedelta

from ..effort.progress import Progress
from .plan import Finished, Plan


class SweepProgress:
    """The bar names the cell that last moved, and each cell leaves a line when it is complete."""

    def __init__(self, plan: Plan, bar: Progress) -> None:
        self._cells = {each.cell: each for each in plan.cells if each.missing}
        self._bar = bar
        self._started = time.monotonic()
        self._done: Counter[object] = Counter()
        self._seconds: dict[object, float] = dict.fromkeys(self._cells, 0.0)
        bar.stage("sweep", plan.seconds)

    def seconds_left(self) -> float:
        """Each cell goes at its measured pace, or else at its planned one, scaled as the others' have been."""
        spent = sum(self._seconds.values())
        scale = spent / sum(self._done[cell] * planned.seconds for cell, planned in self._cells.items())
        left = 0.0
        for cell, planned in self._cells.items():
            pace = self._seconds[cell] / self._done[cell] if self._done[cell] else scale * planned.seconds
            left += pace * (len(planned.missing) - self._done[cell])
        return left * (time.monotonic() - self._started) / max(spent, 1e-9)  # workers spend their seconds side by side

    def add(self, finished: Finished) -> None:
        cell = finished.cell
        planned = self._cells[finished.cell]
        self._done[cell] += len(finished.results)
        self._seconds[cell] += sum(result["seconds"] for result in finished.results.values())
        status = f"{cell}: {self._done[cell]} of {len(planned.missing)}"
        left = f"{timedelta(seconds=round(self.seconds_left()))} left"
        self._bar.describe(status, left)
        self._bar.advance(len(finished.results) * planned.seconds)
        if self._done[cell] == len(planned.missing):
            complete = sum(self._done[each] == len(other.missing) for each, other in self._cells.items())
            self._bar.leave_line(f"{status} done; {complete} of {len(self._cells)} cells, {left}")
