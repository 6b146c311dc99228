"""The progress bar."""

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


class Progress:
    """Draws how far a stage has come. `wanted=None` shows a bar on a terminal or in a notebook, and none in a pipe."""

    def __init__(self, wanted: bool | None = False) -> None:
        self._wanted = wanted if wanted is not None else in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._due = time.monotonic() + (0 if wanted else DELAY)
        self._bar: Any = None
        self.stage("", 0)

    def stage(self, label: str, work: float) -> None:
        """Start the bar anew, for a stage that will take this much work."""
        self._label, self._done, self._total, self._fresh = label, 0.0, max(work, 1), True

    def advance(self, work: float) -> None:
        self._done += work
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
        self._bar.update(min(self._done / self._total, 0.9999) - self._bar.n)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
