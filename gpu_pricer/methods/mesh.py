"""The stochastic mesh of Broadie and Glasserman (2004), with average-density weights."""

import math
from dataclasses import dataclass

import numpy as np

from .. import theory
from ..backends.specs import GAUSSIAN, Array
from ..problem import Points, Problem
from .averaging import Averaging, Layer, kernel_sums, own, replica_means

SHRINKAGE = 1e-3  # of the control's coefficient, where the weights rest on too few nodes to show its variance


@dataclass(frozen=True, kw_only=True)
class Mesh(Averaging):
    """Weights each node of the next date by its transition density over its average density.

    With `inner_control` the weights are normalised, and the control's coefficient comes from a weighted regression.
    Without it the estimate is the paper's plain sum.
    """

    name = "mesh"

    @property
    def rates(self) -> theory.Rates:
        return theory.MESH

    def check(self, problem: Problem) -> None:
        problem.dynamics.whiten(0, problem.start)

    def first_train(self, spread_over_eps: float) -> int:
        return max(64, math.ceil(spread_over_eps))

    def columns(self, problem: Problem) -> int:
        return 5 if self.inner_control else 1

    def base(self, problem: Problem, date: int, points: Points) -> Array:
        return problem.control(date, points)

    def _position(self, problem: Problem, date: int, step_date: int, state: Array) -> Array:
        """Coordinates in which the density of the step from `step_date` is proportional to 2^(-distance^2)."""
        dt = problem.times[step_date + 1] - problem.times[step_date]
        return problem.dynamics.whiten(date, state) * math.sqrt(math.log2(math.e) / (2 * dt))

    def layer(self, problem: Problem, date: int, states: tuple[Array, Array], premium: Array, control: Array) -> Layer:
        backend, xp = problem.backend, problem.backend.xp
        sources, nodes = (self._position(problem, date + ahead, date, state) for ahead, state in enumerate(states))
        ones, replica = xp.ones((1, len(premium)), backend.dtype), problem.replica(len(premium))
        # The factor 2^(-|node|^2) is common to a weight's numerator and denominator, so neither has it.
        level, total = kernel_sums(problem, GAUSSIAN, nodes, replica, 2 * sources, -(sources**2).sum(axis=0), ones)
        layer = {"nodes": 2 * nodes, "bias": -(level + xp.log2(total[0]))}
        if not self.inner_control:
            return layer | {"columns": backend.asarray(premium[None])}
        # Centred columns keep the covariances from cancelling in float32.
        values = xp.stack([control, premium])
        means = replica_means(problem, values)
        x, y = values - own(means, replica)
        columns = xp.stack([ones[0], x, y, x * x, x * y])
        moments = xp.concatenate([means, replica_means(problem, columns[3:4])]).ravel()
        return layer | {"columns": backend.asarray(columns), "moments": moments}

    def _queries(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        return problem.backend.asarray(self._position(problem, date, date, state), layer["nodes"].dtype)

    def premium(self, problem: Problem, date: int, layer: Layer, state: Array, replica: Array, base: Array) -> Array:
        xp, queries = problem.backend.xp, self._queries(problem, date, layer, state)
        level, sums = kernel_sums(problem, GAUSSIAN, queries, replica, layer["nodes"], layer["bias"], layer["columns"])
        sums = sums.astype(np.float64)
        if not self.inner_control:
            return sums[0] * xp.exp2((level - (queries**2).sum(axis=0)).astype(np.float64))
        x, y, xx, xy = sums[1:] / sums[0]
        control_mean, premium_mean, variance = own(layer["moments"].reshape(3, -1), replica)
        slope = (xy - x * y) / (xp.maximum(xx - x * x, 0) + (SHRINKAGE * variance + 1e-12))
        return premium_mean + y - slope * (control_mean + x - base)

    def weights(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        queries = self._queries(problem, date, layer, state).astype(np.float64)
        exponents = queries.T @ layer["nodes"] + layer["bias"] - (queries**2).sum(axis=0)[:, None]
        if not self.inner_control:
            return problem.backend.xp.exp2(exponents)
        weights = problem.backend.xp.exp2(exponents - exponents.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)
