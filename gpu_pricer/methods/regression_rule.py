"""The fitted premium at each date: how it is fitted, evaluated and handed to the fused kernel."""

from typing import Any

import numpy as np

from ..backends import specs as s
from ..backends.specs import Array, Boundary
from ..errors import InputError
from ..problem import LEAST_PREMIUM, Points, Problem
from .base import Rule
from .polynomials import Design, monomials

NEAR, FAR = 0, 1  # the fit where exercise may be right, and the one elsewhere
ROWS_PER_TERM = 10
# A screen reaches this share of the way to the furthest row, and this many mean gaps between exercised rows beyond.
SCREEN_SLACK, SCREEN_GAPS = 0.1, 4
FEWEST_FOR_SCREEN = 32
FEWEST_AT_A_CAP = 10  # paths that must tie at the top
NEVER = 1e30


def own_basis(basis: Any, problem: Problem, state: Array) -> Array:
    """(M, points) values of a user's functions."""
    xp, prices = problem.backend.xp, problem.dynamics.prices(state)
    parts = [xp.asarray(function(prices), dtype=np.float64) for function in ([basis] if callable(basis) else basis)]
    parts = [xp.full(len(prices), 1.0) * part if part.ndim == 0 else part for part in parts]
    for part in parts:
        if part.ndim > 2 or len(part) != len(prices):
            raise InputError(
                f"basis returned the shape {part.shape} for prices of shape {prices.shape}; keep one row a path"
            )
    rows = xp.concatenate([part[None] if part.ndim == 1 else part.T for part in parts])
    if not xp.isfinite(rows).all():
        raise InputError("basis returned NaN or infinity")
    return rows


