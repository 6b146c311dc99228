"""The progress bar."""

import contextvars
import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

DELAY = 2.0  # seconds before a bar appears
REFRESH, LOG_INTERVAL = 0.2, 60.0  # seconds between drawings: on a screen, and in a log file
WIDTH = 79


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _CellLines:
    """Rewrites one output of a notebook's cell. Standard error would leave a red box behind."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)
        self._kept = ""

    def write(self, text: str, stays: bool) -> None:
        self._handle.update({"text/plain": (self._kept + text).strip()}, raw=True)
        if stays:
            self._kept += f"{text}\n"


class Progress:
    """Draws how far a stage has come. `wanted=None` shows a bar on a terminal or in a notebook, and none in a pipe.

    A thread draws it too, so that the clock runs on through a long kernel. In a log file, a bar that is wanted
    becomes a line now and then.
    """

    def __init__(self, wanted: bool | None = False) -> None:
        self._on_screen = in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._wanted = self._on_screen if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else DELAY)
        self._ended = threading.Event()
        self._lock = threading.Lock()
        self._file: Any = None
        self._width, self._advanced = 0, -math.inf  # of the last drawing, and when `advance` last made one
        self._interval = REFRESH if self._on_screen else LOG_INTERVAL
        self.estimate: Callable[[], str] = str  # the text of what has been found so far
        self.stage("starting", math.inf)

    def stage(self, label: str, work: float) -> None:
        """Start the bar anew, for a stage that will take this much work: infinity if that is not known."""
        self._done = 0.0
        self._total = max(work, 1e-30)
        self._started = time.monotonic()
        self.describe(label)

    def describe(self, label: str, time_left: str = "{remaining} left") -> None:
        """By default the time left is judged from the share that is done."""
        self._label, self._time_left = label, time_left

    def advance(self, work: float) -> None:
        self._done += work
        if self._wanted and time.monotonic() >= max(self._due, self._advanced + self._interval):
            self._advanced = time.monotonic()
            self._write(self._text(), stays=False)

    def leave_line(self, text: str) -> None:
        """A line that stays, once the bar is due."""
        if self._wanted and time.monotonic() >= self._due:
            self._write(text, stays=True)

    def _text(self) -> str:
        from tqdm import tqdm

        share = min(self._done / self._total, 0.994)
        elapsed = time.monotonic() - self._started
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, " + self._time_left if share else "{desc} {elapsed}"
        prefix = ", ".join(filter(None, [self.estimate(), self._label]))
        return tqdm.format_meter(
            share, 1, elapsed, ncols=WIDTH, prefix=prefix, bar_format=layout, ascii=not self._on_screen
        )

    def _write(self, text: str, stays: bool) -> None:
        with self._lock:
            if not self._on_screen:
                print(text, file=sys.stderr, flush=True)
            elif in_notebook():
                self._file = self._file or _CellLines()
                self._file.write(text, stays)
            else:
                print("\r" + text.ljust(self._width), end="\n" if stays else "\r", file=sys.stderr, flush=True)
                self._width = 0 if stays else len(text)

    def _draw_until_ended(self) -> None:
        while not self._ended.wait(self._interval):
            if time.monotonic() >= max(self._due, self._advanced + self._interval):
                self._write(self._text(), stays=False)

    def __enter__(self) -> "Progress":
        if self._wanted:
            # A notebook tells cells apart by the context of the thread that draws.
            self._thread = threading.Thread(
                target=contextvars.copy_context().run, args=[self._draw_until_ended], daemon=True
            )
            self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._wanted:
            self._ended.set()
            self._thread.join()
            if self._width or self._file:
                self._write("", stays=False)
