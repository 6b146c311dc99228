"""Sensitivities under a fixed exercise policy, on common random numbers.

At the best policy a small change of the stopping times has no first-order effect, so first derivatives pass through
the payoff at each path's stop: one pass gives them for all assets. Gamma weights the pathwise delta by the score of
the first step. Where a model has no such formula, the start is moved and the same policy is followed again.
"""

import math
from typing import Any

import numpy as np

from .. import work
from ..backends.specs import Array, Paths, Purpose, Stopped, Stream
from ..contracts.payoffs import Payoff
from ..methods.base import ExercisePolicy
from ..models.black_scholes import LognormalDynamics
from ..models.heston import HestonDynamics
from ..problem import Problem
from ..simulation.average import Average
from ..simulation.sampling import Sampler
from ..simulation.stopping import controlled, follow, path_bytes
from .result import Greeks

WORK_RATIO = 1.5  # Greeks take this many times the pricing's work
FEWEST_PATHS = 2048
SPOT_BUMP, VOL_BUMP, PAYOFF_BUMP = 0.02, 0.05, 1e-4  # relative


def _is_pathwise(problem: Problem) -> bool:
    """Whether the state holds log-prices on which the spot and the rate act as shifts."""
    return isinstance(problem.dynamics, LognormalDynamics | HestonDynamics)


def _log_gradient(problem: Problem, prices: Array) -> Array:
    """(assets, paths) derivatives of the payoff in the log-prices, in the user's money."""
    payoff, xp = problem.option.payoff, problem.backend.xp
    if isinstance(payoff, Payoff):
        return payoff.log_gradient(prices).T
    rows, moved = [], prices.copy()
    for asset in range(prices.shape[1]):
        ends = []
        for factor in (1 + PAYOFF_BUMP, 1 - PAYOFF_BUMP):
            moved[:, asset] = prices[:, asset] * factor
            ends.append(xp.maximum(xp.asarray(problem.backend.call("payoff", payoff, moved), dtype=np.float64), 0))
        moved[:, asset] = prices[:, asset]
        rows.append((ends[0] - ends[1]) / (2 * PAYOFF_BUMP))
    return xp.stack(rows)


def _packed(problem: Problem, means: np.ndarray, errors: np.ndarray) -> Greeks:
    """Rows run delta, gamma, vega, rho; the last two may be absent."""
    assets = len(problem.model.spot)
    fields: dict[str, Any] = {}
    for suffix, values in (("", means), ("_std_error", errors)):
        delta, gamma, vega, rho = (part.tolist() for part in np.split(values, [assets, 2 * assets, 3 * assets]))
        found = {"delta": delta, "gamma": gamma, "vega": vega or None, "rho": rho[0] if rho else None}
        fields |= {name + suffix: value for name, value in found.items()}
    return Greeks(**fields)


def of_exercise(problem: Problem) -> Greeks:
    """Where the option is exercised at t = 0 it is worth its payoff, whatever the vol and the rate."""
    spots, assets = np.array(problem.model.spot), len(problem.model.spot)
    values = np.zeros(3 * assets + 1 if _is_pathwise(problem) else 2 * assets)
    for asset, size in enumerate(PAYOFF_BUMP * np.where(spots == 0, problem.unit, np.abs(spots))):
        moved = spots + np.outer([1, 0, -1], np.arange(assets) == asset) * size
        up, middle, down = problem.pay(moved)
        bend = up - 2 * middle + down
        values[[asset, assets + asset]] = (up - down) / (2 * size), bend / size**2 * (abs(bend) > 1e-13 * problem.unit)
    return _packed(problem, values.round(10), np.zeros_like(values))


