"""Writing CSV that a spreadsheet can open safely."""

import csv
import io
import os
import re
import sys
from collections.abc import Iterable
from typing import Any

from ..common.text import encoded
from ..errors import InputError
from .atomic import replacing

_PLAIN_NUMBER = re.compile(r"[+-]?\d[\d.,]*(?:[eE][+-]?\d+)? ?%?")


def _cell(value: Any, decimal_mark: str) -> Any:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if isinstance(value, float):
        return repr(float(value)).replace(".", decimal_mark)
    if isinstance(value, list):
        value = f"[{'; '.join(str(_cell(entry, decimal_mark)) for entry in value)}]"
    if value is None or isinstance(value, int):
        return value
    text = str(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text.strip())
    return f"'{text}" if is_formula else text


def write_csv(
    path: str | os.PathLike[str],
    table: Iterable[Iterable[Any]],
    separator: str = ",",
    decimal_mark: str = ".",
    encoding: str = "utf-8",
    *,
    states_separator: bool = False,
) -> None:
    """The path "-" is standard output."""
    text = io.StringIO()
    if states_separator:
        text.write(f"sep={separator}\r\n")
    csv.writer(text, delimiter=separator).writerows([_cell(value, decimal_mark) for value in row] for row in table)
    if path == "-":
        sys.stdout.write(text.getvalue().replace("\r\n", "\n"))
        return
    check_not_a_database(path)
    with replacing(path) as file:
        file.write(encoded(text.getvalue(), encoding))


def check_not_a_database(path: str | os.PathLike[str]) -> None:
    if os.path.isfile(path):
        with open(path, "rb") as existing:
            if existing.read(15) == b"SQLite format 3":
                raise InputError(f"{os.fspath(path)} is a database, which the CSV would replace; choose another file")
