"""`price_book`: check the request, run it here or on workers, and return the rows as they came."""

import os
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from .. import backends
from ..common import checks
from ..effort.progress import Progress
from ..experiments import cluster
from ..models.base import Model
from ..pricing import price as pricing
from .checkpoint import Checkpoint
from .market import Market
from .result import Book
from .run import Run
from .table import Table, table_of

FLOATS = {"price": float, "std_error": float}  # even where every row is in error

_so_far: ContextVar[Callable[[], Any]] = ContextVar("the book so far")


def so_far() -> Any:
    """Of the book that this thread is pricing; None until a row is finished."""
    return _so_far.get(lambda: None)()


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
    market: Model | str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """Price many contracts. A bad row does not stop the others: its status names it and its fault.

    Each row gets a `price`, a `std_error`, any Greeks, and a `status` that is "ok", "missed: ..." or "error: ...".
    All rows take the same random numbers, so a ladder of strikes or spots is smooth. A DataFrame gives a DataFrame, and
    anything else a `Book`. Arguments that are not listed are those of `price` and of `sweep`.

    A column `quantity` adds `Totals`. A KeyboardInterrupt carries the rows that are finished as its `result`.

    Args:
        table: A DataFrame, the path of a CSV file or a workbook, or a list of dicts, whose columns are the keys of a
            contract file and any `eps`. Other columns pass through. Or a list of (option, model) pairs.
        eps: For the rows that have none of their own.
        sheet: Of a workbook, by its name or its place from 0. By default, the one that holds a book.
        day_first: Whether 05/06/2027 is in June, in a column whose other dates do not settle that.
        market: A model, or a file with [model], of which each row takes those that its column `underlyings` names.
        checkpoint: A file to which each finished row is added. Rows that it has already are not priced again, and its
            seed is the default.

    Example:
        >>> market = {"spot": 100, "rate": 0.05, "vol": 0.2, "maturity": 1, "dates": 4}
        >>> book = gp.price_book([{"payoff": "put", "strike": strike, **market} for strike in (90, 100)], seed=1)
        >>> [round(price, 1) for price in book["price"]]
        [2.4, 6.0]
    """
    eps = None if eps is None else pricing.checked_eps(eps)
    settings: dict[str, Any] = {
        "seed": pricing.checked_seed(seed),
        "greeks": checks.flag("greeks", greeks),
        "max_cost": pricing.checked_max_cost(max_cost),
    }
    settings |= {"method": checks.choice("method", method, pricing.METHOD_NAMES) if isinstance(method, str) else method}
    settings |= {"backend": checks.choice("backend", backend, ("auto", *backends.NAMES))}
    settings |= {"dtype": checks.choice("dtype", dtype, backends.DTYPES)}
    place = cluster.place(backend, workers, scheduler, client, patience)
    day_first = None if day_first is None else checks.flag("day_first", day_first)
    source = table_of(table, sheet, day_first, None if market is None else Market(market))
    kept = None if checkpoint is None else Checkpoint(checkpoint)
    if seed is None and kept and kept.seed is not None:
        settings["seed"] = pricing.checked_seed(kept.seed)
    run = Run(source, eps, settings, kept)

    def finished() -> Any:
        return _as_a_frame(run.book(), table, source) if hasattr(table, "iloc") else run.book()

    token = _so_far.set(lambda: finished() if run.priced else None)
    try:
        with place as runner, Progress(progress) as bar:
            if backend != "auto" and not runner.workers:
                backends.select(backend)  # so that a backend that cannot run is one error, and not one for each row
            run.price(runner, bar)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = so_far()
        interrupt.args = (
            f"{run.priced:,} of {len(source.rows):,} rows are priced; this exception's `result` has them",
        )
        raise
    finally:
        _so_far.reset(token)
    return finished()


def _as_a_frame(book: Book, given: Any, source: Table) -> Any:
    """With the index and the types of the DataFrame that was `given`."""
    width = len(source.columns)
    kept = given.iloc[[row.place for row in source.rows]].set_axis(book.columns[:width], axis=1)
    added = type(given)([row[width:] for row in book.cells], index=kept.index, columns=book.columns[width:])
    frame = checks.require("pandas", "notebook").concat([kept, added.astype(FLOATS)], axis=1)
    frame.attrs |= {"read": book.read, "passed": book.passed} | ({"totals": book.totals} if book.totals else {})
    return frame
