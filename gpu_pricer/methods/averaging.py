"""What the mesh and local regression share: backward induction by weighted averages over all training paths."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.specs import Array, NodePolicy, Stream
from ..common import checks
from ..compiler.routes import POSITION
from ..compiler.routines import by_place
from ..contracts.observation import BASELINE, MARTINGALE, Observation
from ..effort import work
from ..effort.work import Effort
from ..errors import InputError
from ..problems.problem import Problem
from ..programs import expressions as ex
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from .base import ExercisePolicy, Method
from .fused import is_known_to_the_kernels

Layer = dict[str, Array]  # what the averages of one date need, by the names that saved policies use
PROBE = 7  # a count of paths that no other axis of a layer has last


def kernel_sums(
    problem: Problem, kernel: int, queries: Array, repetition: Array, nodes: Array, bias: Array, columns: Array
) -> tuple[Array, Array]:
    """`Backend.pairwise`, where in a pack each query meets the nodes of its own repetition alone."""
    backend = problem.backend
    xp = problem.backend.xp
    if repetition is None:
        return backend.pairwise(kernel, queries, nodes, bias, columns)
    bounds = backend.to_host(xp.searchsorted(repetition, xp.arange(problem.repetitions + 1)))
    return backend.pairwise_in_sets(kernel, queries, nodes, bias, columns, bounds)


def repetition_means(problem: Problem, rows: Array) -> Array:
    """(rows, repetitions) means over the training paths."""
    return rows.reshape(len(rows), problem.repetitions, -1).mean(axis=2)


def own(values: Array, repetition: Array) -> Array:
    """Each point's column of (rows, repetitions) values."""
    return values if repetition is None else values.take(repetition, axis=1)


@dataclass(frozen=True, kw_only=True)
class Averaging(Method):
    packs = True
    inner_control: bool = True

    def __post_init__(self) -> None:
        checks.flag("inner_control", self.inner_control)

    @abstractmethod
    def layer(self, problem: Problem, date: int, states: tuple[Array, Array], targets: Array) -> Layer:
        """The layer of `date`, from the training states at it and at the next.

        `targets` has two rows, discounted from the next date: the inner control, and the value less that.
        """

    @abstractmethod
    def premium(self, problem: Problem, date: int, layer: Layer, state: Array, repetition: Array, base: Array) -> Array:
        """The continuation value less the base."""

    def builds_on_the_martingale(self, problem: Problem) -> bool:
        """Whether the premium is added to that under the inner control, rather than to the baseline."""
        return False

    @abstractmethod
    def weights(self, problem: Problem, date: int, layer: Layer, state: Array) -> Array:
        """The (points, k) weights of the training paths, for users to look at."""

    @abstractmethod
    def columns(self, problem: Problem) -> int:
        """How many weighted sums a continuation value takes."""

    @abstractmethod
    def fused(self, policy: "AveragingPolicy") -> NodePolicy | None:
        """The policy as the fused kernel takes it, if it can, in a problem that the kernels know."""

    def check(self, problem: Problem) -> None:
        if problem.path:
            raise InputError(
                f"method {self.name} cannot take a contract that depends on the path; use method regression"
            )

    def query_work(self, problem: Problem, train: int) -> float:
        """The work of the sums at one point."""
        return train * (work.PAIR + (problem.rows + self.columns(problem)) * work.PAIR_PER_ROW)

    def effort(self, problem: Problem, train: int) -> Effort:
        sums = self.query_work(problem, train)
        dates = problem.last - 1
        baseline = problem.control.work
        averaged = work.NOT_RULED_OUT if self.inner_control else work.IN_THE_MONEY
        path = problem.path_work() + dates * (work.IN_THE_MONEY * baseline + averaged * (sums + work.AVERAGE))
        training_path = problem.path_work() + dates * (baseline + work.SUMS_PER_TRAINING_PATH * sums)
        memory = 8.0 * train * (problem.last + 4) * (2 * problem.rows + self.columns(problem) + 10)
        return Effort(
            float(train) ** 2, train, train * training_path + work.AVERAGING_DATE * problem.last, path, memory
        )

    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> ExercisePolicy:
        backend = problem.backend
        xp = problem.backend.xp
        policy = AveragingPolicy(self, problem, train)
        paths, share = train * problem.repetitions, policy.effort.train_work / max(problem.last - 1, 1) / train
        repetition = problem.repetition(paths)
        simulator = problem.simulator
        start = xp.repeat(problem.start, paths, axis=1)
        later = simulator.observed(problem.paths(stream, 0, train), problem.last)
        problem.faults.check()

        def observed_at(date: int) -> Observation:
            return later.at(date - 1) if date else simulator.observe(0, start)

        def report(done: int) -> None:
            problem.budget.spend(0, done * share)

        for date in range(problem.last, 0 if everywhere else 1, -1):
            observed, before = observed_at(date), observed_at(date - 1)
            holding = observed.payoff
            if date < problem.last:
                holding = policy.holding(
                    date, observed.state, observed.baseline, observed.martingale, repetition, report
                )
            targets = xp.empty((2, paths))
            discount = float(problem.discounts[date] / problem.discounts[date - 1])
            control = observed.martingale if self.inner_control else xp.zeros(paths)
            if self.inner_control and problem.control.is_learned:
                # Averages mix paths, so each keeps only its last step's part, about the baseline that it started from.
                control = control + (before.baseline - before.martingale) / discount
            backend.elementwise(_set_targets, *targets, observed.payoff, holding, control, discount)
            policy.set_layer(date - 1, self.layer(problem, date - 1, (before.state, observed.state), targets))
        problem.budget.spend(policy.effort.train_cost, 0)
        return policy

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy:
        # The kernels trust their shapes, so hold the arrays to those of a layer that is made here.
        backend = problem.backend
        policy = AveragingPolicy(self, problem, train)
        state = backend.xp.repeat(problem.start, PROBE, axis=1)
        for name, model in self.layer(problem, 0, (state, state), backend.xp.zeros((2, PROBE))).items():
            shape = (*model.shape[:-1], train) if model.shape[-1] == PROBE else model.shape
            dates = [checks.shaped(f"{name}_{date}", arrays, shape) for date in range(problem.last)]
            policy.layers[name] = backend.asarray(np.stack(dates), model.dtype)
        return policy