class RegressionRule(Rule):
    """`tables[fit, date]` has the layout of a row of `Boundary.table`, with the coefficients in the basis's order.

    `ceilings[date]` is the most that holding can be worth, where the payoff has a cap that the paths have shown.
    """

    method: Any

    def __init__(self, method: Any, problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        self.terms = method.terms(problem, train)
        self._monomials = monomials(problem.active_features, method.monomial_count(problem, train))
        self.tables = np.zeros((2, problem.last + 1, s.COEFFICIENTS + self.terms))
        self.tables[..., [s.LOWEST, s.HIGHEST]] = -NEVER, NEVER
        self.ceilings = np.full(problem.last + 1, NEVER)

    def _design(self, date: int, row: np.ndarray, points: Points) -> Design:
        backend, xp = self.problem.backend, self.problem.backend.xp
        centre, slope = xp.asarray(row[s.CENTRE : s.COEFFICIENTS].reshape(2, -1, 1))

        def build(piece: slice) -> Array:
            if self.method.basis is not None:
                return own_basis(self.method.basis, self.problem, points.state[:, piece])
            rows = self._monomials.design(xp.clip((points.features[:, piece] - centre) * slope, -1, 1))
            if not self.method.per_asset:
                return rows
            return xp.concatenate([rows, self.problem.guide.asset_terms(date, points.state[:, piece])])

        return Design(backend, build, len(points), self.terms)

    def _frame(self, points: Points) -> tuple[Array, Array]:
        """The continuation value is base + scale * fit."""
        base = points.guide if self.method.inner_control else 0.0
        return base, points.size if self.method.basis is None else 1.0

    def _value(self, date: int, points: Points, fit: Array) -> Array:
        xp, (base, scale) = self.problem.backend.xp, self._frame(points)
        return xp.clip(base + scale * (xp.maximum(fit, 0) if self.floored else fit), 0, float(self.ceilings[date]))

    def _split(self, points: Points) -> list[tuple[int, Array, Points]]:
        xp, near = self.problem.backend.xp, self.worth(points)
        inside = xp.flatnonzero(near)
        if len(inside) == len(points):
            return [(NEAR, inside, points)]
        outside = xp.flatnonzero(~near)
        return [(NEAR, inside, points.take(inside)), (FAR, outside, points.take(outside))]

    def fit_date(self, date: int, points: Points, realised: Array) -> Array:
        """Fit to realised continuation values and return the fitted ones. A date with no rows keeps the next's fit."""
        self.tables[:, date] = self.tables[:, date + 1]
        if len(points) and not (self.problem.guide.claim or self.problem.guide.is_european):
            # A polynomial overshoots a cap, and would then hold where nothing more can be won.
            top = float(realised.max())
            if top > 0 and float((realised >= top * (1 - 1e-9)).sum()) >= FEWEST_AT_A_CAP:
                self.ceilings[date] = top
        values = self.problem.backend.xp.empty(len(points))
        for which, columns, part in self._split(points):
            if len(part):
                values[columns] = self._fit(which, date, part, realised[columns])
        return values

    def _fit(self, which: int, date: int, points: Points, realised: Array) -> Array:
        backend, xp, row = self.problem.backend, self.problem.backend.xp, self.tables[which, date]
        low, high = backend.to_host(xp.stack([points.features.min(axis=1), points.features.max(axis=1)])).astype(float)
        varies = high - low > 1e-5 * np.maximum(np.abs(high), np.abs(low)) + 1e-7
        row[s.CENTRE : s.COEFFICIENTS] = *(low + high) / 2, *varies * 2 / np.where(varies, high - low, 1)
        design, (base, scale) = self._design(date, row, points), self._frame(points)
        targets = (realised - base) / scale
        terms = min(self.terms, max(len(points) // ROWS_PER_TERM, 1)) if self.method.basis is None else self.terms
        coefficients = design.fit(targets, terms)
        row[s.COEFFICIENTS :] = coefficients
        values = self._value(date, points, design.values(coefficients))
        if which == NEAR:
            self._set_screen(row, points.features.take(xp.flatnonzero(points.payoff >= values), axis=1), low, high)
        return values

    def _set_screen(self, row: np.ndarray, exercised: Array, low: np.ndarray, high: np.ndarray) -> None:
        """Bound two cheap features by the training paths that exercised, so that most testing paths skip the guide.

        Where few exercised, the next date's bounds stay, widened to take those few in.
        """
        if not (count := exercised.shape[1]):
            return
        ends = self.problem.backend.xp.stack([exercised[0].min(), exercised[2].max()])
        lowest, highest = self.problem.backend.to_host(ends).astype(float)
        slack = (high - low) * SCREEN_GAPS / max(count, FEWEST_FOR_SCREEN)
        lowest -= SCREEN_SLACK * (lowest - low[0]) + slack[0] + 1e-6
        highest += SCREEN_SLACK * (high[2] - highest) + slack[2] + 1e-6 * (1 + abs(highest))
        if count < FEWEST_FOR_SCREEN:
            lowest, highest = min(lowest, row[s.LOWEST]), max(highest, row[s.HIGHEST])
        row[[s.LOWEST, s.HIGHEST]] = lowest, highest

    def fit_start(self, start: Points, value: Array) -> None:
        """All paths share one state at t = 0. The next date's fit gives the shape, scaled to the value there."""
        self.tables[:, 0] = self.tables[:, 1]
        which, _, _ = self._split(start)[-1]
        row, (base, scale) = self.tables[which, 0], self._frame(start)
        design = self._design(0, row, start)
        gap = (value - base) / scale - design.values(row[s.COEFFICIENTS :])
        row[s.COEFFICIENTS :] += design.fit(gap, 1 if self.method.basis is None else self.terms)

    def finished(self, screened: bool) -> "RegressionRule":
        if not screened:
            self.tables[..., [s.LOWEST, s.HIGHEST]] = -NEVER, NEVER
        if self.method.fuses(self.problem):
            basis, asarray = self._monomials, self.problem.backend.asarray
            table = np.zeros((self.problem.last + 1, s.COEFFICIENTS + basis.horner_size))
            table[:, [*range(s.COEFFICIENTS), *np.add(basis.horner_places, s.COEFFICIENTS)]] = self.tables[NEAR]
            table[:, s.LOWEST] = np.maximum(table[:, s.LOWEST], 0)
            least = LEAST_PREMIUM if self.floored else -NEVER
            self.boundary = Boundary(basis.degree, asarray(basis.caps, np.int32), least, asarray(table))
        return self

    def screen(self, date: int, points: Points) -> Array:
        lowest, highest = self.tables[NEAR, date, [s.LOWEST, s.HIGHEST]].tolist()
        return (points.payoff > 0) & (points.features[0] > lowest) & (points.features[2] <= highest)

    def continuation(self, date: int, points: Points) -> Array:
        values = self.problem.backend.xp.empty(len(points))
        for which, columns, part in self._split(points):
            row = self.tables[which, date]
            values[columns] = self._value(date, part, self._design(date, row, part).values(row[s.COEFFICIENTS :]))
        return values

    def arrays(self) -> dict[str, np.ndarray]:
        return {"tables": self.tables, "ceilings": self.ceilings}
