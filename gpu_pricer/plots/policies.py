"""Pictures of an exercise policy."""

from collections.abc import Sequence

import numpy as np

from ..common import checks
from ..common.display import printable
from ..errors import InputError
from ..policies.policy import Policy
from .style import BLUE, GREY, ORANGE, PALE, TIME, VERMILION, Axes, axes, legend_below, literal

SAMPLE, SAMPLE_VALUES = 20_000, 2**23  # paths that show where states go, and the most numbers to hold for them
PATHS_DRAWN = 150
RESOLUTION = 600
OUTLIERS = 0.002
BAR_LENGTH = 0.1  # of the largest weight, as a share of the time axis


def _label(policy: Policy, variable: int) -> str:
    assets = len(policy.model.spot)
    names = policy.model.names
    if variable >= assets:
        is_variance = hasattr(policy.model, "v0") and variable < 2 * assets
        return "variance (per year)" if is_variance else f"variable {variable + 1}"
    if names:
        return f"price of {literal(printable(names[variable]))} (currency)"
    return f"price of asset {variable + 1} (currency)" if assets > 1 else "asset price (currency)"


def _sample(policy: Policy) -> np.ndarray:
    """Beyond where these paths go a policy only extrapolates, so the plots claim nothing there."""
    size = policy.testing_paths(1, seed=0).size
    return policy.testing_paths(max(min(SAMPLE, SAMPLE_VALUES // size), 4), seed=0)


def _range(values: np.ndarray, points: int) -> np.ndarray:
    low, high = np.quantile(values, [OUTLIERS, 1 - OUTLIERS])
    return np.linspace(*((low, high) if high > low else (0.5 * low, 1.5 * high + 1e-9)), points)


def exercise_boundary(policy: Policy, *, ax: Axes = None) -> Axes:
    """For one asset: the prices at which each date exercises. Other variables stay at their start.

    Args:
        policy: A trained one.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> policy = gp.train(*gp.example("put"), train=2000, seed=1)
        >>> ax = gp.plots.exercise_boundary(policy)
    """
    if len(policy.model.spot) != 1:
        raise InputError(f"exercise_boundary draws one asset, not {len(policy.model.spot)}; use exercise_region")
    ax = axes(ax, TIME, _label(policy, 0), "Exercise boundary")
    sample = _sample(policy)
    times = np.array(policy.times[1:])
    states = np.repeat(sample[0, :1], RESOLUTION, axis=0)
    astray = np.abs(sample[1:, :, 1:] - sample[0, :1, 1:]).sum(axis=2)
    near = astray <= np.quantile(astray, 0.25, axis=1, keepdims=True)  # the paths whose other variables fit the slice
    prices = np.array([_range(values[kept], RESOLUTION) for values, kept in zip(sample[1:, :, 0], near, strict=True)])
    chosen = np.zeros((len(times), RESOLUTION + 2), bool)
    for date, row in enumerate(prices, 1):
        states[:, 0] = row
        chosen[date - 1, 1:-1] = policy.exercise(date, states)
    dates, edges = np.nonzero(np.diff(chosen, axis=1))
    ends = prices[dates, np.minimum(edges, RESOLUTION - 1)]
    width = min(8.0, 220 / len(times))
    ax.vlines(times, prices[:, 0], prices[:, -1], color=PALE, linewidth=width, label="hold")
    ax.vlines(times[dates[::2]], ends[::2], ends[1::2], color=ORANGE, linewidth=width, label="exercise")
    inner = (edges > 0) & (edges < RESOLUTION)
    ax.plot(times[dates[inner]], ends[inner], "o", color=BLUE, markersize=4, label="boundary")
    ax.set_xlim(0, 1.03 * times[-1])
    return legend_below(ax)


def exercise_region(
    policy: Policy,
    date: int,
    *,
    variables: Sequence[int] = (0, 1),
    others: Sequence[float] | None = None,
    ax: Axes = None,
) -> Axes:
    """Where `date` exercises, over two state variables. The rest stay at their start, or at the full state `others`.

    Args:
        policy: A trained one.
        date: An index into `policy.times`.
        variables: The places of the two, from 0.
        others: A whole state, whose other entries are used.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> policy = gp.train(*gp.example("max-call-2"), train=2000, seed=1)
        >>> ax = gp.plots.exercise_region(policy, date=6)
    """
    sample = _sample(policy)
    size = sample.shape[2]
    if size < 2:
        raise InputError("exercise_region needs two state variables; for one asset use exercise_boundary")
    pair = [checks.count("variables", variable, 0, size - 1) for variable in variables]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"variables must be two different indices, not {checks.show(variables)}")
    date = checks.count("date", date, 0, len(sample) - 1)
    reached = sample[max(date, 1)][:, pair]
    x, y = np.meshgrid(*(_range(values, RESOLUTION // 2) for values in reached.T))
    states = np.repeat(sample[0, :1] if others is None else checks.table("others", others, size)[:1], x.size, axis=0)
    states[:, pair] = np.column_stack([x.ravel(), y.ravel()])
    chosen = policy.exercise(date, states).reshape(x.shape)
    title = f"Exercise region at t = {policy.times[date]:.3g}" + ", other variables fixed" * (size > 2)
    ax = axes(ax, _label(policy, pair[0]), _label(policy, pair[1]), title)
    shapes = [ax.contourf(x, y, chosen, levels=[0.5, 1.5], colors=[ORANGE], zorder=1.2)]
    if chosen.any() and not chosen.all():
        shapes.append(ax.contour(x, y, chosen, levels=[0.5], colors=[BLUE], linewidths=1.2))
    limits = {"xlim": (x.min(), x.max()), "ylim": (y.min(), y.max())}
    corners = _outline(reached)
    if corners is None:
        corners = np.array([[x.min(), x.max(), x.max(), x.min()], [y.min(), y.min(), y.max(), y.max()]])
    ax.fill([], [], color=ORANGE, label="exercise")
    (held,) = ax.fill(*corners, color=PALE, label="hold")
    ax.fill([], [], facecolor="white", edgecolor=GREY, label="paths seldom reach")
    for shape in shapes:
        shape.set_clip_path(held)
    ax.set(**limits)
    return legend_below(ax)


def _outline(points: np.ndarray) -> np.ndarray | None:
    """The (2, corners) convex hull of all but the outliers, or None if the points lie on a curve."""
    from scipy.spatial import ConvexHull
    from scipy.special import ndtri

    scores = ndtri((points.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(points))
    correlation = np.corrcoef(*scores.T).ravel()[1]
    if not np.ptp(points, axis=0).all() or abs(correlation) > 0.999:
        return None
    distances = (scores**2).sum(axis=1) - 2 * correlation * scores.prod(axis=1)
    inner = points[distances <= np.quantile(distances, 1 - OUTLIERS, method="higher")]
    return inner[ConvexHull(inner / np.ptp(points, axis=0), qhull_options="QJ").vertices].T


def weights(policy: Policy, date: int, *, asset: int = 0, seed: int = 0, ax: Axes = None) -> Axes:
    """Training paths, one testing path, and the weights behind its continuation value at `date`.

    Args:
        policy: One of the mesh or of local regression.
        date: An index into `policy.times`.
        asset: The one whose prices are drawn, from 0.
        seed: Of the testing path.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> policy = gp.train(*gp.example("max-call-2"), method="mesh", train=2000, seed=1)
        >>> ax = gp.plots.weights(policy, date=4)
    """
    asset = checks.count("asset", asset, 0, len(policy.model.spot) - 1)
    date = checks.count("date", date, 0, len(policy.times) - 2)
    testing = policy.testing_paths(1, seed=seed)[:, 0]
    training = policy.training_paths()[:, :, asset]
    weight = policy.weights(date, testing[date : date + 1])[0]
    # The mesh weights the nodes of the next date; local regression weights neighbours at this one.
    at = date + (policy.method.name == "mesh")
    used = weight > 1e-3 * weight.max()
    title = f"Weights of method {policy.method.name} at t = {policy.times[date]:.3g}"
    ax = axes(ax, TIME, _label(policy, asset), title)
    share = weight[used] / (weight.max() or 1)
    lines = ax.plot(policy.times, training[:, :PATHS_DRAWN], color=GREY, alpha=0.25, linewidth=0.6)
    lines[0].set_label("training paths")
    # Bars along the time axis stay apart where dots at one date would hide each other.
    nodes = training[at, used]
    reach = BAR_LENGTH * policy.times[-1]
    style = {"color": ORANGE, "linewidth": 1.2, "zorder": 3}
    ax.hlines(nodes, policy.times[at], policy.times[at] + reach * share, label="a node's weight", **style)
    ax.plot(policy.times, testing[:, asset], color=BLUE, linewidth=2, zorder=3.5, label="testing path")
    style = {"color": VERMILION, "markeredgecolor": "white", "markersize": 8, "zorder": 4}
    ax.plot(policy.times[date], testing[date, asset], "D", label="point valued", **style)
    return legend_below(ax)


def stopping_times(policy: Policy, *, paths: int = 100_000, seed: int = 0, ax: Axes = None) -> Axes:
    """The share of fresh paths that is exercised at each date.

    Args:
        policy: A trained one.
        paths: The fresh paths to follow, with their `seed`.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> policy = gp.train(*gp.example("put"), train=2000, seed=1)
        >>> ax = gp.plots.stopping_times(policy)
    """
    stops = policy.stopping_times(paths, seed=seed)
    times = np.array(policy.times)
    ax = axes(ax, TIME, "paths exercised (%)", f"Stopping times; {np.isinf(stops).mean():.1%} expire worthless")
    shares = 100 * np.bincount(np.searchsorted(times, stops), minlength=len(times) + 1)[:-1] / len(stops)
    ax.bar(times, shares, 0.7 * np.diff(times).min(), color=BLUE)
    return ax


def life(policy: Policy, *, paths: int = 100_000, seed: int = 0, ax: Axes = None) -> Axes:
    """The chance of having been exercised, called or knocked out by each date, and the expected life.

    Args:
        policy: A trained one.
        paths: The fresh paths to follow, with their `seed`.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> policy = gp.train(*gp.example("put"), train=2000, seed=1)
        >>> ax = gp.plots.life(policy)
    """
    found = policy.life(paths, seed=seed)
    ax = axes(ax, TIME, "chance by then (%)", f"Expected life: {found.expected_life:.2f} years")
    for (label, chances), color in zip(found.chances.items(), (BLUE, ORANGE), strict=False):
        ax.step(found.times, 100 * np.array(chances), where="post", color=color, linewidth=2, label=label)
    ax.axvline(found.expected_life, color=GREY, linestyle="--", label="expected life")
    ax.set(xlim=(0, 1.03 * found.times[-1]), ylim=(0, 100))
    return legend_below(ax)
