"""The statistics of a sweep's cells."""

import csv
import io
import math
import os
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from .. import checks
from ..display import Displayed, Keyed, Table, with_error
from ..errors import InputError
from ..files.atomic import replacing
from .store import Cell, open_store


@dataclass(frozen=True)
class Row(Keyed):
    """One cell. Errors are standard errors; `cost`, `seconds` and `train` (the finest k) are means over repetitions.

    Bias and RMSE need a reference, and every error needs two repetitions; they are None otherwise.
    """

    method: str
    estimator: str
    eps: float
    reps: int
    mean: float
    mean_error: float | None
    variance: float | None
    variance_error: float | None
    bias: float | None
    rmse: float | None
    rmse_error: float | None
    rmse_over_eps: float | None
    rmse_over_eps_error: float | None
    cost: float
    seconds: float
    train: float
    converged: int


def _error(samples: np.ndarray) -> float | None:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else None


def _row(cell: Cell, results: list[dict[str, Any]], reference: float | None) -> Row:
    prices, reps = np.array([result["price"] for result in results]), len(results)
    deviations = (prices - prices.mean()) ** 2 * reps / max(reps - 1, 1)
    bias = rmse = rmse_error = None
    if reference is not None:
        squares = (prices - reference) ** 2
        bias, rmse, rmse_error = float(prices.mean() - reference), math.sqrt(squares.mean()), _error(squares)
        rmse_error = rmse_error and rmse_error / (2 * rmse)
    cost, seconds, train = np.mean(
        [[r["cost"], r["seconds"], r["levels"][-1]["train"]] for r in results], axis=0
    ).tolist()
    return Row(
        *cell,
        reps,
        float(prices.mean()),
        _error(prices),
        float(deviations.mean()) if reps > 1 else None,
        _error(deviations) if reps > 2 else None,
        bias,
        rmse,
        rmse_error,
        rmse and rmse / cell.eps,
        rmse_error and rmse_error / cell.eps,
        cost,
        seconds,
        train,
        sum(result["converged"] for result in results),
    )


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """`planned` counts the repetitions asked for so far, and `methods` describes each method label."""

    rows: tuple[Row, ...]
    reference: float | None
    planned: int
    specification: dict[str, Any]
    methods: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_pandas(self) -> Any:
        """The rows as a DataFrame."""
        return checks.require("pandas", "notebook").DataFrame(
            map(asdict, self.rows), columns=[f.name for f in fields(Row)]
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        if os.path.isfile(path):
            with open(path, "rb") as existing:
                if existing.read(15) == b"SQLite format 3":
                    raise InputError(
                        f"{os.fspath(path)} is a database, which the CSV would replace; choose another file"
                    )
        text = io.StringIO()
        csv.writer(text).writerows(
            [[field.name for field in fields(Row)], *(map(_as_text, vars(row).values()) for row in self.rows)]
        )
        with replacing(path) as file:
            file.write(text.getvalue().encode())

    def _tables(self) -> list[Table]:
        known, done = self.reference is not None, sum(row.reps for row in self.rows)
        accuracy = ["bias", "variance", "RMSE", "RMSE/eps"] if known else ["mean", "variance"]
        header = ["method", "estimator", "eps", "reps", *accuracy, "cost", "seconds"]
        rows = [
            [
                *(row.method, row.estimator, f"{row.eps:g}", str(row.reps)),
                with_error(row.bias if known else row.mean, row.mean_error),
                with_error(row.variance, row.variance_error),
                *[with_error(row.rmse, row.rmse_error), with_error(row.rmse_over_eps, row.rmse_over_eps_error)] * known,
                *(f"{row.cost:.3g}", f"{row.seconds:.3g}"),
            ]
            for row in self.rows
        ]
        unknown = "none is known, so there is the spread alone; give one for bias and RMSE"
        counts = "{} of {}, {schedule} schedule, seed {seed}".format(done, self.planned, **self.specification)
        notes = [["reference", f"{self.reference:.10g}" if known else unknown], ["repetitions", counts]]
        if missed := done - sum(row.converged for row in self.rows):
            notes.append(["missed", f"{missed} repetitions did not reach their eps"])
        return [Table(rows, header), Table(notes)]


def report(store: str | os.PathLike[str], *, reference: float | None = None) -> Report:
    """Summarise a sweep store, even while a sweep writes to it. `reference` overrides the stored true price."""
    with open_store(store, create=False) as opened:
        if opened.is_empty:
            raise InputError(
                f"the store {os.fspath(store)} {'holds no sweep' if os.path.exists(store) else 'does not exist'}"
            )
        settings, results, planned = opened.settings(), opened.results(), opened.planned()
    reference = settings.get("reference") if reference is None else checks.number("reference", reference)
    rows = tuple(_row(cell, found, reference) for cell, found in results.items())
    return Report(rows, reference, planned, settings["specification"], settings["methods"])
