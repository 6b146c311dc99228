"""Dupire's forward equation: the time values of all strikes, from one expiry to the next, with their slopes.

In the moneyness y, the time value v of `black` follows dv/dt = (vol^2 / 2) (v'' - v / 4 + delta(y)). Numerov's scheme
makes that M (2 / vol^2) dv/dt = L v + source, of fourth order, with tridiagonal M and L. The vol does not change with
time between two expiries, so no time steps are needed: a rational function stands in for the exponential, which takes
four complex solves (Trefethen, Weideman and Schmelzer, 2006).
"""

from typing import NamedTuple

import numpy as np

STENCIL = 6  # nodes from which a value between them is interpolated
# For all x <= 0, exp(x) is within 3e-8 of the real part of the sum of WEIGHTS / (POINTS - x). Far quotes need that.
# The points are the poles of the Caratheodory-Fejer approximation of type (8, 8), and the weights are fitted to them.
POINTS = np.array(
    [
        3.220945245055 + 1.193619605419j,
        2.292249147821 + 3.600771496077j,
        0.269490987368 + 6.082032592701j,
        -3.408539501462 + 8.773034564409j,
    ]
)
WEIGHTS = np.array(
    [
        3.663656488179 + 19.051096941711j,
        -4.872572112040 - 7.433585225378j,
        1.265146955488 + 0.887890361371j,
        -0.056249512175 - 0.023148906256j,
    ]
)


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
        self._neighbours = (np.arange(len(self.nodes)) + np.array([[-1], [0], [1]])) % len(self.nodes)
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
        responses = self._solve(inertia, np.tile((self._mass * inertia).T, len(POINTS)).astype(complex))
        weights = WEIGHTS * np.stack([np.ones_like(rates.T), 2 * rates.T], axis=1)
        in_values, in_vols = np.ascontiguousarray((weights @ responses).real.transpose(1, 2, 0))
        return in_values, in_vols

    def _transforms(self, values: np.ndarray, inertia: np.ndarray) -> np.ndarray:
        """(points, nodes)."""
        sides = self._mass @ (inertia * values) + self._source / POINTS[:, None]
        return self._solve(inertia, sides.reshape(1, -1))[0]

    def _solve(self, inertia: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """With point * M inertia - L, for all points at once. Each row of `sides` becomes (points, nodes)."""
        from scipy.linalg.lapack import zgtsv

        neighbours = inertia[self._neighbours]
        lower, middle, upper = POINTS[:, None] * (self._mass_rows * neighbours)[:, None] - self._operator_rows[:, None]
        lower[:, 0] = 0
        upper[:, -1] = 0
        solved = zgtsv(lower.ravel()[1:], middle.ravel(), upper.ravel()[:-1], sides.T, overwrite_b=True)[3]
        return solved.T.reshape(-1, len(POINTS), len(inertia))
