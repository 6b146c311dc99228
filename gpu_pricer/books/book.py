"""`price_book`: read each row, group the ladders, run them here or on workers, and join the results."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from .. import backends
from ..common import checks
from ..effort.progress import Progress
from ..effort.work import SECOND
from ..errors import InputWarning
from ..experiments import cluster
from ..pricing import price as pricing
from ..problems.problem import terms_of
from . import ladder, tasks
from .ladder import Rung
from .result import Book, result_cells, result_columns
from .table import Table, table_of
from .tasks import Outcome, Task

FLOATS = {"price": float, "std_error": float}  # even where every row is in error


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
    sheet: str | int | None = None,
    day_first: bool | None = None,
) -> Any:
    """Price many contracts. A bad row does not stop the others: its status names it and its fault.

    Each row gets a `price`, a `std_error`, any Greeks, and a `status` that is "ok", "missed: ..." or "error: ...".
    All rows take the same random numbers, so a ladder of strikes or spots is smooth. A DataFrame gives a DataFrame, and
    anything else a `Book`. Arguments that are not listed are those of `price` and of `sweep`.

    Args:
        table: A DataFrame, the path of a CSV file or a workbook, or a list of dicts, whose columns are the keys of a
            contract file and any `eps`. Other columns pass through. Or a list of (option, model) pairs.
        eps: For the rows that have none of their own.
        sheet: Of a workbook, by its name or its place from 0. By default, the one that holds a book.
        day_first: Whether 05/06/2027 is in June, in a column whose other dates do not settle that.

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
    source = table_of(table, sheet, None if day_first is None else checks.flag("day_first", day_first))
    outcomes: dict[int, Outcome] = {}
    groups = list(_grouped(source, eps, outcomes, in_ladders=method in ("auto", "regression")))

    def calls() -> Iterator[tuple[int, Task]]:
        for number, places in enumerate(groups):
            with checks.without_doubts():  # which were given when the rows were first read
                rungs = [_rung(source, each, eps) for each in places]
            yield number, Task(places, [source.rows[each].label for each in places], rungs, settings)

    with place as runner, Progress(progress) as bar, closing(runner.completed(calls())) as finished:
        if backend != "auto" and not runner.workers:
            backends.select(backend)  # so that a backend that cannot run is one error, and not one for each row
        bar.stage("pricing the book", sum(map(len, groups)) * SECOND)
        for found in finished:
            if isinstance(found, cluster.Fatal):
                found = {
                    each: tasks.failure(source.rows[each].label, "it killed its workers") for each in groups[found.kind]
                }
            outcomes |= found
            bar.advance(len(found) * SECOND)

    keys = {column.name: column.key for column in source.columns if column.key}
    passed = [column.name for column in source.columns if not column.key and column.name != ""]
    own, named = result_columns([column.name for column in source.columns], set(keys.values()), greeks)
    results = [result_cells(outcomes[each], named) for each in range(len(source.rows))]
    if hasattr(table, "iloc"):
        kept = table.iloc[[row.place for row in source.rows]].set_axis(own, axis=1)
        added = type(table)(results, index=kept.index, columns=list(named.values()))
        frame = checks.require("pandas", "notebook").concat([kept, added.astype(FLOATS)], axis=1)
        frame.attrs |= {"read": keys, "passed": passed}
        return frame
    joined = [row.cells + each for row, each in zip(source.rows, results, strict=True)]
    return Book([*own, *named.values()], joined, seed, source.dialect, keys, passed)


def _rung(source: Table, place: int, eps: float | None) -> Rung:
    option, model, own_eps = source.contract_of(source.rows[place])
    return Rung(option, model, eps if own_eps is None else pricing.checked_eps(own_eps))


def _grouped(source: Table, eps: float | None, outcomes: dict[int, Outcome], in_ladders: bool) -> Iterator[list[int]]:
    """Read each row once. Its warnings are given with its label, and a fault goes into `outcomes`."""
    families: dict[int, Any] = {}
    moneyness: dict[int, float] = {}
    known: dict[Any, Any] = {}
    for place, (_, label, *_) in enumerate(source.rows):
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
