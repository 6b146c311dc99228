"""Pictures of a result's levels and of sweeps."""

import os
from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from .. import methods
from ..common import checks
from ..errors import InputError
from ..experiments.diagnostics import fit_rates, power_law
from ..experiments.report import Report, Row, series_name
from ..files.atomic import replacing
from ..pricing.result import Result
from ..theory import Rates
from .style import BLUE, COLOURS, GREY, MARKERS, VERMILION, Axes, axes, literal, plain_numbers

EPS = "eps (currency)"
QUANTITIES = {
    "mean": ("bias", "size of a level's mean (currency)"),
    "variance": ("variance", "variance of one path (currency²)"),
    "cost": ("cost", "cost of one path (paper's measure)"),
}


def levels(results: Result | Sequence[Result], quantity: str = "mean", *, ax: Axes = None) -> Axes:
    """The "mean", "variance" or "cost" of levels 1 and up against k, averaged over results, with a fitted rate.

    Args:
        results: One or several, on the same three or more levels.
        quantity: Which of the three to draw.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> result = gp.price(*gp.example("paper"), method="mesh", train=[10, 40, 160], paths=[9000] * 3, seed=1)
        >>> ax = gp.plots.levels(result, "variance")
    """
    name, label = QUANTITIES[checks.choice("quantity", quantity, QUANTITIES)]
    runs = checks.listed(results)
    law = getattr(fit_rates(*runs), name)
    train = np.array([level.train for level in runs[0].levels[1:]])
    values = np.mean(
        [[level["path_cost" if quantity == "cost" else quantity] for level in run.levels[1:]] for run in runs], axis=0
    )
    ax = axes(ax, "training paths k", label, f"Level {quantity}")
    ax.loglog(train, np.abs(values), "o", color=BLUE, label="measured")
    if law:
        ax.plot(train, law.factor * train**law.exponent, color=VERMILION, label=f"fit: $k^{{{law.exponent:.2f}}}$")
    plain_numbers(ax.xaxis)
    plain_numbers(ax.yaxis)
    ax.legend()
    return ax


def _series(report: Report, method: str | None) -> Iterator[tuple[list[Row], dict[str, Any]]]:
    """The rows of each method and estimator, with a style that stays the same from figure to figure."""
    if method is not None:
        checks.choice("method", method, dict.fromkeys(row.method for row in report.rows))
    for rows, colour, marker in zip(report.series(), cycle(COLOURS), cycle(MARKERS)):
        if method in (None, rows[0].method):
            yield (
                rows,
                {"color": colour, "marker": marker, "label": literal(series_name(rows).replace(" estimator", ""))},
            )


