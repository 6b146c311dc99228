"""Numbers and tables, as plain text and as HTML."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

MOST_ROWS = 60


def rounded(value: float | None, error: float | None = None) -> str:
    """The value to the second digit of its error, or to six digits where that is 0 or unknown."""
    if value is None:
        return "-"
    if not error or not math.isfinite(error):
        return f"{value:.6g}"
    places = min(1 - math.floor(math.log10(error)), 15)
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def with_error(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return rounded(value)
    return f"{rounded(value, error)} +/- {rounded(error, error)}"


def printable(text: str) -> str:
    """Text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


@dataclass(frozen=True)
class Table:
    """Rows of text. With no header they are names and values."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    title: str = ""

    def shortened(self) -> "Table":
        if len(self.rows) <= MOST_ROWS:
            return self
        return Table(
            [*self.rows[: MOST_ROWS // 3], ["..."] * len(self.rows[0]), *self.rows[-3:]], self.header, self.title
        )

    def text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in ([self.header] if self.header else []) + list(self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pad = str.rjust if self.header else str.ljust
        body = "\n".join("  ".join(map(pad, line, widths)).rstrip() for line in lines)
        return f"{printable(self.title)}\n{body}" if self.title else body

    def html(self) -> str:
        def line(cells: Sequence[str], tags: Sequence[str]) -> str:
            style = f'style="text-align:{"right" if self.header else "left"};white-space:pre-wrap"'
            texts = (html.escape(cell).replace("+/-", "&plusmn;") for cell in cells)
            return (
                "<tr>" + "".join(f"<{t} {style}>{text}</{t}>" for t, text in zip(tags, texts, strict=False)) + "</tr>"
            )

        head = f"<thead>{line(self.header, ['th'] * len(self.header))}</thead>" if self.header else ""
        body = "".join(line(row, ["td" if self.header else "th"] + ["td"] * len(row)) for row in self.rows)
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>"


class Displayed(ABC):
    """Shows as text in a terminal and as tables in a notebook."""

    @abstractmethod
    def _tables(self) -> list[Table]: ...

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs in users' text as mathematics.
        tables = "".join(table.html() for table in self._tables())
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}</div>'


class Keyed:
    """Lets a record's fields be read as in its JSON form too: record["name"]."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]
