"""What a continuous watch sees of each time step, and the random numbers of its bridges.

Each side that is watched has a block of normals of its own, which follows the steps' and is as long.
"""

import math

import numpy as np

from ..backends.specs import Array, Noise
from ..models.dynamics import Dynamics, Steps
from ..programs.expressions import Expr
from ..programs.interpreter import Interpreter
from ..programs.program import StepInputs, Watch

SLOPE_BUMP = 1e-6  # of a price
LEAST_CHANCE = 1e-15  # keeps a uniform random number off 0 and 1
# The lowest and the highest level of a step are drawn independently. That is exact but for the steps that cross the
# whole corridor, so it is kept this many deviations wide: fewer than one step in a million then does.
CORRIDOR_DEVIATIONS, MOST_STEPS_A_YEAR = 5, 10_000


class BridgeSteps:
    def __init__(self, watch: Watch, interpreter: Interpreter, dynamics: Dynamics) -> None:
        self._watch, self._interpreter, self._dynamics, self._xp = watch, interpreter, dynamics, dynamics.backend.xp
        loadings = dynamics.shock_loadings
        self._loadings = np.eye(dynamics.assets, dynamics.factors) if loadings is None else loadings[: dynamics.assets]
        # The extremes of correlated prices are about as correlated as the prices.
        self._mixing = dynamics.backend.asarray(self._loadings) if watch.quantity.size > 1 else None

    def _level(self, prices: Array) -> Array:
        return self._interpreter.quantity(self._interpreter.inputs(0.0, prices, prices))[0]

    def _slopes(self, prices: Array, level: Array) -> Array:
        """(assets, paths). Two prices that tie for the lead share its slope."""
        xp, bumps = self._xp, SLOPE_BUMP * (abs(prices) + SLOPE_BUMP * self._dynamics.unit)
        if self._watch.quantity.size:
            return (self._level(prices + bumps) - level) / bumps
        moves = (bumps * (xp.arange(len(prices)) == asset)[:, None] for asset in range(len(prices)))
        return xp.stack([self._level(prices + move) - self._level(prices - move) for move in moves]) / (2 * bumps)

    def _yearly_variance(self, step: Steps, before: Array, after: Array, prices: Array, level: Array) -> Array:
        slopes = self._slopes(prices, level)
        if self._watch.quantity.size:
            return (slopes * self._dynamics.price_vols(step, before, after, prices)) ** 2
        return self._dynamics.variance_along(step, before, after, prices, slopes)

    def inputs(
        self, step: Steps, before: Array, after: Array, noise: Noise, ids: Array, steps: int
    ) -> dict[Expr, Array]:
        """From the model's states at both ends of one of the problem's `steps`."""
        dynamics, backend, size = self._dynamics, self._dynamics.backend, self._watch.quantity.size
        start, end, names = dynamics.prices(before).T, dynamics.prices(after).T, StepInputs.of(size)
        interest = float(np.diff(dynamics.model.rates.integral(np.array([step.start, step.end])))[0])
        found = {names.before: self._level(start), names.after: self._level(end)}
        found |= {names.years: step.length, names.interest: interest}
        if self._watch.sides:
            found[names.variance] = self._yearly_variance(step, before, after, start, found[names.before]) * step.length
        for block, side in enumerate(self._watch.sides, 1):
            normals = backend.normals(noise, step.numbers[0] + block * steps, ids, dynamics.factors)
            normals = self._mixing @ normals if self._mixing is not None else normals[:1] if size else normals[0]
            found[names.uniform(side)] = self._uniform(normals)
        return self._interpreter.inputs(step.end, end, end) | found

    def _uniform(self, normals: Array) -> Array:
        return self._dynamics.backend.normal_cdf(normals.astype(np.float64)).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)

    def _at_the_start(self) -> tuple[Array, Array, Array]:
        """The state, its prices and the watched level."""
        state = self._dynamics.backend.asarray(self._dynamics.start[:, None])
        prices = self._dynamics.prices(state).T
        return state, prices, self._level(prices)

    def steps_a_year(self) -> np.ndarray:
        """The least for each interval of the grid."""
        grid, least = self._dynamics.grid.tolist(), self._watch.steps_a_year
        if math.isinf(self._watch.corridor):
            return np.full(len(grid) - 1, least)
        (state, prices, level), variances = self._at_the_start(), []
        for interval in range(len(grid) - 1):
            step = Steps(interval, range(1), *grid[interval : interval + 2])
            variances.append(float(self._yearly_variance(step, state, state, prices, level).max()))
        wanted = np.array(variances) * (CORRIDOR_DEVIATIONS / max(self._watch.corridor, 1e-100)) ** 2
        return np.clip(wanted, least, MOST_STEPS_A_YEAR)

    def couple(self, fine: Array, coarse: Array) -> None:
        """Give steps that are twice as long the extremes that their halves have, were those a Brownian motion.

        Both are (steps, factors, paths) normals, and `coarse` is changed. Its bridges' normals stay independent of its
        steps', so its law is as it was, and far fewer paths touch a barrier on the one grid alone (Giles, 2008).
        The extremes of several prices would not keep their joint law, so they are left.
        """
        if self._watch.quantity.size > 1:
            return
        backend, xp, steps = self._dynamics.backend, self._xp, len(coarse) // (1 + len(self._watch.sides))
        state, prices, level = self._at_the_start()
        first = Steps(0, range(1), *self._dynamics.grid[:2].tolist())
        exposures = self._slopes(prices, level) * self._dynamics.price_vols(first, state, state, prices)
        direction = backend.to_host(exposures)[:, 0] @ self._loadings
        if not (length := np.linalg.norm(direction)):
            return
        moves = (fine[: 2 * steps] * backend.asarray(direction[:, None] / length)).sum(axis=1).astype(np.float64)
        for block, side in enumerate(self._watch.sides, 1):
            uniforms = self._uniform(fine[2 * steps * block : 2 * steps * (block + 1), 0])
            rises = side * moves
            peaks = (rises + xp.sqrt(rises * rises - 2 * xp.log(uniforms))) / 2
            peak, rise = xp.maximum(peaks[::2], rises[::2] + peaks[1::2]), rises[::2] + rises[1::2]
            chance = xp.exp(-peak * (peak - rise)).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
            coarse[steps * block : steps * (block + 1), 0] = backend.normal_quantile(chance)
