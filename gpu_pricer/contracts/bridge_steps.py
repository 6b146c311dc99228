"""What a continuous watch sees of each time step, and the random numbers of its bridges.

Each side that is watched has a block of normals of its own, which follows the steps' and is as long.
"""

import math

import numpy as np

from ..backends.specs import Array
from ..compiler.routes import Action, Task, every
from ..compiler.routines import Routine, by_place, evaluate, fixed, slot
from ..models.dynamics import Dynamics
from ..models.steps import Steps
from ..programs import algebra, operations
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.expressions import Expr
from ..programs.program import StepInputs, Watch

SLOPE_BUMP = 1e-6  # of a price
LEAST_CHANCE = 1e-15  # keeps a uniform random number off 0 and 1
# The lowest and the highest level of a step are drawn independently. That is exact but for the steps that cross the
# whole corridor, so it is kept this many deviations wide: fewer than one step in a million then does.
CORRIDOR_DEVIATIONS, MOST_STEPS_A_YEAR = 5, 10_000


class BridgeSteps:
    def __init__(self, watch: Watch, dynamics: Dynamics) -> None:
        self._watch = watch
        self._dynamics = dynamics
        size = watch.quantity.size
        loadings = dynamics.shock_loadings
        self._loadings = np.eye(dynamics.assets, dynamics.factors) if loadings is None else loadings[: dynamics.assets]
        self._before = slot("state before the step", len(dynamics.start))
        self._uniforms = {side: slot(f"uniform {side}", size, is_precise=True) for side in watch.sides}

    def _level(self, prices: Expr) -> Expr:
        return ex.replaced([self._watch.quantity], {p.prices(prices.size): prices}.get)[0]

    def _slopes(self, prices: Expr) -> Expr:
        """In each price. Two prices that tie for the lead share its slope."""
        bumps = SLOPE_BUMP * (abs(prices) + SLOPE_BUMP * self._dynamics.unit)
        if self._watch.quantity.size:
            return (self._level(prices + bumps) - self._level(prices)) / bumps
        moves = (bumps * fixed(one) for one in np.eye(prices.size))
        return ex.stack([self._level(prices + move) - self._level(prices - move) for move in moves]) / (2 * bumps)

    def _yearly_variance(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        slopes = self._slopes(self._dynamics.prices_of(before))
        if not self._watch.quantity.size:
            return self._dynamics.variance_along(steps, before, after, slopes)
        moves = slopes * self._dynamics.price_vols(steps, before, after)
        return moves * moves

    def uniforms(self, steps: Steps) -> list[Task]:
        """The tasks that draw each step's random numbers of the bridges."""
        normals = self._dynamics.normals
        size = self._watch.quantity.size
        tasks = []
        # The extremes of correlated prices are about as correlated as the prices.
        own = algebra.product(fixed(self._loadings), normals) if size > 1 else ex.take(normals, [0] if size else 0)
        uniform = algebra.clip(algebra.normal_cdf(algebra.precise(own)), LEAST_CHANCE, 1 - LEAST_CHANCE)
        for block, target in enumerate(self._uniforms.values(), 1):
            tasks.append(Task(Action.DRAW, steps.moments, np.arange(steps.count) + block * steps.count))
            tasks += every(Routine({target: uniform}), steps.moments)
        return tasks

    def keeping_the_start(self, steps: Steps) -> list[Task]:
        return every(Routine({self._before: self._dynamics.state}), steps.moments)

    def inputs(self, steps: Steps) -> dict[Expr, Expr]:
        """What the watch's event reads at the end of each step."""
        dynamics = self._dynamics
        names = StepInputs.of(self._watch.quantity.size)
        start = dynamics.prices_of(self._before)
        end = dynamics.prices_of(dynamics.state)
        lengths = by_place(steps.lengths)
        interest = dynamics.model.rates.integral(steps.ends) - dynamics.model.rates.integral(steps.starts)
        found = {p.TIME: by_place(steps.ends), p.prices(end.size): end, p.prices_before_dividend(end.size): end}
        found |= {names.before: self._level(start), names.after: self._level(end)}
        found |= {names.years: lengths, names.interest: by_place(interest)}
        if self._watch.sides:
            found[names.variance] = self._yearly_variance(steps, self._before, dynamics.state) * lengths
        return found | {names.uniform(side): uniform for side, uniform in self._uniforms.items()}

    def _at_the_start(self, formula: Expr, step: int) -> np.ndarray:
        dynamics = self._dynamics
        return evaluate([formula], dynamics.backend.caller, {dynamics.state: dynamics.start[:, None]}, step)[0]

    def steps_a_year(self) -> np.ndarray:
        """The least for each interval of the grid."""
        dynamics = self._dynamics
        least = self._watch.steps_a_year
        if math.isinf(self._watch.corridor):
            return np.full(len(dynamics.grid) - 1, least)
        steps = dynamics.steps(np.ones(len(dynamics.grid) - 1))
        variance = self._yearly_variance(steps, dynamics.state, dynamics.state)
        variances = np.array([self._at_the_start(variance, step).max() for step in range(steps.count)])
        wanted = variances * (CORRIDOR_DEVIATIONS / max(self._watch.corridor, 1e-100)) ** 2
        return np.clip(wanted, least, MOST_STEPS_A_YEAR)

    def _direction(self, steps: Steps) -> np.ndarray:
        """Among the factors, that in which a single watched quantity first moves."""
        dynamics = self._dynamics
        state = self._dynamics.state
        exposures = self._slopes(dynamics.prices_of(state)) * dynamics.price_vols(steps, state, state)
        return self._at_the_start(exposures, 0)[:, 0] @ self._loadings

    def couple(self, fine: Array, coarse: Array, fine_steps: Steps) -> None:
        """Give steps that are twice as long the extremes that their halves have, were those a Brownian motion.

        Both are (steps, factors, paths) normals, and `coarse` is changed. Its bridges' normals stay independent of its
        steps', so its law is as it was, and far fewer paths touch a barrier on the one grid alone (Giles, 2008).
        The extremes of several prices would not keep their joint law, so they are left.
        """
        if self._watch.quantity.size > 1 or not (length := np.linalg.norm(direction := self._direction(fine_steps))):
            return
        backend = self._dynamics.backend
        steps = len(coarse) // (1 + len(self._watch.sides))
        xp = backend.xp
        moves = (fine[: 2 * steps] * backend.asarray(direction[:, None] / length)).sum(axis=1).astype(np.float64)
        for block, side in enumerate(self._watch.sides, 1):
            normals = fine[2 * steps * block : 2 * steps * (block + 1), 0].astype(np.float64)
            uniforms = operations.normal_cdf(xp, normals).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
            rises = side * moves
            peaks = (rises + xp.sqrt(rises * rises - 2 * xp.log(uniforms))) / 2
            peak = xp.maximum(peaks[::2], rises[::2] + peaks[1::2])
            rise = rises[::2] + rises[1::2]
            chance = xp.exp(-peak * (peak - rise)).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
            coarse[steps * block : steps * (block + 1), 0] = backend.normal_quantile(chance)
