"""Delta, gamma and theta, as derivatives of a policy's own value.

A policy is a region of states, which does not depend on the spots. Its value errs only at second order in the error of
that region, and so do these derivatives: paths from a moved start stop anew. Theta follows from the pricing equation,
theta = rate * value - drift . gradient - (the second derivatives along the factors) / 2.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..adaptive.pilot import PILOT_PATHS, PILOT_RESERVE
from ..backends.specs import Array, Paths, Purpose, Stream
from ..methods.base import ExercisePolicy
from ..methods.regression import Regression
from ..problems.problem import Problem
from ..simulation.sampling import Sampler, driven_by
from ..simulation.stopping import controlled, follow
from .sensitivity import Estimator, Sensitivity
from .valuation import Valuation

PILOT_NORMALS = 2**22
FEW_ASSETS = 2  # up to this many, each Greek is held to a tolerance, and each vol is moved alone
SCATTER, MORE_TRAINING = 0.05, 3  # a share of the life, and a factor on the pricing's training paths
WIDER = 1.6  # one asset's first normal is drawn this much wider, since the scores are largest in the tails
BIAS_SHARE = 0.3  # a policy's bias changes with the spots by about this share of what its value does
RARE_STEP = 2.0  # in standard deviations
MOST_CURVED_FACTORS = 12  # with more, a pilot cannot fit the curvature in all pairs of them
# A start moves by one and by two deviations over the shorter of these shares of the first step and of the life.
OF_THE_FIRST_STEP, OF_THE_LIFE = 0.25, 0.02
STENCIL = np.array([-2, -1, 1, 2])
# Weights of the stencil's values less the central one: of fourth order, and then of second order.
SLOPES, BENDS = np.array([[1, -8, 8, -1], [0, -6, 6, 0]]) / 12, np.array([[-1, 16, 16, -1], [0, 12, 12, 0]]) / 12
SLOPES_AT_AN_EDGE = np.array([[0, 0, 2, -0.5], [0, 0, 1, 0]])
# The same for starts that all lie on one side. The bend is then of third order.
ONE_SIDED = np.array([1, 2, 3, 4])
ONE_SIDED_SLOPES = np.array([[48, -36, 16, -3], [24, -6, 0, 0]]) / 12
ONE_SIDED_BENDS = np.array([[-104, 114, -56, 11], [-60, 48, -12, 0]]) / 12
MOST_HALVINGS = 8  # of a move that finds no room between two barriers
LEFT_BY_FOURTH_ORDER = 0.2  # as a share of the difference from second order


class SpotSensitivity(Sensitivity):
    """Its rows are each asset's delta, each asset's gamma, and theta. Under Heston each vega follows."""

    number = 0

    def __init__(self, valuation: Valuation) -> None:
        problem = valuation.policies[0].problem
        self._assets = len(problem.model.spot)
        self._coefficients = problem.dynamics.coefficients_now
        self._spots = np.array(problem.model.spot)
        life = float(problem.times[-1])
        levels = self._spots if problem.dynamics.holds_logs else np.ones(self._assets)
        moves = np.maximum(
            np.abs(self._coefficients.vol[: self._assets]) * levels * math.sqrt(life), 0.01 * problem.unit
        )
        self.scales = np.concatenate([1 / moves / self._assets, 1 / moves**2 / self._assets, [1 / life]])
        # Every date adds to the bias, and the early ones most to the second derivatives.
        self.bias_slopes = BIAS_SHARE * self.scales
        self.bias_slopes[self._assets :] *= math.log(problem.last + 1)
        # A rare path has a first step of some deviations, and each derivative is a difference over that step.
        sharpness = RARE_STEP * math.sqrt(life / problem.times[1])
        self.leverages = np.concatenate([sharpness / moves, (sharpness / moves) ** 2, [sharpness**2 / 2 / life]])
        if problem.model.vol_in_the_state:
            of_vegas = 1 / np.maximum(self._coefficients.vol[: self._assets], 0.01) / self._assets
            self.scales = np.append(self.scales, of_vegas)
            self.bias_slopes = np.append(self.bias_slopes, BIAS_SHARE * of_vegas)
            self.leverages = np.append(self.leverages, sharpness * of_vegas)
        super().__init__(valuation)

    def _in_prices(self, slopes: Array, bends: Array, theta: Array, spots: Array) -> list[Array]:
        """From derivatives in the state, in the problem's units."""
        unit = self.problem.unit
        if not self.problem.dynamics.holds_logs:
            return [slopes * unit, bends * unit, theta[None] * unit]
        return [slopes * (unit / spots), (bends - slopes) * (unit / spots**2), theta[None] * unit]


