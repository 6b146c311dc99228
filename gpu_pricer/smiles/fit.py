"""The local vol that gives the quotes back, by least squares through Dupire's forward equation.

The unknown is the local vol itself, so whatever is found has a positive variance, and prices that are free of
arbitrage. All expiries are fitted at once. The cost is the logarithm of the mean squared miss, plus the roughness: that
is the likelihood of quotes whose noise is unknown. So clean quotes are met, and noisy ones are smoothed.
"""

import importlib
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..backends.blas import serial_blas
from . import black
from .local_variance import Fitted
from .periods import Choice, Periods
from .smile import Smile, Target

LEAST_NOISE = 2.5e-4  # of a quote, as a share of its vol: at 20%, half of the basis point to which vols are rounded
# Only an arbitrage takes a local vol further than this factor from the first guess. Each further `EXCESS` of its
# logarithm then costs as much as a missed quote.
USUAL_RATIO, EXCESS = 4.0, 0.05
SETTLED = 0.1  # a step that gains less than this is the last. One quote's usual miss costs 0.5
MOST_STEPS = 60


class _Goal:
    """What all trials of one fit share."""

    def __init__(self, periods: Periods) -> None:
        smiles = tuple(periods.smiles)
        self.periods = periods
        self.target = Target(smiles)
        self.weights = 1 / (self.target.deviations * np.hypot(LEAST_NOISE, self.target.doubts))
        self.guess = periods.guess()
        self.readings = [period.grid.reading(each.moneyness) for period, each in zip(periods.each, smiles, strict=True)]


class _Trial:
    """The cost of some values at the knots, and Gauss and Newton's approximation of it nearby."""

    def __init__(self, goal: _Goal, log_vols: np.ndarray) -> None:
        self.log_vols = log_vols
        self._goal = goal
        periods = goal.periods
        self._inputs = []  # of each period: the time values at its start, and its vols
        values = periods.each[0].grid.start
        at_quotes = []
        for place, period in enumerate(periods.each):
            start = periods.handovers[place - 1](values) if place else values
            vols = np.exp(period.at_nodes @ log_vols[periods.columns[place]])
            values = period.grid.advance(start, vols, period.years)
            self._inputs.append((start, vols))
            at_quotes.append(goal.readings[place](values))
        self._deviations = goal.target.deviations_of(np.concatenate(at_quotes))
        self._misses = (self._deviations - goal.target.deviations) * goal.weights
        self._noise = 1 + float(np.mean(self._misses**2))
        distances = log_vols - goal.guess
        self._excess = np.sign(distances) * np.maximum(np.abs(distances) - math.log(USUAL_RATIO), 0) / EXCESS
        penalty = log_vols @ periods.roughness @ log_vols + self._excess @ self._excess
        self.cost = float(len(self._misses) * math.log(self._noise) + penalty) / 2

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """Of the misses. A period's knots reach its own expiry and all later ones."""
        goal = self._goal
        blocks = []
        slopes = np.zeros((len(goal.periods.each[0].grid.nodes), 0))
        for place, (period, (start, vols)) in enumerate(zip(goal.periods.each, self._inputs, strict=True)):
            in_values, in_vols = period.grid.slopes(start, vols, period.years)
            carried = in_values @ goal.periods.handovers[place - 1].matrix @ slopes if place else slopes
            slopes = np.hstack([carried, in_vols @ period.at_nodes])
            block = np.zeros((len(goal.readings[place].offset), len(self.log_vols)))
            block[:, : slopes.shape[1]] = goal.readings[place].matrix @ slopes
            blocks.append(block)
        return np.vstack(blocks) * (goal.weights / black.vega(goal.target.moneyness, self._deviations))[:, None]

    def gradient(self) -> np.ndarray:
        of_misses = self._misses @ self._jacobian / self._noise
        return of_misses + self._goal.periods.roughness @ self.log_vols + self._excess / EXCESS

    def hessian(self) -> np.ndarray:
        of_misses = self._jacobian.T @ self._jacobian / self._noise
        return of_misses + self._goal.periods.roughness + np.diag((self._excess != 0) / EXCESS**2)


class _Search:
    """The cost as the solver sees it: a function of a move from the start.

    Its trust region is a ball. The moves are scaled so that this allows large smooth changes, and small rough ones.
    """

    def __init__(self, goal: _Goal, start: np.ndarray) -> None:
        self._goal = goal
        self._start = start
        self._to_knots = np.linalg.inv(np.linalg.cholesky(goal.periods.roughness + np.eye(len(start)))).T
        self._trial = _Trial(goal, start)
        self._best = self._trial.cost
        # The solver rejects a trial that gains nothing, or may end there. So its dear derivatives are given as flat.
        self._gains = True

    def at(self, move: np.ndarray) -> _Trial:
        if not np.array_equal(log_vols := self._start + self._to_knots @ move, self._trial.log_vols):
            self._trial = _Trial(self._goal, log_vols)
            self._gains = self._trial.cost < self._best - SETTLED
        return self._trial

    def note_progress(self, intermediate_result: Any) -> None:
        self._best = intermediate_result.fun

    def gradient(self, move: np.ndarray) -> np.ndarray:
        trial = self.at(move)
        return trial.gradient() @ self._to_knots if self._gains else np.zeros(len(move))

    def hessian(self, move: np.ndarray) -> np.ndarray:
        trial = self.at(move)
        return self._to_knots.T @ trial.hessian() @ self._to_knots if self._gains else np.eye(len(move))


@lru_cache(maxsize=128)  # the rows of a book share their surfaces
def fitted(smiles: tuple[Smile, ...], near: Fitted | None = None) -> Fitted:
    """It starts from a fit that is `near`, and gives knots to the same quotes, so that no jump lies between the two."""
    optimize = importlib.import_module("scipy.optimize")
    if near and near.counts != [len(each.vols) for each in smiles]:
        near = None
    with serial_blas():
        periods = Periods(smiles, near.choices if near else [Choice.of(smile) for smile in smiles])
        goal = _Goal(periods)
        search = _Search(goal, near.log_vols if near else goal.guess)
        size = len(goal.guess)
        found = optimize.minimize(
            lambda move: search.at(move).cost,
            np.zeros(size),
            method="trust-exact",
            jac=search.gradient,
            hess=search.hessian,
            callback=search.note_progress,
            options={"maxiter": MOST_STEPS, "initial_trust_radius": math.sqrt(size) / 2, "gtol": 1e-2},
        )
        return Fitted(periods, search.at(found.x).log_vols)
