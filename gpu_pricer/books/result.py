"""A priced book."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..common import checks
from ..common.display import Displayed, Table, with_error
from . import csv_file, workbook
from .tasks import GREEKS, Outcome
from .totals import Totals


@dataclass(frozen=True, repr=False)
class Book(Displayed):
    """The rows of a book with their results. `book[i]` is a row, as a dict, and `book["price"]` a column.

    Attributes:
        columns: The names of the book's own columns, and then of the results.
        cells: A list of values for each row.
        seed: The one that all rows were priced with.
        read: The key that each column was read as.
        passed: The columns that were not read.
        totals: The `Totals`, if it has a column `quantity`. A DataFrame has these three in its `attrs`.

    Example:
        >>> book = gp.price_book([gp.example("put"), gp.example("paper")], seed=1)
        >>> book["status"]
        ['ok', 'ok']
    """

    columns: list[Any]
    cells: list[list[Any]]
    seed: int
    dialect: csv_file.Dialect | None = None
    read: dict[Any, str] = field(default_factory=dict)
    passed: list[Any] = field(default_factory=list)
    totals: Totals | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[dict[Any, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.cells)

    def __getitem__(self, key: int | str) -> Any:
        if isinstance(key, str):
            index = self.columns.index(checks.choice("the column", key, map(str, self.columns)))
            return [row[index] for row in self.cells]
        return dict(zip(self.columns, self.cells[key], strict=True))

    def to_dict(self) -> dict[str, Any]:
        totals = {"totals": self.totals.to_dict()} if self.totals else {}
        return {"seed": self.seed, "read": self.read, "passed": self.passed, "rows": list(self), **totals}

    def to_pandas(self) -> Any:
        return checks.require("pandas", "notebook").DataFrame(self.cells, columns=self.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """With the separator, decimal mark and encoding of any file that it came from. "-" is standard output."""
        csv_file.write(path, self.dialect, [self.columns, *self.cells])

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """As a new workbook, with any totals on a second sheet. It needs the extra `excel`."""
        totals = {"totals": self.totals.cells()} if self.totals else {}
        workbook.write(path, {"book": [self.columns, *self.cells], **totals})

    def account_of_columns(self) -> list[list[str]]:
        """The columns that were read and those that were passed on, each with its heading."""
        read = [
            name if name.lower().replace(" ", "_") == key else f"{name} (as {key})" for name, key in self.read.items()
        ]
        lists = {"columns read": read, "passed on": self.passed}
        return [[heading, ", ".join(map(str, names))] for heading, names in lists.items() if names]

    def _tables(self) -> list[Table]:
        rows = [
            [str(number), with_error(row["price"], row["std_error"]), row["status"]] for number, row in enumerate(self)
        ]
        account = self.account_of_columns()
        tables = [Table(rows, ["row", "price", "status"]).shortened(), *(self.totals._tables() if self.totals else [])]
        return [*tables, Table(account)] if account else tables


def result_columns(
    own: list[Any], keys: set[str], greeks: bool, outcomes: list[Outcome]
) -> tuple[list[Any], dict[str, str]]:
    """Names for the book's `own` columns, and the name of each result, so that nothing is overwritten.

    A result yields its name to a column that was read, such as Heston's theta, and otherwise takes it.
    """
    has_pairs = any(outcome.get("correlation") is not None for outcome in outcomes)
    figures = [name for name in GREEKS if greeks and (has_pairs or name != "correlation")]
    results = ["price", "std_error", *(name + end for name in figures for end in ("", "_std_error")), "status"]
    named = {name: f"greek_{name}" if name.removesuffix("_std_error") in keys else name for name in results}
    taken = set(named.values())
    renamed = []
    for column in own:
        while column in taken:
            column = f"{column}_input"
        taken.add(column)
        renamed.append(column)
    return renamed, named


def result_cells(outcome: Outcome, named: dict[str, str]) -> list[Any]:
    return [outcome.get(name) for name in named]