def of_spots(valuation: Valuation) -> SpotSensitivity:
    """Continuous monitoring sees the spots themselves, which the score of the first step would miss."""
    problem = valuation.policies[0].problem
    has_density = problem.dynamics.first_step is not None
    return LikelihoodRatio(valuation) if has_density and not problem.program.watch else MovedStarts(valuation)


class LikelihoodRatio(SpotSensitivity):
    """Weights by the score of the first step (Broadie and Glasserman, 1996), which serve all assets at once.

    Each path is run with its first normals Z, with -Z and with 0. The odd part of its values gives the slopes, and the
    even part the bends. A pilot fits their linear and quadratic terms in Z, whose derivatives are known exactly.
    """

    passes = 3

    @property
    def _width(self) -> float:
        return WIDER ** (self._assets**-0.5) if self._assets <= FEW_ASSETS else 1.0

    def _parts(self, policy: ExercisePolicy, paths: Paths) -> tuple[Array, Array, Array, Array]:
        """Z, and the odd, the even and the central values."""
        shocks = paths.noise.shocks.copy()
        normals = shocks[0] * self._width
        values = []
        for sign in (1, -1, 0):
            shocks[0] = sign * normals
            values.append(_value_after_one_step(policy, driven_by(paths, shocks), self.valuation.control_weight))
        return normals.astype(np.float64), (values[0] - values[1]) / 2, (values[0] + values[1]) / 2, values[2]

    def trained(self, policies: Sequence[ExercisePolicy]) -> list[list[ExercisePolicy]]:
        """The scores weigh the rare states of the first dates heavily, where paths from one start teach too little."""
        if self._assets > FEW_ASSETS:
            return super().trained(policies)
        problem = (
            self.problem
            if self.problem.control.is_learned
            else self.problem.varied(scatter=SCATTER * float(self.problem.times[-1]))
        )
        regressions = [policy for policy in policies if isinstance(policy.method, Regression)]
        found = dict(zip(regressions, self.retrained(regressions, [problem], MORE_TRAINING), strict=True))
        return [found.get(policy, [policy]) for policy in policies]

    def _fit(self, policy: ExercisePolicy) -> tuple[np.ndarray, np.ndarray | None, float, float]:
        """The odd part's linear term, and the even part's quadratic term, weight on the centre, and constant."""
        problem = policy.problem
        factors = policy.problem.dynamics.factors
        sampler = Sampler(problem, Stream.of(self.valuation.seed, Purpose.PILOT, 5), False)
        room = problem.budget.room_to_test(policy.effort, self.passes * PILOT_RESERVE)
        count = max(int(min(PILOT_PATHS, PILOT_NORMALS // sampler.dimensions, room)), 64)
        normals, odd, even, centre = map(
            problem.backend.to_host, self._parts(policy, sampler.stored(sampler.paths(0, count)))
        )
        problem.budget.spend(3 * count * policy.effort.path_cost, 3 * count * policy.effort.path_work)
        if factors > MOST_CURVED_FACTORS:
            linear, pairs = normals @ odd / (count + factors), (np.zeros(0, int),) * 2
        else:
            linear = np.linalg.lstsq(normals.T, odd)[0]
            pairs = np.triu_indices(factors)
        terms = np.vstack([np.ones(count), centre - centre.mean(), normals[pairs[0]] * normals[pairs[1]]])
        constant, central, *curvatures = np.linalg.lstsq(terms.T, even, rcond=1e-6)[0]
        quadratic = None
        if curvatures:
            quadratic = np.zeros((factors, factors))
            quadratic[pairs] = curvatures
            quadratic += quadratic.T
        return linear, quadratic, float(central), float(constant - central * centre.mean())

    def estimator(self, policy: ExercisePolicy, *_: ExercisePolicy) -> Estimator:
        problem = policy.problem
        backend = policy.problem.backend
        dynamics = policy.problem.dynamics
        assert dynamics.first_step is not None
        linear, quadratic, central, constant = self._fit(policy)
        drift, vol = self._coefficients
        # The scores of the log-prices are `to_scores` times Z, and `to_factors` turns them into those of the factors.
        step = dynamics.first_step
        root = math.sqrt(dynamics.grid[1])
        to_scores, to_factors = 1 / (step.vol * root), vol / (step.vol * root)
        if dynamics.shock_loadings is not None and step.loadings is not None:
            to_scores = np.linalg.inv(step.loadings).T / root
            to_factors = (dynamics.shock_loadings.T * vol) @ to_scores
        known_slopes = _times(to_scores, linear[:, None])
        known_bends = np.zeros_like(known_slopes)
        known_sum = 0.0
        if quadratic is not None:
            known_bends = np.diag(_times(to_scores, _times(to_scores, quadratic).T))[:, None]
            known_sum = float(np.trace(_times(to_factors, _times(to_factors, quadratic).T)))
        variances = (to_scores**2).reshape(self._assets, -1).sum(axis=1, keepdims=True)
        total = float(np.sum(to_factors**2))
        on_host = linear, to_scores, to_factors, known_slopes, known_bends, variances, drift, self._spots[:, None]
        linear, to_scores, to_factors, known_slopes, known_bends, variances, drift, spots = (
            backend.asarray(each, np.float64) for each in on_host
        )
        curved = None if quadratic is None else backend.asarray(quadratic, np.float64)

        def estimate(paths: Paths) -> tuple[Array, Array]:
            normals, odd, value, centre = self._parts(policy, self.sampler.stored(paths))
            even = value - central * centre - constant
            if curved is not None:
                even -= (normals * (curved @ normals)).sum(axis=0) / 2
            squares = (normals * normals).sum(axis=0)
            width = self._width
            level = self.valuation.value
            likelihood = backend.xp.exp(squares * ((width**-2 - 1) / 2)) * width**self._assets
            scores = _times(to_scores, normals)
            even = even * likelihood
            value = level + (value - level) * likelihood
            slopes = (odd - linear @ normals) * likelihood * scores + known_slopes
            bends = even * (scores * scores - variances) + known_bends
            along_factors = even * ((_times(to_factors, normals) ** 2).sum(axis=0) - total) + known_sum
            theta = problem.rate_now * value - drift @ slopes - along_factors / 2
            return backend.xp.concatenate(self._in_prices(slopes, bends, theta, spots)), None

        return estimate


def _times(matrix: Array, columns: Array) -> Array:
    """A diagonal matrix is given as its diagonal."""
    return matrix[:, None] * columns if matrix.ndim == 1 else matrix @ columns


def _value_after_one_step(policy: ExercisePolicy, paths: Paths, weight: float) -> Array:
    """Each path's payoff, less only that part of the control which the first step does not decide."""
    problem = policy.problem
    (stopped,) = follow(problem, [policy], paths, only_controlled=weight == 1)
    if problem.control.is_absent:
        return stopped.payoff
    first = problem.simulator.observed(paths, 1).martingale[0]
    return controlled(stopped, weight) + first * (weight * float(problem.discounts[1]))


def _stencil_along(problem: Problem, move: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The multiples of a move to start from, and the weights of the slope and of the bend.

    The value has a kink where continuous monitoring would notice a start: past a barrier, or at a new extreme.
    """
    if problem.program.watch is None:
        return STENCIL, SLOPES, BENDS
    dynamics = problem.dynamics
    for share in 0.5 ** np.arange(MOST_HALVINGS):
        one_sided = ((side * ONE_SIDED, side * ONE_SIDED_SLOPES, ONE_SIDED_BENDS) for side in (1, -1))
        for offsets, slopes, bends in ((STENCIL, SLOPES, BENDS), *one_sided):
            moves = np.outer([0, *(share * offsets)], move[: dynamics.assets])
            spots = np.exp(moves) * problem.model.spot if dynamics.holds_logs else moves + problem.model.spot
            memory = problem.terms.today(problem.model, spots).memory
            if np.allclose(memory, memory[:, :1], rtol=1e-9, atol=0):
                return share * offsets, slopes / share, bends / share**2
    return STENCIL, SLOPES, BENDS


class MovedStarts(SpotSensitivity):
    """Differences of fourth order on common random numbers, for a model with no density or a continuous barrier."""

    def __init__(self, valuation: Valuation) -> None:
        self._starts, self._weights = self._stencil(valuation.policies[0].problem)
        self.passes = self._starts.shape[1]
        super().__init__(valuation)

    def _stencil(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """(rows, starts), with the true start first, and the (2, derivatives, starts) weights of either order.

        The derivatives are the slope in each row, the bend in each row, and the sum of the bends along the factors.
        """
        dynamics = problem.dynamics
        drift, vol = problem.dynamics.coefficients_now
        rows = len(problem.dynamics.coefficients_now.vol)
        start = dynamics.start[:rows]
        is_log = (np.arange(rows) < len(problem.model.spot)) & dynamics.holds_logs
        years = min(OF_THE_FIRST_STEP * dynamics.smooth_years, OF_THE_LIFE * problem.times[-1])
        room = np.where(is_log | (start == 0), np.inf, 0.45 * np.abs(start))  # a variance or a price keeps its sign
        least = np.maximum(1e-3 * np.where(is_log, 1, np.abs(start)), np.abs(drift) * years / 4) + 1e-9
        sizes = np.minimum(np.maximum(np.abs(vol) * math.sqrt(years), least), room)
        factors = np.zeros((0, rows)) if dynamics.shock_loadings is None else dynamics.shock_loadings.T * vol
        factors = factors[factors.any(axis=1)]
        lengths = np.minimum(math.sqrt(years), (room / np.maximum(np.abs(factors), 1e-300)).min(axis=1))
        moves = np.vstack([np.diag(sizes), factors * lengths[:, None]])
        offsets, slopes, bends = map(np.array, zip(*(_stencil_along(problem, move) for move in moves), strict=True))
        starts = start + moves[:, None] * offsets[..., None]
        weights = np.zeros((2, 2 * rows + 1, *starts.shape[:2]))
        for row, size in enumerate(sizes):
            if start[row] == 0 and vol[row] == 0 and drift[row] > 0 and not is_log[row]:  # as a variance of 0 is
                starts[row, STENCIL < 0] = start
                weights[:, row, row] = SLOPES_AT_AN_EDGE / size
            else:
                weights[:, row, row], weights[:, rows + row, row] = slopes[row] / size, bends[row] / size**2
        if dynamics.shock_loadings is None:
            weights[:, -1] = np.tensordot(vol**2, weights[:, rows:-1], (0, 1))
        else:
            weights[:, -1, rows:] = bends[rows:].swapaxes(0, 1) / lengths[:, None] ** 2
        weights = weights.reshape(2, 2 * rows + 1, -1)
        weights = np.concatenate([-weights.sum(axis=2, keepdims=True), weights], axis=2)
        whole = np.repeat(problem.host_start[:, None], weights.shape[2], axis=1)
        whole[:rows, 1:] = starts.reshape(-1, rows).T
        return whole, weights

    def _greeks(self, weights: np.ndarray) -> np.ndarray:
        """The weights of the Greeks, from those of the derivatives."""
        slopes, bends = np.split(weights[:-1], 2)
        assets = self._assets
        theta = (
            self.problem.rate_now * np.eye(1, weights.shape[1])[0] - self._coefficients.drift @ slopes - weights[-1] / 2
        )
        greeks = self._in_prices(slopes[:assets], bends[:assets], theta, self._spots[:, None])
        if self.problem.model.vol_in_the_state:
            greeks.append(2 * self.problem.unit * self._coefficients.vol[:assets, None] * slopes[assets:])
        return np.concatenate(greeks)

    def estimator(self, policy: ExercisePolicy, *_: ExercisePolicy) -> Estimator:
        weight = self.valuation.control_weight
        problem = policy.problem
        backend = policy.problem.backend
        starts = backend.asarray(self._starts)
        fourth, second = map(self._greeks, self._weights)
        means = weight * problem.simulator.observe(0, starts).martingale
        greeks, biases = (
            backend.asarray(each, np.float64) for each in (fourth, LEFT_BY_FOURTH_ORDER * (fourth - second))
        )

        def estimate(paths: Paths) -> tuple[Array, Array]:
            values = backend.xp.empty((self.passes, paths.repeat))
            for index in range(self.passes):
                moved = paths._replace(starts=backend.asarray(starts[:, index : index + 1]))
                values[index] = controlled(follow(problem, [policy], moved)[0], weight) + means[index]
            return greeks @ values, biases @ values

        return estimate
