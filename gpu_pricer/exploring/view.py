"""What both views share: sliders, a few lines of text, pictures, and the steps that fill them in."""

import html
import io
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import ipywidgets as widgets
from matplotlib.figure import Figure

from ..common import checks
from ..effort.budget import end_if_cancelled
from ..errors import AccuracyWarning, InputError
from ..plots.style import GREY, VERMILION, Axes
from .worker import Worker

DATE = "date"  # the name of the slider that changes only the pictures
LOOK = {"style": {"description_width": "8em"}, "layout": {"width": "29em"}}  # of every slider
INCHES, DOTS_PER_INCH = (5.4, 4.2), 100  # of a picture
MARGINS = {"left": 0.19, "right": 0.89, "bottom": 0.2, "top": 0.93}  # fixed, since a layout takes as long as a drawing

Step = Callable[[], None]


class View(widgets.VBox):
    """A subclass says which `_steps` lead from a rough answer to the final one. All of them run on the worker."""

    def __init__(self, sliders: dict[str, Any], pictures: int) -> None:
        self.sliders = sliders
        self._answer = widgets.HTML()
        self._status = widgets.HTML()
        self._message = widgets.HTML(layout={"max_width": "60em"})
        hidden = {"display": "none", "width": "36em" if pictures == 1 else "25em"}
        self._pictures = [widgets.Image(layout=hidden) for _ in range(pictures)]
        self._values: dict[str, Any] | None = None  # of the sliders, for which the steps were planned
        self._steps_left: list[Step] = []
        self._doubts: list[str] = []
        row = {"flex_flow": "row wrap", "align_items": "flex-start"}
        body = widgets.HBox(
            [widgets.VBox(list(sliders.values())), widgets.HBox(self._pictures, layout=row)], layout=row
        )
        super().__init__([widgets.HBox([self._answer, self._status]), self._message, body])
        for slider in sliders.values():
            slider.observe(self._start, "value")
        self._start()

    @cached_property
    def _worker(self) -> Worker:
        """A widget is closed when it is collected, even one that refused its arguments before `__init__` got here."""
        return Worker()

    def _steps(self, values: dict[str, Any]) -> list[Step]:
        raise NotImplementedError

    def _draw(self) -> None:
        """With what the steps have found so far."""
        raise NotImplementedError

    def wait(self) -> Self:
        """Until the answer for the present sliders is final."""
        self._worker.wait()
        return self

    def close(self) -> None:
        self._worker.cancel()
        super().close()

    @property
    def _slider_values(self) -> dict[str, Any]:
        return {name: slider.value for name, slider in self.sliders.items() if name != DATE}

    def _start(self, _: object = None) -> None:
        self._worker.start(partial(self._work, self._slider_values))

    def _work(self, values: dict[str, Any]) -> None:
        """After a move of the date alone it goes on from the step that was cancelled."""
        try:
            if values == self._values:
                self._take(self._draw)
            else:
                self._plan(values)
            while self._steps_left:
                self._take(self._steps_left[0])
                del self._steps_left[0]
        except Exception as error:  # a thread has no caller to raise it to
            self._show_error(error)

    def _plan(self, values: dict[str, Any]) -> None:
        self._values = None
        self._show_status("working ...")
        with checks.without_doubts() as self._doubts:
            self._steps_left = self._steps(values)
        self._values = values

    def _take(self, step: Step) -> None:
        with checks.without_doubts() as doubts, checks.without_doubts(AccuracyWarning):
            step()
        self._doubts = list(dict.fromkeys(self._doubts + doubts))
        self._message.value = _lines([f"warning: {doubt}" for doubt in self._doubts], GREY)

    def _show_answer(self, text: str) -> None:
        end_if_cancelled()
        self._answer.value = f'<b style="font-size: 1.4em; margin-right: 1em">{html.escape(text)}</b>'

    def _show_status(self, text: str) -> None:
        end_if_cancelled()
        self._status.value = _lines([text], GREY)

    def _show_picture(self, draw: Callable[[Axes], object], place: int = 0) -> None:
        end_if_cancelled()
        figure = Figure(figsize=INCHES, dpi=DOTS_PER_INCH)
        figure.subplots_adjust(**MARGINS)
        draw(figure.subplots())
        file = io.BytesIO()
        figure.savefig(file, format="png", pil_kwargs={"compress_level": 1})
        end_if_cancelled()
        self._pictures[place].value = file.getvalue()
        self._pictures[place].layout.display = None

    def _hide_pictures(self) -> None:
        for picture in self._pictures:
            picture.layout.display = "none"

    def _show_error(self, error: Exception) -> None:
        """Nothing of an earlier answer stays, since it is of other values."""
        self._values = None
        self._answer.value = ""
        self._status.value = ""
        self._hide_pictures()
        kind = "error" if isinstance(error, InputError) else type(error).__name__
        self._message.value = _lines([f"{kind}: {error}"], VERMILION)


def date_slider(last: int) -> Any:
    """Over the dates after t = 0. It starts on one that has a choice, where there is any."""
    return widgets.IntSlider(max(2 * last // 3, 1), 1, last, description=DATE, **LOOK)


def _lines(lines: Sequence[str], colour: str) -> str:
    return "".join(f'<div style="color: {colour}">{html.escape(line)}</div>' for line in lines)