def _column(rows: list[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _spread(report: Report, rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """The RMSE and its error, or with no reference the standard deviation."""
    if report.reference is not None:
        return _column(rows, "rmse"), _column(rows, "rmse_error")
    deviation = np.sqrt(_column(rows, "variance"))
    return deviation, _column(rows, "variance_error") / np.maximum(2 * deviation, 1e-300)


def _spread_name(report: Report) -> str:
    return "standard deviation" if report.reference is None else "RMSE"


def _rates(report: Report, label: str) -> Rates:
    settings = {key: value for key, value in report.methods[label].items() if key != "name"}
    if "basis" in settings:
        return methods.Regression(degree=0).rates
    return methods.METHODS[report.methods[label]["name"]](**settings).rates


def _finished(ax: Axes) -> Axes:
    """Accuracy rises to the right."""
    ax.set_xscale("log")
    plain_numbers(ax.xaxis)
    if ax.get_yscale() == "log":
        plain_numbers(ax.yaxis)
    ax.xaxis.set_inverted(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def sweep_rmse(report: Report, method: str | None = None, *, ax: Axes = None) -> Axes:
    """RMSE / eps, which is level where a schedule has the right rates.

    Args:
        report: Of a sweep.
        method: The label of the one method to draw. By default, all.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> report = gp.sweep(*gp.example(), schedule="paper", eps=[0.8, 0.4], reps=3, out="small.sqlite")
        >>> ax = gp.plots.sweep_rmse(report)
    """
    ax = axes(ax, EPS, f"{_spread_name(report)} / eps", "Error in units of eps")
    for rows, style in _series(report, method):
        eps = _column(rows, "eps")
        spread, error = _spread(report, rows)
        ax.errorbar(eps, spread / eps, error / eps, capsize=3, **style)
    ax.set_ylim(bottom=0)
    return _finished(ax)


def sweep_cost(report: Report, method: str | None = None, *, ax: Axes = None) -> Axes:
    """The cost against eps. Under the paper's schedule, the theorem's slope runs through each series' last point.

    Args:
        report: Of a sweep.
        method: The label of the one method to draw. By default, all.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> report = gp.sweep(*gp.example(), schedule="paper", eps=[0.8, 0.4], reps=3, out="small.sqlite")
        >>> ax = gp.plots.sweep_cost(report)
    """
    has_theory = report.specification["schedule"] == "paper"
    ax = axes(ax, EPS, "cost (paper's measure)", "Cost, and the theorems' slopes (dashed)" if has_theory else "Cost")
    ax.set_yscale("log")
    for rows, style in _series(report, method):
        eps, cost = _column(rows, "eps"), _column(rows, "cost")
        slopes = [f"slope {-law.exponent:.2f}"] if (law := power_law(eps, cost)) else []
        if has_theory:
            exponent = _rates(report, rows[0].method).complexity(rows[0].estimator).exponent
            ax.plot(eps, cost[-1] * (eps / eps[-1]) ** -exponent, "--", color=style["color"])
            slopes.append(f"theory {exponent:.3g}")
        label = "; ".join([style["label"], *slopes])
        ax.plot(eps, cost, linestyle="none" if has_theory else "-", **style | {"label": label})
    return _finished(ax)


def sweep_gain(report: Report, method: str | None = None, *, ax: Axes = None) -> Axes:
    """The standard estimator's cost over the multilevel one's at equal eps, with the theorems' slope.

    Args:
        report: Of a sweep.
        method: The label of the one method to draw. By default, all.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> report = gp.sweep(*gp.example(), schedule="paper", eps=[0.8, 0.4], reps=3, out="small.sqlite")
        >>> ax = gp.plots.sweep_gain(report)
    """
    ax = axes(ax, EPS, "standard cost / multilevel cost", "Gain, and the theorems' slope (dashed)")
    ax.set_yscale("log")
    standard = {(row.method, row.eps): row.cost for row in report.rows if row.estimator == "standard"}
    for rows, style in _series(report, method):
        label = rows[0].method
        rows = [row for row in rows if row.estimator == "multilevel" and (row.method, row.eps) in standard]
        if rows:
            eps = _column(rows, "eps")
            gain = np.array([standard[label, row.eps] / row.cost for row in rows])
            rates = _rates(report, label)
            exponent = rates.complexity("standard").exponent - rates.complexity("multilevel").exponent
            ax.plot(eps, gain, linestyle="none", **style | {"label": f"{literal(label)}: theory {exponent:.2g}"})
            ax.plot(eps, gain[-1] * (eps / eps[-1]) ** -exponent, "--", color=style["color"])
    if not ax.lines:
        ax.text(0.5, 0.5, "needs both estimators at one eps", ha="center", color=GREY, transform=ax.transAxes)
    return _finished(ax)


def sweep_seconds(report: Report, method: str | None = None, *, ax: Axes = None) -> Axes:
    """Seconds against the measured error: the fair comparison of methods and estimators.

    Args:
        report: Of a sweep.
        method: The label of the one method to draw. By default, all.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> report = gp.sweep(*gp.example(), schedule="paper", eps=[0.8, 0.4], reps=3, out="small.sqlite")
        >>> ax = gp.plots.sweep_seconds(report)
    """
    ax = axes(
        ax, f"measured {_spread_name(report)} (currency)", "time of one pricing (seconds)", "Time to a measured error"
    )
    ax.set_yscale("log")
    for rows, style in _series(report, method):
        spread, error = _spread(report, rows)
        ax.errorbar(np.where(spread > 0, spread, np.nan), _column(rows, "seconds"), xerr=error, capsize=3, **style)
    return _finished(ax)


def save_sweep_figures(report: Report, directory: str | os.PathLike[str]) -> list[Path]:
    """Write rmse-METHOD.png for each kind of method, cost.png and seconds.png. No display is needed.

    Args:
        report: Of a sweep.
        directory: The folder, which is made if need be.

    Example:
        >>> report = gp.sweep(*gp.example(), schedule="paper", eps=[0.8, 0.4], reps=3, out="small.sqlite")
        >>> files = gp.plots.save_sweep_figures(report, "figures")
    """
    figure_class = checks.require("matplotlib.figure", "plot").Figure
    if not report.rows:
        raise InputError("the store has no finished repetition to draw")
    try:
        os.makedirs(directory, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {os.fspath(directory)}: {error.strerror}") from error
    labels = dict.fromkeys(row.method for row in report.rows)
    figures: dict[str, list[Any]] = {
        f"rmse-{name}": panels
        for name in methods.METHODS
        if (panels := [(sweep_rmse, label) for label in labels if report.methods[label]["name"] == name])
    }
    figures |= {"cost": [(sweep_cost, None)], "seconds": [(sweep_seconds, None)]}
    cells = {(row.method, row.estimator, row.eps) for row in report.rows}
    if any((method, "standard", eps) in cells for method, estimator, eps in cells if estimator == "multilevel"):
        figures["cost"].append((sweep_gain, None))
    for name, panels in figures.items():
        figure = figure_class(figsize=(5.8 * len(panels), 4.2), layout="constrained")
        for (draw, label), ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            draw(report, label, ax=ax)
        with replacing(Path(directory, f"{name}.png")) as file:
            figure.savefig(file, format="png", dpi=110)
    return [Path(directory, f"{name}.png") for name in figures]
