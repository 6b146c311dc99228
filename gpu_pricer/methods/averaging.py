"""What the mesh and local regression share: backward induction by weighted averages over all training paths."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..backends.specs import Array, Stream
from ..problem import Points, Problem
from .base import Effort, Method, Rule

Layer = dict[str, Array]
PROBE = 7  # a count of paths that no other axis of a layer has last


def kernel_sums(
    problem: Problem, kernel: int, queries: Array, replica: Array, nodes: Array, bias: Array, columns: Array
) -> tuple[Array, Array]:
    """`Backend.pairwise`, where in a pack each query meets the nodes of its own replica alone."""
    backend, xp = problem.backend, problem.backend.xp
    if replica is None:
        return backend.pairwise(kernel, queries, nodes, bias, columns)
    bounds = backend.to_host(xp.searchsorted(replica, xp.arange(problem.replicas + 1)))
    return backend.pairwise_in_sets(kernel, queries, nodes, bias, columns, bounds)


def replica_means(problem: Problem, rows: Array) -> Array:
    """(rows, replicas) means over the training paths."""
    return rows.reshape(len(rows), problem.replicas, -1).mean(axis=2)


def own(values: Array, replica: Array) -> Array:
    """Each point's column of (rows, replicas) values."""
    return values if replica is None else values.take(replica, axis=1)


@dataclass(frozen=True, kw_only=True)
class Averaging(Method):
    packs = True
    inner_control: bool = True

    def __post_init__(self) -> None:
        checks.flag("inner_control", self.inner_control)

    @abstractmethod
    def layer(self, problem: Problem, date: int, states: tuple[Array, Array], premium: Array, control: Array) -> Layer:
        """What `premium` needs at `date`, from the training states at it and the next, and values at the next."""

    @abstractmethod
    def premium(self, problem: Problem, date: int, layer: Layer, state: Array, replica: Array, base: Array) -> Array:
        """The continuation value less the base."""

    @abstractmethod
    def base(self, problem: Problem, date: int, points: Points) -> Array:
        """What the premium is added to under the inner control."""

    @abstractmethod
    def weights(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        """The (points, k) weights of the training paths, for users to look at."""

    @abstractmethod
    def columns(self, problem: Problem) -> int:
        """How many weighted sums a continuation value takes."""

    def query_work(self, problem: Problem, train: int) -> float:
        """The work of the sums at one point."""
        return train * (0.25 + (problem.rows + self.columns(problem)) / 30)

    def effort(self, problem: Problem, train: int) -> Effort:
        pairs, dates, guide = self.query_work(problem, train), problem.last - 1, problem.guide.work
        # About a quarter of the paths pass the inner control's screen at a date.
        path = problem.path_work() + dates * (0.75 * guide + (pairs + 60) * (0.25 if self.inner_control else 0.75))
        training = train * (problem.path_work() + dates * (guide + 1.7 * pairs)) + 4e5 * problem.last
        memory = 8.0 * train * (problem.last + 4) * (2 * problem.rows + self.columns(problem) + 2)
        return Effort(float(train) ** 2, train, training, path, memory)

    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> Rule:
        xp, rule = problem.backend.xp, AveragingRule(self, problem, train, {})
        replica = problem.replica(train * problem.replicas)
        states = [xp.repeat(problem.start, train * problem.replicas, axis=1), *problem.simulate(stream, 0, train)]
        share = rule.effort.train_work / max(problem.last - 1, 1) / train
        for date in range(problem.last, 0 if everywhere else 1, -1):
            points = problem.guided(date, problem.observe(date, states.pop(), replica))
            value = points.payoff
            if date < problem.last:
                value = xp.maximum(
                    value, rule.continuation(date, points, lambda done: problem.meter.spend(0, done * share))
                )
            control = rule.control(date, points)
            discount = float(problem.discounts[date] / problem.discounts[date - 1])
            ends = states[-1], points.state
            rule.layers[date - 1] = self.layer(
                problem, date - 1, ends, discount * (value - control), discount * control
            )
        problem.meter.spend(rule.effort.train_cost, 0)
        return rule

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> Rule:
        # The kernels trust their shapes, so hold the arrays to those of a layer that is made here.
        backend = problem.backend
        state, zeros = backend.xp.repeat(problem.start, PROBE, axis=1), backend.xp.zeros(PROBE)
        layers: dict[int, Layer] = {date: {} for date in range(problem.last)}
        for name, model in self.layer(problem, 0, (state, state), zeros, zeros).items():
            shape = (*model.shape[:-1], train) if model.shape[-1] == PROBE else model.shape
            for date, layer in layers.items():
                if (array := arrays[f"{name}_{date}"]).shape != shape:
                    raise ValueError(f"{name}_{date} has the shape {array.shape}, not {shape}")
                layer[name] = backend.asarray(array, model.dtype)
        return AveragingRule(self, problem, train, layers)


class AveragingRule(Rule):
    method: Averaging

    def __init__(self, method: Averaging, problem: Problem, train: int, layers: dict[int, Layer]) -> None:
        super().__init__(method, problem, train)
        self.layers = layers

    def continuation(self, date: int, points: Points, report: Callable[[int], Any] | None = None) -> Array:
        problem, method, backend = self.problem, self.method, self.problem.backend
        base = method.base(problem, date, points) if method.inner_control else backend.xp.zeros(len(points))
        value = backend.xp.empty(len(points))

        def run(first: int, count: int) -> int:
            part = slice(first, first + count)
            replica = None if points.replica is None else points.replica[part]
            value[part] = method.premium(problem, date, self.layers[date], points.state[:, part], replica, base[part])
            return count

        item_bytes = 8 * (problem.rows + 4 * method.columns(problem))
        for done in backend.batches(run, 0, len(points), item_bytes, method.query_work(problem, self.train), align=64):
            if report:
                report(done)
        return backend.xp.maximum(base + value, backend.xp.maximum(points.guide, 0) if self.floored else 0)

    def arrays(self) -> dict[str, np.ndarray]:
        to_host = self.problem.backend.to_host
        return {
            f"{name}_{date}": to_host(array) for date, layer in self.layers.items() for name, array in layer.items()
        }
