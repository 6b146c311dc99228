"""The statistics of a sweep's cells."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from typing import Any

import numpy as np

from ..common import checks
from ..common.display import Displayed, Keyed, Table, with_error
from ..files.spreadsheet import write_csv
from .store import Cell, Reference, read_store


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
    bias_error: float | None  # like `rmse_error`, it takes in the width of a computed reference
    ran: str  # the methods and estimators that were used, where the cell says "auto"


def _error(samples: np.ndarray) -> float | None:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else None


def _ran(cell: Cell, results: list[dict[str, Any]]) -> str:
    def used(field: str, asked: str) -> str:
        return " or ".join(sorted({result[field] for result in results})) if asked == "auto" else asked

    return f"{used('method', cell.method)}, {used('estimator', cell.estimator)}"


def _row(cell: Cell, results: list[dict[str, Any]], reference: Reference | None) -> Row:
    prices = np.array([result["price"] for result in results])
    reps = len(results)
    deviations = (prices - prices.mean()) ** 2 * reps / max(reps - 1, 1)
    mean_error = _error(prices)
    bias = bias_error = rmse = rmse_error = None
    if reference is not None:
        squares = (prices - reference.value) ** 2
        bias = float(prices.mean() - reference.value)
        rmse = math.sqrt(squares.mean())
        if mean_error is not None:
            bias_error = math.hypot(mean_error, reference.error)
            # The RMSE if the true price lay one standard error of the reference further from the mean.
            further = math.sqrt(rmse**2 + 2 * abs(bias) * reference.error + reference.error**2)
            rmse_error = math.hypot((_error(squares) or 0) / (2 * rmse or 1), further - rmse)
    return Row(
        *cell,
        reps=reps,
        mean=float(prices.mean()),
        mean_error=mean_error,
        variance=float(deviations.mean()) if reps > 1 else None,
        variance_error=_error(deviations) if reps > 2 else None,
        bias=bias,
        rmse=rmse,
        rmse_error=rmse_error,
        rmse_over_eps=rmse and rmse / cell.eps,
        rmse_over_eps_error=rmse_error and rmse_error / cell.eps,
        cost=float(np.mean([result["cost"] for result in results])),
        seconds=float(np.mean([result["seconds"] for result in results])),
        train=float(np.mean([result["levels"][-1]["train"] for result in results])),
        converged=sum(result["converged"] for result in results),
        bias_error=bias_error,
        ran=_ran(cell, results),
    )


def series_name(rows: Sequence[Row]) -> str:
    """Of the rows of one method and estimator: what they ran."""
    methods, estimators = zip(*(row.ran.rsplit(", ", 1) for row in rows), strict=True)
    each = (
        " or ".join(sorted({name for names in part for name in names.split(" or ")})) for part in (methods, estimators)
    )
    name = "{}, {} estimator".format(*each)
    return f"{name} (auto)" if "auto" in (rows[0].method, rows[0].estimator) else name


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """The statistics of a sweep, as `sweep`, `merge` and `report` return them.

    Attributes:
        rows: One for each method, estimator and eps that has finished repetitions.
        reference: The true price, if it is known.
        planned: The repetitions asked for so far.
        specification: The contract, the seed and the other settings that all repetitions share.
        methods: The settings behind each method's label.
        reference_bracket: The 95% bracket whose middle is the reference, if that was computed.
        versions: How many repetitions each version of the package ran.

    Example:
        >>> gp.report("mesh.sqlite").to_csv("mesh.csv")  # doctest: +SKIP
    """

    rows: tuple[Row, ...]
    reference: float | None
    planned: int
    specification: dict[str, Any]
    methods: dict[str, Any]
    reference_bracket: tuple[float, float] | None = None
    versions: dict[str, int] = field(default_factory=dict)

    @property
    def mix_of_versions(self) -> str:
        counts = ", ".join(f"{count} by {version}" for version, count in self.versions.items())
        return f"repetitions were run by several versions ({counts}), whose costs and times may differ"

    def series(self) -> list[list[Row]]:
        """The rows of each method and estimator."""
        return [list(rows) for _, rows in groupby(self.rows, lambda row: (row.method, row.estimator))]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_pandas(self) -> Any:
        """The rows as a DataFrame."""
        return checks.require("pandas", "notebook").DataFrame(
            map(asdict, self.rows), columns=[f.name for f in fields(Row)]
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows to a file, or with "-" to standard output."""
        write_csv(path, [[each.name for each in fields(Row)], *(vars(row).values() for row in self.rows)])

    def _table(self, rows: list[Row]) -> Table:
        def accuracy(row: Row) -> list[str]:
            if row.rmse_over_eps is None:
                return [f"{math.sqrt(row.variance):.2g}" if row.variance is not None else "-"]
            return [
                with_error(row.bias, row.bias_error),
                with_error(row.rmse, row.rmse_error),
                f"{row.rmse_over_eps:.2f}",
            ]

        names = ["spread"] if self.reference is None else ["bias", "RMSE", "RMSE/eps"]
        cells = [
            [
                f"{row.eps:g}",
                str(row.reps),
                with_error(row.mean, row.mean_error),
                *accuracy(row),
                f"{row.cost:.2g}",
                f"{row.seconds:.2g}",
            ]
            for row in rows
        ]
        return Table(cells, ["eps", "reps", "mean price", *names, "cost", "seconds"], series_name(rows))

    def _tables(self) -> list[Table]:
        done = sum(row.reps for row in self.rows)
        reference = "none is known; for the bias and the RMSE give one, or auto"
        if self.reference_bracket:
            reference = with_error(self.reference, Reference(*self.reference_bracket).error) + ", computed"
        elif self.reference is not None:
            reference = f"{self.reference:.10g}"
        counts = "{} of {}, {schedule} schedule, seed {seed}".format(done, self.planned, **self.specification)
        notes = [["reference", reference], ["repetitions", counts]]
        if missed := done - sum(row.converged for row in self.rows):
            notes.append(["missed", f"{missed} repetitions did not reach their eps"])
        if len(self.versions) > 1:
            notes.append(["note", self.mix_of_versions])
        return [*map(self._table, self.series()), Table(notes)]


def report(store: str | os.PathLike[str], *, reference: float | None = None) -> Report:
    """Summarise a sweep, even while it runs.

    Args:
        store: The sweep's SQLite file.
        reference: The true price, in place of the stored one.

    Example:
        >>> print(gp.report("mesh.sqlite", reference=25.278))  # doctest: +SKIP
    """
    with read_store(store) as opened:
        settings = opened.settings()
        results = opened.results()
        planned = sum(opened.cells().values())
        truth = opened.reference
        versions = opened.versions()
    if reference is not None:
        truth = Reference(*[checks.number("reference", reference)] * 2)
    rows = tuple(_row(cell, found, truth) for cell, found in results.items())
    value, bracket = truth.value if truth else None, (truth.low, truth.high) if truth and truth.width else None
    return Report(rows, value, planned, settings["specification"], settings["methods"], bracket, versions)
