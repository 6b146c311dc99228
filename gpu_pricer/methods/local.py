"""Local polynomial regression on the training paths near each point."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .. import theory
from ..backends.specs import BIWEIGHT, BOXCAR, Array, NodePolicy
from ..common import checks
from ..errors import InputError
from ..problems.problem import Problem
from .averaging import Averaging, AveragingPolicy, Layer, kernel_sums, own, repetition_means

KERNELS = {"boxcar": BOXCAR, "smooth": BIWEIGHT}
MOST_COLUMNS = 1200
SINGULAR = 1e-6  # a basis function with less than this share of its square left by the earlier ones adds nothing
WIDEST_VARIANCE = 1.0  # of a local fit, in variances of one observation


@cache
def _monomials(dimension: int, degree: int) -> dict[tuple[int, ...], int]:
    """Each monomial as its sorted variables, with its place in graded order."""
    terms = (term for power in range(degree + 1) for term in combinations_with_replacement(range(dimension), power))
    return {term: place for place, term in enumerate(terms)}


def _powers(points: Array, degree: int) -> Array:
    rows: dict[tuple[int, ...], Array] = {(): np.ones_like(points[0])}
    for term in list(_monomials(len(points), degree))[1:]:
        rows[term] = rows[term[:-1]] * points[term[-1]]
    return np.stack(list(rows.values()))


@dataclass(frozen=True, kw_only=True)
class LocalRegression(Averaging):
    """Fits a polynomial of `degree` 0, 1 or 2 to the paths within a bandwidth, under a boxcar or a smooth kernel.

    An empty neighbourhood gives the baseline's value, or 0 with no inner control. One whose fit is singular, or
    noisier than a single observation, gives its weighted mean.

    Args:
        degree: Of the local polynomial.
        kernel: "boxcar" weights all neighbours alike, and "smooth" the near ones most.
        bandwidth: In the money of the prices. By default the mean spot times k^(-1 / (d + 2)), for k training paths
            in d variables.
        inner_control: Whether to train on values less the control variate, which is far less noisy.

    Example:
        >>> policy = gp.train(*gp.example("paper"), method=gp.LocalRegression(kernel="smooth"), train=500)
    """

    name = "local"
    degree: int = 0
    kernel: str = "boxcar"
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("kernel", self.kernel, KERNELS)
        checks.settle(self, degree=checks.count("degree", self.degree, 0, 2))
        if self.bandwidth is not None:
            checks.settle(self, bandwidth=checks.number("bandwidth", self.bandwidth, positive=True))

    @property
    def rates(self) -> theory.Rates:
        return theory.LOCAL

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.columns(problem) > MOST_COLUMNS:
            raise InputError(
                f"degree {self.degree} in {problem.rows} variables needs {self.columns(problem):,} local sums, "
                f"past the limit of {MOST_COLUMNS:,}; lower it, or use method regression"
            )

    def first_train(self, spread_over_eps: float) -> int:
        return max(256, math.ceil(4 * spread_over_eps))

    def columns(self, problem: Problem) -> int:
        return sum(math.comb(problem.rows + degree, degree) for degree in (self.degree, 2 * self.degree))

    def _radius(self, problem: Problem, train: int) -> float:
        """The bandwidth over the mean spot."""
        if self.bandwidth is None:
            return train ** (-1 / (problem.rows + 2))
        return self.bandwidth / problem.dynamics.mean_spot

    def query_work(self, problem: Problem, train: int) -> float:
        """Nodes beyond the bandwidth in the first coordinate are skipped."""
        near = self._radius(problem, train) / (2 * problem.dynamics.move or 1)
        return super().query_work(problem, train) * min(max(near, 0.05), 1)

    def layer(self, problem: Problem, date: int, states: tuple[Array, Array], targets: Array) -> Layer:
        backend = problem.backend
        xp = problem.backend.xp
        premium = targets[1]
        if self.inner_control and problem.control.work_at_stop:  # the martingale is not the baseline
            observed = problem.simulator.observe(date, states[0])
            premium = premium + observed.martingale - observed.baseline
        radius = self._radius(problem, len(premium) // problem.repetitions)
        coordinates = problem.dynamics.coordinates(states[0])
        centre = repetition_means(problem, coordinates)
        nodes = (coordinates - own(centre, problem.repetition(len(premium)))) / radius
        powers = _powers(nodes, 2 * self.degree)
        columns = xp.concatenate([powers, powers[: math.comb(problem.rows + self.degree, self.degree)] * premium])
        dtype = np.float64 if self.degree else None  # moments about a common centre cancel too much for float32
        return {
            "nodes": backend.asarray(2 * nodes, dtype),
            "bias": backend.asarray(1 - (nodes**2).sum(axis=0), dtype),
            "columns": backend.asarray(columns, dtype),
            "centre": centre,
            "radius": xp.full(1, radius),
        }

    def _queries(self, problem: Problem, layer: Layer, state: Array, repetition: Array = None) -> Array:
        queries = (problem.dynamics.coordinates(state) - own(layer["centre"], repetition)) / layer["radius"]
        return problem.backend.asarray(queries, layer["nodes"].dtype)

    def premium(self, problem: Problem, date: int, layer: Layer, state: Array, repetition: Array, base: Array) -> Array:
        xp = problem.backend.xp
        queries = self._queries(problem, layer, state, repetition)
        kernel = KERNELS[self.kernel]
        _, sums = kernel_sums(problem, kernel, queries, repetition, layer["nodes"], layer["bias"], layer["columns"])
        moments = math.comb(problem.rows + 2 * self.degree, 2 * self.degree)
        mean = (sums[moments] / xp.where(sums[0] > 0, sums[0], 1)).astype(np.float64)
        if not self.degree:
            return mean
        fitted, sound = self._solve(problem, queries, sums[:moments], sums[moments:])
        return xp.where(sound, fitted, mean)

    def _solve(self, problem: Problem, queries: Array, moments: Array, products: Array) -> tuple[Array, Array]:
        """Each query's least-squares fit at itself, by Gaussian elimination on all of them at once."""
        xp = problem.backend.xp
        places = _monomials(len(queries), 2 * self.degree)
        terms = list(_monomials(len(queries), self.degree))
        gram = moments[xp.asarray([[places[tuple(sorted(a + b))] for b in terms] for a in terms])]
        system = xp.concatenate([gram, products[:, None], _powers(queries, self.degree)[:, None]], axis=1)
        # Rounding in the moments grows with the distance from the centre, so a pivot must stand clear of that too.
        least = SINGULAR * moments[0] + 1e-11 * xp.stack([gram[i, i] for i in range(len(terms))])
        fitted = 0.0
        variance = 0.0
        sound = moments[0] > 0
        for i in range(len(terms)):
            sound = sound & (system[i, i] > least[i])
            row = system[i, i + 1 :] * (sound / xp.where(sound, system[i, i], 1))
            fitted, variance = fitted + row[-2] * system[i, -1], variance + row[-1] * system[i, -1]
            system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * row
        return fitted, sound & (variance < WIDEST_VARIANCE * (1 - 1e-6))

    def weights(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        xp = problem.backend.xp
        queries = self._queries(problem, layer, state)
        inside = queries.T @ layer["nodes"] + layer["bias"] - (queries**2).sum(axis=0)[:, None]
        weights = (inside >= 0 if self.kernel == "boxcar" else xp.maximum(inside, 0) ** 2).astype(np.float64)
        return weights / xp.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def fused(self, policy: AveragingPolicy) -> NodePolicy | None:
        if self.degree:
            return None
        problem = policy.problem
        dynamics = policy.problem.dynamics
        return NodePolicy(
            kernel=KERNELS[self.kernel],
            inner_control=self.inner_control,
            least_premium=policy.least_premium,
            nodes=policy.arranged_nodes(),
            scales=problem.backend.asarray([1 / self._radius(problem, policy.train)] * problem.last, np.float64),
            centres=policy.layers["centre"],
            origin=problem.start[:, 0],
            whitening=problem.start.reshape(1, -1),  # unused, but it gives the count of coordinates
            is_diagonal=True,
            price_scale=dynamics.unit / dynamics.mean_spot,
        )
