"""The stochastic mesh of Broadie and Glasserman (2004), with average-density weights."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import theory
from ..backends.specs import GAUSSIAN, SHRINKAGE, Array, NodePolicy
from ..problems.problem import Problem
from .averaging import Averaging, AveragingPolicy, Layer, kernel_sums, own, repetition_means


def _scale(problem: Problem, date: int) -> float:
    """Of whitened states, so that the density of the step from `date` is proportional to 2^(-distance^2)."""
    return math.sqrt(math.log2(math.e) / (2 * (problem.times[date + 1] - problem.times[date])))


def _position(problem: Problem, date: int, state: Array, scale: float) -> Array:
    backend = problem.backend
    matrix, is_diagonal, origin, drift = problem.dynamics.whitening
    centre = backend.asarray((origin + drift * problem.times[date])[:, None])
    if is_diagonal:
        return backend.elementwise(_scaled_offsets, state, centre, matrix.T, scale)
    return matrix @ backend.elementwise(_scaled_offsets, state, centre, 1.0, scale)


def _scaled_offsets(xp: Any, state: Array, centre: Array, each: Array, scale: float) -> Array:
    return (state - centre) * each * scale


def _minus_squared_length(xp: Any, vectors: Array) -> Array:
    return xp.sum(-vectors * vectors, axis=0)


def _minus_log_sum(xp: Any, level: Array, total: Array) -> Array:
    return -(level + xp.log2(total))


def _set_columns(xp: Any, one: Array, x: Array, y: Array, xx: Array, xy: Array, *values: Array) -> None:
    """Centred columns keep the covariances from cancelling in float32."""
    control, premium, control_mean, premium_mean = values
    control, premium = control - control_mean, premium - premium_mean
    one[...] = 1.0
    x[...] = control
    y[...] = premium
    xx[...] = control * control
    xy[...] = control * premium


def _regressed(xp: Any, base: Array, control_mean: Array, premium_mean: Array, variance: Array, *sums: Array) -> Array:
    """The weighted regression of the premium on the control, at the control's known mean `base`."""
    x, y, xx, xy = (each.astype(np.float64) / sums[0] for each in sums[1:])
    slope = (xy - x * y) / (xp.maximum(xx - x * x, 0.0) + (SHRINKAGE * variance + 1e-12))
    return premium_mean + y - slope * (control_mean + x - base)


@dataclass(frozen=True, kw_only=True)
class Mesh(Averaging):
    """Weights each node of the next date by its transition density over its average density.

    With `inner_control` the weights are normalised, and the control's coefficient comes from a weighted regression.
    Without it the estimate is the paper's plain sum.

    Args:
        inner_control: Whether to train on values less the control variate, which is far less noisy.

    Example:
        >>> result = gp.price(*gp.example("paper"), method=gp.Mesh(), eps=0.1, seed=1)
    """

    name = "mesh"

    @property
    def rates(self) -> theory.Rates:
        return theory.MESH

    def check(self, problem: Problem) -> None:
        super().check(problem)
        _ = problem.dynamics.whitening

    def first_train(self, spread_over_eps: float) -> int:
        return max(64, math.ceil(spread_over_eps))

    def columns(self, problem: Problem) -> int:
        return 5 if self.inner_control else 1

    def builds_on_the_martingale(self, problem: Problem) -> bool:
        return not problem.control.is_learned

    def layer(self, problem: Problem, date: int, states: tuple[Array, Array], targets: Array) -> Layer:
        backend = problem.backend
        xp = problem.backend.xp
        scale = _scale(problem, date)
        sources, nodes = _position(problem, date, states[0], scale), _position(problem, date + 1, states[1], 2 * scale)
        repetition = problem.repetition(targets.shape[1])
        columns = xp.empty((self.columns(problem), targets.shape[1]), backend.dtype)
        if self.inner_control:
            moments = xp.empty((3, problem.repetitions))
            moments[:2] = repetition_means(problem, targets)
            backend.elementwise(_set_columns, *columns, *targets, *own(moments[:2], repetition))
            moments[2:] = repetition_means(problem, columns[3:4])
            ones = columns[:1]
            layer = {"moments": moments.ravel()}
        else:
            columns[0] = targets[1]
            ones = xp.ones_like(columns)
            layer = {}
        # The factor 2^(-|node|^2) is common to a weight's numerator and denominator, so neither has it.
        lengths = backend.elementwise(_minus_squared_length, sources)
        level, total = kernel_sums(problem, GAUSSIAN, nodes, repetition, sources, lengths, ones)
        return {
            "nodes": nodes,
            "bias": backend.elementwise(_minus_log_sum, level, total[0]),
            "columns": columns,
        } | layer

    def premium(self, problem: Problem, date: int, layer: Layer, state: Array, repetition: Array, base: Array) -> Array:
        backend = problem.backend
        queries = _position(problem, date, state, _scale(problem, date))
        inputs = layer["nodes"], layer["bias"], layer["columns"]
        level, sums = kernel_sums(problem, GAUSSIAN, queries, repetition, *inputs)
        if self.inner_control:
            return backend.elementwise(_regressed, base, *own(layer["moments"].reshape(3, -1), repetition), *sums)
        exponent = level + backend.elementwise(_minus_squared_length, queries)
        return sums[0] * backend.xp.exp2(exponent.astype(np.float64))

    def weights(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        queries = _position(problem, date, state, _scale(problem, date)).astype(np.float64)
        exponents = queries.T @ layer["nodes"] + layer["bias"] - (queries**2).sum(axis=0)[:, None]
        if not self.inner_control:
            return problem.backend.xp.exp2(exponents)
        weights = problem.backend.xp.exp2(exponents - exponents.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def fused(self, policy: AveragingPolicy) -> NodePolicy | None:
        problem = policy.problem
        backend = policy.problem.backend
        if self.inner_control and problem.control.work_at_stop:
            return None  # the kernel knows the baseline alone, and this martingale is something else
        shape = (problem.last, 3, problem.repetitions)
        whitening = problem.dynamics.whitening
        return NodePolicy(
            kernel=GAUSSIAN,
            inner_control=self.inner_control,
            least_premium=policy.least_premium,
            nodes=policy.arranged_nodes(),
            scales=backend.asarray([_scale(problem, date) for date in range(problem.last)], np.float64),
            centres=policy.layers["moments"].reshape(shape) if self.inner_control else backend.xp.zeros(shape),
            origin=problem.start[:, 0],
            whitening=whitening.matrix,
            is_diagonal=whitening.is_diagonal,
            price_scale=0.0,
        )
