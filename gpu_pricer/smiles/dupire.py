"""Dupire's forward equation: the time values of all strikes, from one expiry to the next, with their slopes.

In the moneyness y, the time value v of `black` follows dv/dt = (vol^2 / 2) (v'' - v / 4 + delta(y)). Numerov's scheme
makes that M (2 / vol^2) dv/dt = L v + source, of fourth order, with tridiagonal M and L. The vol does not change with
time between two expiries, so no time steps are needed: the Laplace transform is inverted on Talbot's contour, with the
constants of Trefethen, Weideman and Schmelzer (2006).
"""

from typing import NamedTuple

import numpy as np

STENCIL = 6  # nodes from which a value between them is interpolated


def _contour(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A function at t = 1 is the real part of the sum of some weights times its transform at some points."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    cotangent = 1 / np.tan(0.6407 * angles)
    points = 2 * count * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j
    return points, -2j * np.exp(points) * slopes


# Each point divides the error by 15. These leave 1e-8 of the value at the money, which far quotes need.
POINTS, WEIGHTS = _contour(7)


class Reading(NamedTuple):
    """The time values at some points are `matrix` times those at a grid's nodes, plus `offset`."""

    matrix: np.ndarray
    offset: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.matrix @ values + self.offset


class Grid:
    """Rising moneyness, of which one is 0. The time value is 0 at both ends, and `nodes` are those between."""

    def __init__(self, points: np.ndarray) -> None:
        self.nodes = points[1:-1]
        self._points = points
        below = np.diff(points)[:-1]
        above = np.diff(points)[1:]
        left = (below**2 + below * above - above**2) / (12 * below)
        right = (above**2 + below * above - below**2) / (12 * above)
        # Each has the three entries of each row.
        mass = np.array([left, (below + above) / 2 - left - right, right])
        operator = np.array([1 / below, -1 / below - 1 / above, 1 / above]) - mass / 4
        self._mass = np.diag(mass[1]) + np.diag(mass[0, 1:], -1) + np.diag(mass[2, :-1], 1)
        self._mass_rows = mass
        self._operator_rows = operator
        at_the_money = self.nodes == 0
        self._source = at_the_money * operator[2] * 2 * np.sinh(above / 2)
        # At t = 0 the nodes miss this much of the payoff's kink, which would leave an error of second order.
        self.start = at_the_money * above / 12

    def reading(self, moneyness: np.ndarray) -> Reading:
        """By Lagrange's polynomials, of the call's price on the right and of the put's on the left. It is 0 outside."""
        points = self._points
        first = np.clip(np.searchsorted(points, moneyness) - STENCIL // 2, 0, len(points) - STENCIL)
        places = first[:, None] + np.arange(STENCIL)
        near = points[places]
        is_same = np.eye(STENCIL, dtype=bool)
        factors = (moneyness[:, None] - near)[:, None, :] / (near[:, :, None] - near[:, None, :] + is_same)
        weights = np.where(is_same, 1, factors).prod(axis=2)
        weights[(moneyness < points[0]) | (moneyness > points[-1])] = 0
        matrix = np.zeros((len(moneyness), len(points)))
        np.put_along_axis(matrix, places, weights, axis=1)
        side = np.where(moneyness < 0, -1, 1)[:, None]
        intrinsic = np.maximum(-2 * side * np.sinh(near / 2), 0)
        return Reading(matrix[:, 1:-1], (weights * intrinsic).sum(axis=1))

    def advance(self, values: np.ndarray, vols: np.ndarray, years: float) -> np.ndarray:
        """The time values after so many years under these local vols."""
        return (WEIGHTS @ self._transforms(values, 2 / (vols**2 * years))).real

    def slopes(self, values: np.ndarray, vols: np.ndarray, years: float) -> tuple[np.ndarray, np.ndarray]:
        """The matrices of the slopes of `advance` in the values, and in the logarithms of the vols."""
        inertia = 2 / (vols**2 * years)
        rates = POINTS[:, None] * self._transforms(values, inertia) - values
        responses = self._solve(inertia, np.tile(self._mass * inertia, (len(POINTS), 1)))
        in_values = np.einsum("pij,p->ij", responses, WEIGHTS).real
        in_vols = 2 * np.einsum("pij,pj->ij", responses, WEIGHTS[:, None] * rates).real
        return in_values, in_vols

    def _transforms(self, values: np.ndarray, inertia: np.ndarray) -> np.ndarray:
        """(points, nodes)."""
        sides = self._mass @ (inertia * values) + self._source / POINTS[:, None]
        return self._solve(inertia, sides.reshape(-1, 1))[..., 0]

    def _solve(self, inertia: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """With point * M inertia - L, for all points in one system. Returns (points, nodes, columns)."""
        from scipy.linalg.lapack import zgtsv

        neighbours = np.array([np.roll(inertia, 1), inertia, np.roll(inertia, -1)])
        lower, middle, upper = POINTS[:, None] * (self._mass_rows * neighbours)[:, None] - self._operator_rows[:, None]
        lower[:, 0] = 0
        upper[:, -1] = 0
        solved = zgtsv(lower.ravel()[1:], middle.ravel(), upper.ravel()[:-1], sides)[3]
        return solved.reshape(len(POINTS), len(inertia), -1)
