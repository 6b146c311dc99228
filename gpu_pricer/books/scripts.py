"""The scripts that a book's rows hold or point to, and the parameters that the rows set."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ..common import checks
from ..contracts.script.script import Script
from ..errors import InputError
from ..files import spelling
from ..files.contract_file import load_script
from . import cells

TABLES = ("parameters", "state")


class Scripts:
    """Each text is read once. Paths start from the `folder`."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._read: dict[str, dict[str, Any] | str] = {}  # the keys of [script], or what is wrong

    def of(self, cell: Any) -> dict[str, Any]:
        """The keys of [script]."""
        if isinstance(cell, Script):
            return vars(cell)
        if isinstance(cell, Mapping):
            return spelling.section("script", cell)
        if not isinstance(cell, str | os.PathLike):
            raise InputError(f"script must be a file's path or the table [script], not {checks.show(cell)}")
        if (text := os.fspath(cell).strip()) not in self._read:
            try:
                is_a_table = text[0] in "[{"
                path = os.path.join(self._folder or os.curdir, text)
                self._read[text] = self.of(cells.structure("script", text)) if is_a_table else load_script(path)
            except InputError as error:
                self._read[text] = str(error)
        if isinstance(found := self._read[text], str):
            raise InputError(found)
        return found

    def settable(self, column: Iterable[Any]) -> set[str]:
        """The names of all parameters and state of a column's scripts, as those of columns are spelt."""
        found: set[str] = set()
        for cell in column:
            if not cells.is_empty(cell) and not cells.is_a_dash(cell):
                try:
                    found.update(_places(self.of(cell)))
                except InputError:  # which its row will give
                    continue
        return found


def _places(script: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """For each column's name, the tables and the names in them that it could stand for."""
    found: dict[str, list[tuple[str, str]]] = {}
    for table in TABLES:
        for name in script[table] if isinstance(script.get(table), Mapping) else ():
            found.setdefault(spelling.key(str(name)), []).append((table, name))
    return found


def has_a_place_for(script: Mapping[str, Any], column: str) -> bool:
    return column in _places(script)


def with_values(script: Mapping[str, Any], tables: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """A row sets them in `tables` of parameters and of state, or each in one of the `columns`."""
    given = {table: tables.get(table, {}) for table in TABLES}
    for table, values in given.items():
        if not isinstance(values, Mapping):
            raise InputError(f"{table} must be a table such as {{ coupon = 2 }}, not {checks.show(values)}")
        given[table] = {checks.choice(f"in {table}, the name", x, script.get(table, ())): values[x] for x in values}
    for column, value in columns.items():
        (table, name), *others = _places(script)[column]
        if others:
            raise InputError(f"the column {column} could set {name} or {others[0][1]}; set them under {table}")
        if name in given[table]:
            raise InputError(f"{name} is set twice, under {table} and in a column of its own; keep one")
        given[table][name] = value
    set_here = {table: spelling.value(table, values) for table, values in given.items() if values}
    return dict(script) | {table: dict(script[table]) | values for table, values in set_here.items()}
