"""Seconds against true error on the paper's contract, for the standard and the multilevel estimator. It draws them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gpu_pricer as gp
from gpu_pricer.plots.style import BLUE, GREY, VERMILION, axes, plain_numbers
from tests.helpers import PAPER, PAPER_PRICE

from .common import header, options, row, seconds

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "gain.png"
ACCURACIES = {"mesh": (0.1, 0.03, 0.01, 0.003, 0.001), "local": (0.1, 0.03, 0.01, 0.007)}
NAMES = {"mesh": "mesh", "local": "local regression"}
QUICK_EPS = {"mesh": 0.01, "local": 0.03}
REPEATS = 3  # from those up, with as many times the seeds
# With hindsight the best k is about the root of n, times one of these.
HINDSIGHT_PATHS, HINDSIGHT_FACTORS = [2**power for power in (13, 15, 17, 19, 21)], (2, 4, 8)


class Point(NamedTuple):
    rmse: float
    seconds: float
    levels: float


def measured(sides: list[dict], seeds: int, repeats: int = 1) -> list[Point]:
    """The sides are settings of `gp.price`. They take turns, and a seed's time is the least of its repeats."""
    runs = [
        [[gp.price(*PAPER, seed=seed, **settings) for settings in sides] for _ in range(repeats)]
        for seed in range(seeds + 1)
    ][1:]  # the first warms up
    found = np.array([[[(run.price, run.seconds, len(run.levels)) for run in turn] for turn in own] for own in runs])
    prices, times, levels = found.min(axis=1).T
    errors = np.sqrt(np.mean((prices - PAPER_PRICE) ** 2, axis=1))
    return list(map(Point, errors, times.mean(axis=1), levels.mean(axis=1)))


def adaptive(method: str, seeds: int, backend: str) -> list[list[Point]]:
    """At each eps: one level, and as many as the schedule finds cheapest."""
    found = []
    for eps in ACCURACIES[method]:
        sides = [{"method": method, "eps": eps, "estimator": each, "backend": backend} for each in ("standard", "auto")]
        is_quick = eps >= QUICK_EPS[method]
        one, several = measured(sides, REPEATS * seeds, REPEATS) if is_quick else measured(sides, seeds)
        row(
            NAMES[method],
            eps,
            *cells(one),
            *cells(several),
            f"{several.levels:.1f}",
            f"{one.seconds / several.seconds:.2f}",
        )
        found.append([one, several])
    return found


def with_hindsight(seeds: int, backend: str) -> list[Point]:
    """For each n, the k that turned out to do the most for its time. It takes no pilot, and never checks its bias."""
    found = []
    for paths in HINDSIGHT_PATHS:
        sizes = [round(factor * math.sqrt(paths)) for factor in HINDSIGHT_FACTORS]
        fixed = {"method": "mesh", "paths": paths, "sampling": "sobol", "backend": backend}
        points = dict(zip(sizes, measured([fixed | {"train": size} for size in sizes], seeds), strict=True))
        best = min(points, key=lambda size: points[size].rmse ** 2 * points[size].seconds)
        row(f"{paths:,}", f"{best:,}", *cells(points[best]))
        found.append(points[best])
    return found


def cells(point: Point) -> list[str]:
    return [f"{point.rmse:.2g}", seconds(point.seconds)]


def draw(curves: dict[str, list[list[Point]]], hindsight: list[Point]) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for (method, pairs), ax in zip(curves.items(), figure.subplots(1, 2), strict=True):
        axes(ax, "true error (RMSE)", "seconds of one pricing", NAMES[method].capitalize())
        standard, multilevel = zip(*pairs, strict=True)
        ax.loglog(*np.transpose(standard)[:2], "o-", color=BLUE, label="standard")
        ax.loglog(*np.transpose(multilevel)[:2], "s-", color=VERMILION, label="multilevel")
        if method == "mesh":
            ax.loglog(*np.transpose(hindsight)[:2], "o--", color=GREY, label="standard, with hindsight")
        plain_numbers(ax.xaxis)
        plain_numbers(ax.yaxis)
        ax.invert_xaxis()
        ax.legend()
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    chosen = options(__doc__, seeds=16)
    header("Method", "eps", "Standard: RMSE", "Seconds", "Multilevel: RMSE", "Seconds", "Levels", "Times faster")
    curves = {method: adaptive(method, chosen.seeds, chosen.backend) for method in ACCURACIES}
    print()
    header("Standard mesh, with hindsight: n", "k", "RMSE", "Seconds")
    draw(curves, with_hindsight(chosen.seeds, chosen.backend))