class _Estimator:
    """Gives each path's deltas, gammas, vegas and rho, as rows."""

    def __init__(self, policy: ExercisePolicy) -> None:
        self.policy, self.problem = policy, policy.problem
        dynamics, assets = self.problem.dynamics, len(self.problem.model.spot)
        self.spots = self._column(self.problem.model.spot)
        self.scores = None
        if isinstance(dynamics, LognormalDynamics):
            market = dynamics.market
            self.start, self.drift, self.vol, self.inverse_vol = map(
                self._column, (market.start, market.drift, market.vol, market.inverse_vol)
            )
            if market.has_density:
                scores = market.inverse_vol[:, None] if market.loadings is None else market.whitening.T
                self.scores = self.problem.backend.asarray(scores / math.sqrt(self.problem.times[1]))
        self.passes = 1 if self.scores is not None else 1 + 2 * assets + 2 * isinstance(dynamics, HestonDynamics)

    def _column(self, values: object) -> Array:
        return self.problem.backend.asarray(values, np.float64)[:, None]

    def _follow(self, paths: Paths, row: int = 0, change: float = 0.0) -> Stopped:
        start = self.problem.dynamics.start + change * (np.arange(self.problem.rows) == row)
        moved = paths._replace(starts=self.problem.backend.asarray(start[:, None]))
        return follow(self.problem, [self.policy], moved, keep_state=True)[0]

    def _slopes(self, stops: Stopped) -> Array:
        return (
            _log_gradient(self.problem, self.problem.dynamics.prices(stops.state)) * self.problem.clock[1][stops.date]
        )

    def by_bumps(self, paths: Paths) -> Array:
        problem, middle, deltas, gammas = self.problem, self._follow(paths).payoff, [], []
        for asset, spot in enumerate(problem.model.spot):
            size = SPOT_BUMP * (abs(spot) or problem.unit)
            up, down = (self._follow(paths, asset, change).payoff for change in (size, -size))
            deltas.append((up - down) * (problem.unit / (2 * size)))
            gammas.append((up - 2 * middle + down) * (problem.unit / size**2))
        return problem.backend.xp.stack(deltas + gammas)

    def pathwise(self, paths: Paths) -> Array:
        problem, backend, xp = self.problem, self.problem.backend, self.problem.backend.xp
        stops = self._follow(paths)
        slopes, years = self._slopes(stops), problem.clock[0][stops.date]
        if self.scores is not None:
            normals = backend.normals(paths.noise, 0, paths.bases + xp.arange(paths.repeat), problem.dynamics.factors)
            bends = slopes * (self.scores * normals if self.scores.shape[1] == 1 else self.scores @ normals)
        else:
            ends = [
                xp.stack([self._slopes(self._follow(paths, asset, change))[asset] for asset in range(len(slopes))])
                for change in (SPOT_BUMP, -SPOT_BUMP)
            ]
            bends = (ends[0] - ends[1]) / (2 * SPOT_BUMP)
        if isinstance(problem.dynamics, LognormalDynamics):
            brownian = (stops.state - self.start - self.drift * years) * self.inverse_vol
            vegas = slopes * (brownian - self.vol * years)
        else:
            vegas = self._heston_vega(paths)[None]
        rho = years * (slopes.sum(axis=0) - stops.payoff * problem.unit)
        return xp.concatenate([slopes / self.spots, (bends - slopes) / self.spots**2, vegas, rho[None]])

    def _heston_vega(self, paths: Paths) -> Array:
        problem, v0 = self.problem, self.problem.dynamics.start[1]
        values = []
        for change in (2 * VOL_BUMP * v0, -2 * VOL_BUMP * v0):
            start = problem.backend.asarray([[0.0], [v0 + change]])
            values.append(
                controlled(problem, self._follow(paths, 1, change))
                + problem.control.baseline(0, problem.observe(0, start))
            )
        # At v0 = 0 the price has a finite slope in v0, and so none in its square root.
        return (values[0] - values[1]) * (problem.unit / (2 * VOL_BUMP * math.sqrt(v0)) if v0 else 0.0)


def of_holding(policy: ExercisePolicy, seed: int, use_sobol: bool) -> Greeks:
    problem, estimator = policy.problem, _Estimator(policy)
    assets = len(problem.model.spot)
    gradient = work.GREEKS_PER_ASSET * assets * (1 if isinstance(problem.option.payoff, Payoff) else 1 + assets / 10)
    average = Average(
        Sampler(problem, Stream.of(seed, Purpose.GREEKS), use_sobol),
        estimator.pathwise if _is_pathwise(problem) else estimator.by_bumps,
        estimator.passes * policy.effort.path_cost,
        estimator.passes * (policy.effort.path_work + gradient + work.GREEKS_PER_PATH),
        path_bytes(problem, [policy]) + 120 * assets,
    )
    paths = 1 << int(math.log2(max(FEWEST_PATHS, WORK_RATIO * problem.budget.work / average.path_work)) + 0.5)
    problem.progress.stage("Greeks", paths * average.path_work)
    average.extend(paths)
    return _packed(problem, average.means, average.errors)
