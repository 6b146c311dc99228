"""Pictures of an exercise policy."""

from collections.abc import Sequence

import numpy as np

from .. import checks
from ..errors import InputError
from ..policy import Policy
from .style import BLUE, GREY, ORANGE, TIME, VERMILION, Axes, axes

SAMPLE = 2000
PATHS_DRAWN = 150


def _label(policy: Policy, variable: int) -> str:
    assets = len(policy.model.spot)
    if variable >= assets:
        return "variance (per year)" if hasattr(policy.model, "v0") else f"variable {variable + 1}"
    return f"price of asset {variable + 1} (currency)" if assets > 1 else "asset price (currency)"


def _range(values: np.ndarray, points: int) -> np.ndarray:
    low, high = np.quantile(values, [0.002, 0.998])
    return np.linspace(*((low, high) if high > low else (0.5 * low, 1.5 * high + 1e-9)), points)


def exercise_boundary(policy: Policy, *, ax: Axes = None) -> Axes:
    """For one asset: the prices at which each date exercises. Other variables stay at their start."""
    if len(policy.model.spot) != 1:
        raise InputError(f"exercise_boundary draws one asset, not {len(policy.model.spot)}; use exercise_region")
    ax = axes(ax, TIME, _label(policy, 0), "Exercise boundary")
    sample = policy.testing_paths(SAMPLE, seed=0)
    prices = _range(sample[:, :, 0], 1200)
    states = np.repeat(sample[0, :1], len(prices), axis=0)
    states[:, 0] = prices
    times = np.array(policy.times[1:])
    chosen = np.array([policy.exercise(date, states) for date in range(1, len(policy.times))])
    dates, edges = np.nonzero(np.diff(np.pad(chosen, ((0, 0), (1, 1))), axis=1))
    ends = prices[np.minimum(edges, len(prices) - 1)]
    width = min(8.0, 220 / len(times))
    ax.vlines(times[dates[::2]], ends[::2], ends[1::2], color=ORANGE, alpha=0.6, linewidth=width, label="exercise")
    inner = (edges > 0) & (edges < len(prices))
    ax.plot(times[dates[inner]], ends[inner], "o", color=BLUE, markersize=4, label="boundary")
    ax.set(xlim=(0, 1.03 * times[-1]), ylim=(prices[0], prices[-1]))
    ax.legend()
    return ax


def exercise_region(
    policy: Policy,
    date: int,
    *,
    variables: Sequence[int] = (0, 1),
    others: Sequence[float] | None = None,
    ax: Axes = None,
) -> Axes:
    """Where `date` exercises, over two state variables. The rest stay at their start, or at the full state `others`."""
    sample = policy.testing_paths(SAMPLE, seed=0)
    size = sample.shape[2]
    if size < 2:
        raise InputError("exercise_region needs two state variables; for one asset use exercise_boundary")
    pair = [checks.count("variables", variable, 0, size - 1) for variable in variables]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"variables must be two different indices, not {checks.show(variables)}")
    date = checks.count("date", date, 0, len(sample) - 1)
    x, y = np.meshgrid(*(_range(sample[max(date, 1), :, variable], 240) for variable in pair))
    states = np.repeat(sample[0, :1] if others is None else checks.table("others", others, size)[:1], x.size, axis=0)
    states[:, pair] = np.column_stack([x.ravel(), y.ravel()])
    chosen = policy.exercise(date, states).reshape(x.shape)
    title = f"Exercise region at t = {policy.times[date]:.3g}" + ", other variables fixed" * (size > 2)
    ax = axes(ax, _label(policy, pair[0]), _label(policy, pair[1]), title)
    ax.contourf(x, y, chosen, levels=[0.5, 1.5], colors=[ORANGE], alpha=0.6)
    if chosen.any() and not chosen.all():
        ax.contour(x, y, chosen, levels=[0.5], colors=[BLUE], linewidths=1.2)
    ax.fill([], [], color=ORANGE, alpha=0.6, label="exercise")
    ax.fill([], [], facecolor="white", edgecolor=GREY, label="hold")
    ax.legend(loc="upper right")
    return ax


def weights(policy: Policy, date: int, *, asset: int = 0, seed: int = 0, ax: Axes = None) -> Axes:
    """Training paths, one testing path, and the weights behind its continuation value at `date`."""
    asset = checks.count("asset", asset, 0, len(policy.model.spot) - 1)
    date = checks.count("date", date, 0, len(policy.times) - 2)
    testing, training = policy.testing_paths(1, seed=seed)[:, 0], policy.training_paths()[:, :, asset]
    weight = policy.weights(date, testing[date : date + 1])[0]
    # The mesh weights the nodes of the next date; local regression weights neighbours at this one.
    at, used = date + (policy.method.name == "mesh"), weight > 1e-3 * weight.max()
    ax = axes(
        ax, TIME, _label(policy, asset), f"Weights of method {policy.method.name} at t = {policy.times[date]:.3g}"
    )
    ax.plot(policy.times, training[:, :PATHS_DRAWN], color=GREY, alpha=0.25, linewidth=0.6)[0].set_label(
        "training paths"
    )
    sizes = 4 + 90 * weight[used] / (weight.max() or 1)
    ax.scatter(
        np.full(used.sum(), policy.times[at]),
        training[at, used],
        sizes,
        ORANGE,
        alpha=0.6,
        edgecolors="black",
        linewidths=0.3,
        zorder=3,
        label="nodes, sized by weight",
    )
    ax.plot(policy.times, testing[:, asset], color=BLUE, linewidth=2, label="testing path")
    ax.plot(
        policy.times[date],
        testing[date, asset],
        "D",
        color=VERMILION,
        markeredgecolor="white",
        markersize=8,
        zorder=4,
        label="point valued",
    )
    ax.legend(loc="upper left", fontsize="small")
    return ax


def stopping_times(policy: Policy, *, paths: int = 100_000, seed: int = 0, ax: Axes = None) -> Axes:
    """The share of fresh paths that is exercised at each date."""
    stops, times = policy.stopping_times(paths, seed=seed), np.array(policy.times)
    ax = axes(ax, TIME, "paths exercised (%)", f"Stopping times; {np.isinf(stops).mean():.1%} expire worthless")
    shares = 100 * np.bincount(np.searchsorted(times, stops), minlength=len(times) + 1)[:-1] / len(stops)
    ax.bar(times, shares, 0.7 * np.diff(times).min(), color=BLUE)
    return ax
