"""`price_book`: read each row, group the ladders, run them here or on workers, and join the results."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

from .. import backends
from ..common import checks
from ..effort.progress import Progress
from ..effort.work import SECOND
from ..errors import InputError, InputWarning
from ..experiments import cluster
from ..pricing import price as pricing
from ..problems.problem import terms_of
from . import csv_file, ladder, rows, tasks
from .ladder import Rung
from .result import Book, result_cells, result_columns
from .tasks import Outcome, Task


class _Source(NamedTuple):
    """A book's own columns and cells. `read` makes a row's contract anew each time, so that none need be kept."""

    columns: list[Any]
    cells: list[list[Any]]
    labels: list[str]
    read: Callable[[int], tuple[Any, Any, float | None]]
    sheet: csv_file.Sheet | None = None


def price_book(
    table: Any,
    *,
    eps: float | None = None,
    greeks: bool = False,
    method: Any = "auto",
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    max_cost: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    patience: float = cluster.PATIENCE,
    progress: bool | None = None,
) -> Any:
    """Price many contracts. A bad row does not stop the others: its status names it and its fault.

    Each row gets a `price`, a `std_error`, any Greeks, and a `status` that is "ok", "missed: ..." or "error: ...".
    All rows take the same random numbers, so a ladder of strikes or spots is smooth. A DataFrame gives a DataFrame, and
    anything else a `Book`. Arguments that are not listed are those of `price` and of `sweep`.

    Args:
        table: A DataFrame, a CSV file's path, or a list of dicts, whose columns are the keys of a contract file and
            any `eps`. Other columns pass through. Or a list of (option, model) pairs.
        eps: For the rows that have none of their own.

    Example:
        >>> market = {"spot": 100, "rate": 0.05, "vol": 0.2, "maturity": 1, "dates": 4}
        >>> book = gp.price_book([{"payoff": "put", "strike": strike, **market} for strike in (90, 100)], seed=1)
        >>> [round(price, 1) for price in book["price"]]
        [2.4, 6.0]
    """
    eps = None if eps is None else pricing.checked_eps(eps)
    seed = pricing.checked_seed(seed)
    settings: dict[str, Any] = {
        "seed": seed,
        "greeks": checks.flag("greeks", greeks),
        "max_cost": pricing.checked_max_cost(max_cost),
    }
    settings |= {"method": checks.choice("method", method, pricing.METHOD_NAMES) if isinstance(method, str) else method}
    settings |= {"backend": checks.choice("backend", backend, ("auto", *backends.NAMES))}
    settings |= {"dtype": checks.choice("dtype", dtype, backends.DTYPES)}
    place = cluster.place(backend, workers, scheduler, client, patience)
    source = _source(table)
    rows.check_columns(source.columns)
    outcomes: dict[int, Outcome] = {}
    groups = list(_grouped(source, eps, outcomes, in_ladders=method in ("auto", "regression")))

    def calls() -> Iterator[tuple[int, Task]]:
        for number, places in enumerate(groups):
            with checks.without_doubts():  # which were given when the rows were first read
                rungs = [_rung(source, each, eps) for each in places]
            yield number, Task(places, [source.labels[each] for each in places], rungs, settings)

    with place as runner, Progress(progress) as bar, closing(runner.completed(calls())) as finished:
        if backend != "auto" and not runner.workers:
            backends.select(backend)  # so that a backend that cannot run is one error, and not one for each row
        bar.stage("pricing the book", sum(map(len, groups)) * SECOND)
        for found in finished:
            if isinstance(found, cluster.Fatal):
                found = {
                    each: tasks.failure(source.labels[each], "it killed its workers") for each in groups[found.kind]
                }
            outcomes |= found
            bar.advance(len(found) * SECOND)

    keys = {key for column in source.columns if (key := rows.key_of(column))}
    own, named = result_columns(source.columns, keys, greeks)
    results = [result_cells(outcomes[each], named) for each in range(len(source.cells))]
    if hasattr(table, "iloc"):
        added = type(table)(results, index=table.index, columns=list(named.values())).astype(
            {"price": float, "std_error": float}
        )
        return checks.require("pandas", "notebook").concat([table.set_axis(own, axis=1), added], axis=1)
    joined = [cells + each for cells, each in zip(source.cells, results, strict=True)]
    return Book([*own, *named.values()], joined, seed, source.sheet)


def _rung(source: _Source, place: int, eps: float | None) -> Rung:
    option, model, own_eps = source.read(place)
    return Rung(option, model, eps if own_eps is None else pricing.checked_eps(own_eps))


def _grouped(source: _Source, eps: float | None, outcomes: dict[int, Outcome], in_ladders: bool) -> Iterator[list[int]]:
    """Read each row once. Its warnings are given with its label, and a fault goes into `outcomes`."""
    families: dict[int, Any] = {}
    moneyness: dict[int, float] = {}
    known: dict[Any, Any] = {}
    for place, label in enumerate(source.labels):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                rung = _rung(source, place, eps)
                family = ladder.family(rung) if terms_of(rung.option, rung.model).maturity and in_ladders else None
                families[place] = family and known.setdefault(family, family)
                moneyness[place] = ladder.moneyness(rung) if family else 0.0
            except Exception as error:  # a cell may hold any object, and the other rows go on
                outcomes[place] = tasks.failure(label, error)
        for warning in caught:
            checks.doubt(f"{label}: {warning.message}")
    return tasks.groups(families, moneyness)


def _source(table: Any) -> _Source:
    if isinstance(table, str | os.PathLike):
        return _of_a_file(table)
    if hasattr(table, "iloc") and table.ndim == 2:
        columns = list(table.columns)
        cells = [list(row) for row in table.itertuples(index=False, name=None)]
        labels = [f"row {checks.show(label)}" for label in table.index]
        return _Source(
            columns, cells, labels, lambda at: rows.contract_of(dict(zip(columns, cells[at], strict=True)), ".")
        )
    if isinstance(table, Mapping) or not hasattr(table, "__iter__"):
        raise InputError(
            f"table must be a DataFrame, a CSV file's path or a list of contracts, not {checks.show(table)}"
        )
    entries = list(table)
    columns = list({column: None for entry in entries if isinstance(entry, Mapping) for column in entry})
    cells = [[entry.get(column) if isinstance(entry, Mapping) else None for column in columns] for entry in entries]

    def read(place: int) -> tuple[Any, Any, float | None]:
        if isinstance(entry := entries[place], Mapping):
            return rows.contract_of(entry, ".")
        if not checks.is_list(entry) or len(entry) != 2:
            raise InputError(f"it must be a pair (option, model) or a dict, not {checks.show(entry)}")
        return entry[0], entry[1], None

    return _Source(columns, cells, [f"row {place}" for place in range(len(entries))], read)


def _of_a_file(path: str | os.PathLike[str]) -> _Source:
    sheet = csv_file.read_sheet(path)
    width = len(sheet.columns)
    # Cells beyond the last column are kept in it, since the row is refused and must not be lost.
    cells: list[list[Any]] = [
        [*record[: width - 1], sheet.separator.join(record[width - 1 :]).rstrip(sheet.separator)]
        if len(record) > width
        else record + [""] * (width - len(record))
        for _, record in sheet.records
    ]

    def read(place: int) -> tuple[Any, Any, float | None]:
        csv_file.check_width(sheet, sheet.records[place][1])
        return rows.contract_of(
            dict(zip(sheet.columns, cells[place], strict=True)), sheet.decimal_mark, os.path.dirname(path)
        )

    return _Source(
        sheet.columns, cells, [f"line {line}" for line, _ in sheet.records], read, sheet._replace(records=[])
    )