def _set_targets(
    xp: Any, control_row: Array, premium_row: Array, payoff: Array, holding: Array, control: Array, discount: float
) -> None:
    control_row[...] = discount * control
    premium_row[...] = discount * (xp.maximum(payoff, holding) - control)


def _floored(xp: Any, base: Array, premium: Array, floor: Array) -> Array:
    return xp.maximum(base + premium, xp.maximum(floor, 0.0))


class AveragingPolicy(ExercisePolicy):
    """Each array of `layers` has the dates before the last on its first axis."""

    method: Averaging

    def __init__(self, method: Averaging, problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        self.layers: Layer = {}

    def set_layer(self, date: int, layer: Layer) -> None:
        for name, array in layer.items():
            if name not in self.layers:
                self.layers[name] = self.problem.backend.xp.zeros((self.problem.last, *array.shape), array.dtype)
            self.layers[name][date] = array

    def layer(self, date: int) -> Layer:
        return {name: dates[date] for name, dates in self.layers.items()}

    @cached_property
    def fused(self) -> NodePolicy | None:
        return self.method.fused(self) if self.layers and is_known_to_the_kernels(self.problem) else None

    def arranged_nodes(self) -> Any:
        layers = self.layers
        return self.problem.backend.arrange_nodes(
            layers["nodes"], layers["bias"], layers["columns"], self.problem.repetitions
        )

    @property
    def close_value(self) -> Expr:
        dates = by_place(np.arange(self.problem.last))
        return ex.call(self._called, [dates, self.problem.dynamics.state, BASELINE, MARTINGALE, POSITION], 0)

    def _called(self, _: Caller, date: float, *known: Array) -> Array:
        state, baseline, martingale, positions = known
        repetition = (positions * self.problem.repetitions).astype(np.int64) if self.problem.seeds else None
        return self.holding(int(date), state, baseline, martingale, repetition)

    def continuation(self, date: int, observed: Observation) -> Array:
        return self.holding(date, observed.state, observed.baseline, observed.martingale, None)

    def holding(
        self,
        date: int,
        state: Array,
        baseline: Array,
        martingale: Array,
        repetitions: Array,
        report: Callable[[int], None] | None = None,
    ) -> Array:
        """The continuation values. In a pack, `repetitions` has each path's, and never falls from one to the next."""
        problem = self.problem
        method = self.method
        backend = self.problem.backend
        layer = self.layer(date)
        zeros = backend.xp.zeros(len(baseline))
        value = backend.xp.empty(len(baseline))
        base = martingale if method.builds_on_the_martingale(problem) else baseline
        base = base if method.inner_control else zeros

        def run(first: int, count: int) -> int:
            part = slice(first, first + count)
            repetition = None if repetitions is None else repetitions[part]
            value[part] = method.premium(problem, date, layer, state[:, part], repetition, base[part])
            return count

        sizes = 8 * (problem.rows + 4 * method.columns(problem)), method.query_work(problem, self.train)
        for done in backend.batches(run, 0, len(baseline), *sizes, align=64):
            if report:
                report(done)
        return backend.elementwise(_floored, base, value, baseline if self.floored else zeros)

    def arrays(self) -> dict[str, np.ndarray]:
        on_host = {name: self.problem.backend.to_host(dates) for name, dates in self.layers.items()}
        return {f"{name}_{date}": dates[date] for date in range(self.problem.last) for name, dates in on_host.items()}
