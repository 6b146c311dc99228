"""The count of what a run has spent, and its progress bar."""

import sys
import time
from typing import Any

DELAY = 2.0  # seconds before a bar appears


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _CellLine:
    """A file for the bar that rewrites one line of a cell's output. Standard error would leave a red box behind."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        self._handle.update({"text/plain": text.strip()}, raw=True)


class Meter:
    """Adds up `cost`, the paper's measure, and `work`, a fixed model of nanoseconds on one core.

    Work is the same on every backend and machine, so the choices that rest on it repeat with the seed.
    `progress=None` shows a bar on a terminal or in a notebook, and none in a pipe.
    """

    def __init__(self, progress: bool | None = False) -> None:
        self.cost = self.work = 0.0
        self._wanted = progress if progress is not None else in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._due = time.monotonic() + (0 if progress else DELAY)
        self._bar: Any = None
        self.stage("", 0)

    def stage(self, label: str, work: float) -> None:
        """Start the bar anew, for a stage that will take this much work."""
        self._label, self._origin, self._total, self._fresh = label, self.work, max(work, 1), True

    def spend(self, cost: float, work: float) -> None:
        self.cost += cost
        self.work += work
        if self._wanted and time.monotonic() >= self._due:
            self._draw()

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            file: Any = _CellLine() if in_notebook() else None
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=layout, leave=False, ncols=80, nrows=24, file=file)
        if self._fresh:
            self._bar.set_description_str(self._label, refresh=False)
            self._bar.reset()
            self._fresh = False
        self._bar.update(min((self.work - self._origin) / self._total, 0.9999) - self._bar.n)

    def __enter__(self) -> "Meter":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
