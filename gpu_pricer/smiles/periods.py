"""The form of a fitted local vol: in each period between two expiries, its logarithm is a spline in the moneyness.

Distances in the moneyness are in deviations at the money, by the period's end.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .dupire import Grid
from .smile import Smile

KNOT_SPACING, MOST_KNOTS = 0.1, 20  # among the quotes
WING_KNOTS = (0.5, 1.5, 3.0)  # past the last quote
NODE_SPACING, EVEN_NODES = 0.11, 2.0  # of the grid at the money, and the distance from which it widens
REACH = 7.0  # of the grid, in deviations of the highest vol on each side
LEAST_FORWARD_VARIANCE = 0.1  # of the first guess, as a share of the quoted one

# How rough the logarithm of a local vol usually is. Each of these, kept up for one deviation, costs as much as a quote
# that is missed by the usual amount.
BEND = 4.0  # its second derivative
TURN = 1.0  # the change of its slope from one period to the next
IN_THE_WINGS = 1.0  # its first and its second derivative past the quotes, so that it levels off within a deviation


class Spline:
    """A cubic one that levels off at its last knots, and is flat beyond them."""

    def __init__(self, knots: np.ndarray, values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        self._cubic = CubicSpline(knots, values, bc_type="clamped")

    def __call__(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        return self._cubic(np.clip(points, self._cubic.x[0], self._cubic.x[-1]), derivative)


class Choice(NamedTuple):
    """Places among a smile's quotes: the first and the last that have a price, and those that get a knot."""

    first: int
    last: int
    knots: list[int]

    @staticmethod
    def of(smile: Smile) -> "Choice":
        """Knots keep some distance, which is larger in the wings."""
        priced = np.flatnonzero(smile.has_a_price).tolist() or [int(np.argmin(np.abs(smile.moneyness)))]
        spread = np.arcsinh(smile.moneyness / smile.deviation)
        spacing = max(KNOT_SPACING, np.ptp(spread[priced]) / MOST_KNOTS)
        knots = priced[:1]
        for place in priced:
            if spread[place] - spread[knots[-1]] >= spacing:
                knots.append(place)
        return Choice(priced[0], priced[-1], knots)


class Period:
    """It ends at the last of some smiles. It has the knots of its spline, and the grid that it is solved on."""

    def __init__(self, smiles: Sequence[Smile], choice: Choice) -> None:
        smile = smiles[-1]
        self.years = smile.years - (smiles[-2].years if len(smiles) > 1 else 0.0)
        self.deviation = smile.deviation
        self.quoted = smile.moneyness[choice.first], smile.moneyness[choice.last]
        self.knots = np.sort(np.append(smile.moneyness[choice.knots], _wing_knots(smile, *self.quoted)))
        self.grid = _grid(smiles)
        self.basis = Spline(self.knots, np.eye(len(self.knots)))  # (points, knots): what each knot's value adds
        self.at_nodes = self.basis(self.grid.nodes)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's two points between each pair of knots, and a column of the roots of their weights."""
        widths = np.diff(self.knots)
        points = self.knots[:-1, None] + widths[:, None] * (0.5 + np.array([-0.5, 0.5]) / math.sqrt(3))
        return points.ravel(), np.sqrt(np.repeat(widths / 2, 2) / self.deviation)[:, None]


def _wing_knots(smile: Smile, lowest: float, highest: float) -> list[np.ndarray]:
    """They reach beyond both the quotes and the money."""
    wings = []
    for side, last in ((-1, lowest), (1, highest)):
        width = max(smile.deviation, float(smile.vol_at(last)) * math.sqrt(smile.years)) + max(-side * last, 0)
        wings.append(last + side * width * np.array(WING_KNOTS))
    return wings


def _grid(smiles: Sequence[Smile]) -> Grid:
    """Wide enough for what all these expiries have spread."""
    even = EVEN_NODES * smiles[-1].deviation
    counts = []
    for side in (-1, 1):
        widest = max(smile.widest_deviation(side) for smile in smiles)
        reach = REACH * widest + widest**2 / 2
        counts.append(math.ceil(math.asinh(reach / even) * EVEN_NODES / NODE_SPACING))
    places = np.arange(-counts[0], counts[1] + 1)
    return Grid(even * np.sinh(places * NODE_SPACING / EVEN_NODES))


class Periods:
    """Of all expiries. `columns` are each period's knots among all."""

    def __init__(self, smiles: Sequence[Smile], choices: Sequence[Choice]) -> None:
        self.smiles = smiles
        self.choices = choices
        self.each = [Period(smiles[: place + 1], choice) for place, choice in enumerate(choices)]
        self.handovers = [before.grid.reading(after.grid.nodes) for before, after in pairwise(self.each)]
        ends = np.cumsum([len(period.knots) for period in self.each]).tolist()
        self.columns = [slice(start, end) for start, end in pairwise([0, *ends])]
        self.roughness = self._roughness(ends[-1])

    def _roughness(self, size: int) -> np.ndarray:
        """The matrix of a quadratic form in the knots' values. The levels are free, so any term structure is."""
        matrix = np.zeros((size, size))
        for place, (period, own) in enumerate(zip(self.each, self.columns, strict=True)):
            points, weights = period.quadrature()
            in_a_wing = ((points < period.quoted[0]) | (points > period.quoted[1]))[:, None]
            slopes = period.basis(points, 1) * weights * period.deviation
            bends = period.basis(points, 2) * weights * period.deviation**2
            terms = np.vstack([bends / np.where(in_a_wing, IN_THE_WINGS, BEND), slopes * in_a_wing / IN_THE_WINGS])
            matrix[own, own] += terms.T @ terms
            if place:
                earlier = self.each[place - 1].basis(points, 1) * weights * period.deviation
                turns = np.hstack([-earlier, slopes]) / TURN
                both = slice(self.columns[place - 1].start, own.stop)
                matrix[both, both] += turns.T @ turns
        return matrix

    def guess(self) -> np.ndarray:
        """Of the knots' values: the forward vol at the money, with twice the quoted skew."""
        vols = []
        variance_before = 0.0
        for smile, period in zip(self.smiles, self.each, strict=True):
            at_the_money = smile.vol_at(0)
            forward = (smile.deviation**2 - variance_before) / period.years
            level = math.sqrt(max(forward, LEAST_FORWARD_VARIANCE * at_the_money**2))
            vols.append(level * (smile.vol_at(np.clip(period.knots, *period.quoted)) / at_the_money) ** 2)
            variance_before = smile.deviation**2
        return np.log(np.concatenate(vols))
