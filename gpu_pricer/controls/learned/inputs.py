"""What a network sees of a step.

Given the state at one date, each input is a Gaussian function of the next date's stand-in, or else a constant. So all
that is known at the earlier date may shape the inputs, such as which assets lead, and the network's mean stays exact.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends.specs import TINY
from ...common import checks
from ...compiler.routes import Task, every
from ...compiler.routines import Routine, by_place, fixed, slot
from ...contracts.path_state import memory_slot
from ...models.dynamics import Dynamics, GaussianStep
from ...models.lognormal import LognormalDynamics
from ...models.steps import Steps
from ...programs import algebra
from ...programs import expressions as ex
from ...programs.algebra import entries, pick, total
from ...programs.expressions import Expr

MOST_LEADERS = 10
DESCRIBED_RANKS = 3  # the leaders whose own vol and drift are inputs, where the assets are unlike
MOST_OF_A_KIND = 32
FAINTEST = -30.0  # a bound on an exponent that keeps products clear of slow subnormal numbers


@dataclass(frozen=True, eq=False)
class Layout:
    """The random inputs, in this order. x is the stand-in for the next state.

    `rows`: these rows of x.
    `ranks`: the assets' side * (x - offsets), for that many of those that now lead in it.
    `soft_maxima`: for each power b, log(sum of exp(b side (x - offsets))) / b over the other assets.
    `baskets`, `geometric`: for each row w of these, w . exp(x) and w . x over the assets.
    Soft maxima and baskets are made linear about the mean of x.

    A contract's memory at the earlier date gives further inputs, which are constants. `memory` has an entry for each
    of its numbers: 0 to take it as it is, or else a scale over which its logarithm is taken.
    """

    rows: np.ndarray
    ranks: int
    side: float
    offsets: np.ndarray
    soft_maxima: np.ndarray
    baskets: np.ndarray
    geometric: np.ndarray
    memory: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def restored(dynamics: Dynamics, memory: int, arrays: dict[str, np.ndarray]) -> "Layout":
        """From its fields as stored arrays of floats. A ValueError if they do not fit the contract."""
        assets = dynamics.assets
        kinds = ("rows", "soft_maxima", "baskets", "geometric")
        counts = {name: min(len(np.atleast_1d(arrays[f"layout_{name}"])), MOST_OF_A_KIND) for name in kinds}
        shapes = {
            "rows": (counts["rows"],),
            "ranks": (),
            "side": (),
            "offsets": (assets,),
            "soft_maxima": (counts["soft_maxima"],),
        }
        shapes |= {"baskets": (counts["baskets"], assets), "geometric": (counts["geometric"], assets)}
        shapes |= {"memory": (memory,)} if memory else {}
        rows, ranks, side, offsets, soft_maxima, *sums = (
            checks.shaped(f"layout_{name}", arrays, shape) for name, shape in shapes.items()
        )
        fits = np.isin(rows, range(len(dynamics.start))).all() and ranks in range(min(assets, MOST_LEADERS) + 1)
        if not (fits and abs(side) == 1 and (soft_maxima > 0).all() and (not len(soft_maxima) or 0 < ranks < assets)):
            raise ValueError("the layout of its networks does not fit its model")
        return Layout(rows.astype(int), int(ranks), float(side), offsets, soft_maxima, *sums)


class Frame(NamedTuple):
    """The inputs of a step, as far as they are known at its start. It has a place for each step from date to date."""

    step: GaussianStep
    means: Expr  # of the random inputs, and then the constants
    covariances: Expr  # of the picked inputs with each other, and then of each sum with the inputs up to itself
    leaders: Expr | None  # the places of the ranked assets
    gradients: list[Expr]  # of each sum, in the assets


class Inputs:
    """The first inputs are `picked` from the stand-in, and the other `random` ones are sums over it."""

    def __init__(self, layout: Layout, dynamics: Dynamics) -> None:
        self.layout = layout
        self._dynamics = dynamics
        self._assets = dynamics.assets
        loadings = dynamics.shock_loadings
        rows = len(dynamics.start)
        self._correlation = None if loadings is None else loadings @ loadings.T
        self._logs = bool(dynamics.logarithmic_rows[: self._assets].all())
        self.picked = len(layout.rows) + layout.ranks
        self.random = self.picked + len(layout.soft_maxima) + len(layout.baskets) + len(layout.geometric)
        self._unlike = self._differences()
        # Among assets that are alike, the leaders of every path have the covariances of the first few assets.
        self._are_alike = not len(layout.rows) and not self._unlike & {"vol", "correlation"}
        self.varies = bool(
            not dynamics.exact
            or len(layout.soft_maxima)
            or len(layout.baskets)
            or self._unlike & {"vol", "correlation"}
        )
        self._memory = [memory_slot(len(layout.memory))] if len(layout.memory) else []
        self._before = [slot("state before", rows), *(slot("memory before", each.size) for each in self._memory)]
        self._normals = slot("normals since the date", dynamics.factors)
        self.now = self._frame(dynamics.state, *self._memory)
        self.count = self.now.means.size

    def _differences(self) -> set[str]:
        """In what the ranked assets differ."""
        if not self.layout.ranks:
            return set()
        found = set() if self._dynamics.exact else {"vol"}
        traits = {}
        if self._correlation is not None:
            traits["correlation"] = self._correlation[np.triu_indices(self._assets, 1)][None]
        if self._dynamics.exact:
            traits["drift"], traits["vol"] = self._moments
        return found | {name for name, each in traits.items() if np.ptp(each, axis=1).max() > 1e-6 * np.abs(each).max()}

    @property
    def _moments(self) -> np.ndarray:
        assert isinstance(self._dynamics, LognormalDynamics)
        return self._dynamics.moments

    @property
    def exponents(self) -> np.ndarray:
        """(prices, inputs): each row picks out an input that is the logarithm of a price."""
        layout = self.layout
        logs = self._dynamics.logarithmic_rows
        signs = [*logs[layout.rows], *[layout.side * self._logs] * (layout.ranks + len(layout.soft_maxima))]
        signs += [0] * len(layout.baskets) + [self._logs] * len(layout.geometric)
        matrix = np.eye(self.random, self.count) * np.array(signs, float)[:, None]
        return matrix[matrix.any(axis=1)]

    @cached_property
    def _pairs(self) -> np.ndarray:
        """(2, pairs): the inputs of each covariance."""
        first, second = (each.tolist() for each in np.triu_indices(self.picked))
        for index in range(self.picked, self.random):
            first += range(index + 1)
            second += [index] * (index + 1)
        return np.array([first, second], int)

    def variance_shares(self, weights: np.ndarray) -> np.ndarray:
        """(..., units, pairs): what the variance of weights . inputs takes of each of the covariances."""
        first, second = self._pairs
        return weights[..., first] * weights[..., second] * (2 - (first == second))

    def _frame(self, state: Expr, memory: Expr | None = None) -> Frame:
        layout = self.layout
        step = self._dynamics.gaussian_step(state)
        x = self._dynamics.assets_of(step.mean)
        scores = (x - fixed(layout.offsets)) * layout.side
        leaders = algebra.leaders(scores, layout.ranks) if layout.ranks else None
        means = self._picked(step.mean, None) + ([] if leaders is None else entries(pick(scores, leaders)))
        sums, gradients = self._sums(x, scores, leaders)
        covariances = self._covariances(step, leaders, gradients)
        context = self._context(step, leaders, covariances, gradients)
        if memory is not None:
            logarithms = ex.log(ex.maximum(memory * fixed(1 / np.maximum(layout.memory, TINY)), TINY))
            context.append(ex.where(fixed(layout.memory > 0), logarithms, memory) if layout.memory.any() else memory)
        return Frame(step, ex.stack([*means, *sums, *context]), ex.stack(covariances), leaders, gradients)

    def _picked(self, vector: Expr, leaders: Expr | None) -> list[Expr]:
        """Its entries in the layout's rows; and those of any leaders, on the side that they are ranked from."""
        of_leaders = [] if leaders is None else entries(pick(vector, leaders) * self.layout.side)
        return [ex.take(vector, row) for row in self.layout.rows.tolist()] + of_leaders

    def _sums(self, x: Expr, scores: Expr, leaders: Expr | None) -> tuple[list[Expr], list[Expr]]:
        """Each one's value at the mean `x`, and its gradient there."""
        layout = self.layout
        values = []
        gradients = []
        for power in map(fixed, layout.soft_maxima):
            assert leaders is not None
            last_ranked = pick(scores, ex.take(leaders, layout.ranks - 1))
            assets = fixed(np.arange(self._assets))
            shares = ex.exp(algebra.clip((scores - last_ranked) * power, FAINTEST, 0.0)) + TINY
            for leader in entries(leaders):
                shares = ex.where(ex.elementwise("equal", assets, leader), 0.0, shares)
            values.append(last_ranked + ex.log(total(shares)) / power)
            gradients.append(shares * (layout.side / total(shares)))
        for weights in map(fixed, layout.baskets):
            parts = weights * (ex.exp(x) if self._logs else x)
            values.append(total(parts))
            gradients.append(parts if self._logs else weights)
        for weights in map(fixed, layout.geometric):
            values.append(total(weights * x))
            gradients.append(weights)
        return values, gradients

    @cached_property
    def _correlations(self) -> Expr:
        return fixed(self._correlation)

    def _correlation_of(self, first: Expr, second: Expr) -> Expr:
        """Of the rows at two vectors of places."""
        if self._correlation is None:
            return ex.number(ex.elementwise("equal", first, second))
        first = first if self._correlation.size < 2**24 else algebra.precise(first)  # which float32 counts up to
        return algebra.working(pick(self._correlations, first * len(self._correlation) + second))

    def _covariances(self, step: GaussianStep, leaders: Expr | None, gradients: list[Expr]) -> list[Expr]:
        typical = fixed(np.arange(self.picked)) if leaders is not None and self._are_alike else leaders
        scales = self._picked(step.scale, typical)
        found = []
        if self.picked:
            rows = ex.stack([*self.layout.rows.tolist(), *([] if typical is None else [typical])])
            first, second = (each.tolist() for each in np.triu_indices(self.picked))
            products = ex.take(ex.stack(scales), first) * ex.take(ex.stack(scales), second)
            found += entries(products * self._correlation_of(ex.take(rows, first), ex.take(rows, second)))
        moves = [gradient * self._dynamics.assets_of(step.scale) for gradient in gradients]
        others = step.scale.size - self._assets
        for index, move in enumerate(moves):
            if self._correlation is None:
                spread = ex.stack([move, *[0.0] * others])
            else:
                spread = algebra.product(fixed(self._correlation[:, : self._assets]), move)
            own = [ex.take(spread, row) for row in self.layout.rows.tolist()]
            own += [] if leaders is None else entries(pick(spread, leaders))
            found += [each * scale for each, scale in zip(own, scales, strict=True)]
            found += [total(other * self._dynamics.assets_of(spread)) for other in moves[: index + 1]]
        return found

    def _context(
        self, step: GaussianStep, leaders: Expr | None, covariances: list[Expr], gradients: list[Expr]
    ) -> list[Expr]:
        """Constants that tell unlike assets apart, at yearly rates."""
        layout = self.layout
        years = by_place(np.diff(self._dynamics.times))
        found = []

        def ranks(start: int, stop: int) -> Expr:
            assert leaders is not None
            return algebra.part(leaders, start, min(stop, layout.ranks))

        if "vol" in self._unlike:
            found.append(pick(step.scale, ranks(0, DESCRIBED_RANKS)) * (1 / ex.sqrt(years)))
        if "drift" in self._unlike:
            found.append(pick(by_place(self._moments[0]) / years, ranks(0, DESCRIBED_RANKS - 1)))
        if "correlation" in self._unlike and layout.ranks > 1:
            found.append(self._correlation_of(ex.take(ranks(0, 1), 0), ranks(1, DESCRIBED_RANKS + 1)))
        if len(layout.baskets) and self._dynamics.exact:
            gradient = gradients[len(layout.soft_maxima)]
            own = self.picked + len(layout.soft_maxima)
            gross = total(abs(gradient))
            variance = covariances[(own + 1) * (own + 2) // 2 - 1]
            found.append(ex.sqrt(ex.maximum(variance, 0.0) / years) / gross)
            found.append(total(by_place(self._moments[0]) * gradient) / (gross * years))
        return found

    @property
    def frame_slots(self) -> dict[Expr, Expr]:
        """The assignments by which a path's means and covariances can be recorded."""
        means, covariances = self.now.means, self.now.covariances
        return {slot("means", means.size): means, slot("covariances", covariances.size): covariances}

    # What a path does to know the inputs once it has made its step.

    @property
    def keeping(self) -> dict[Expr, Expr]:
        """The assignments before the step."""
        kept = dict(zip(self._before, [self._dynamics.state, *self._memory], strict=True))
        return kept if self._dynamics.is_gaussian else kept | {self._normals: ex.ZERO}

    def summing(self, steps: Steps) -> list[Task]:
        """The standard normals of the whole move from date to date, where the stand-in needs them."""
        if self._dynamics.is_gaussian:
            return []
        years = np.repeat(np.diff(self._dynamics.times), np.diff(steps.before_dates))
        added = self._normals + self._dynamics.normals * by_place(np.sqrt(steps.lengths / years))
        return every(Routine({self._normals: added}), steps.moments)

    @cached_property
    def before(self) -> Frame:
        """Of the step that has been made."""
        return self._frame(*self._before)

    @cached_property
    def realised(self) -> Expr:
        dynamics = self._dynamics
        frame = self.before
        loadings = self._dynamics.shock_loadings
        if dynamics.is_gaussian:
            surprise = dynamics.state - frame.step.mean
        else:
            surprise = frame.step.scale * (
                self._normals if loadings is None else algebra.product(fixed(loadings), self._normals)
            )
        changes = self._picked(surprise, frame.leaders)
        changes += [total(gradient * dynamics.assets_of(surprise)) for gradient in frame.gradients]
        means = entries(frame.means)
        return ex.stack([*(mean + change for mean, change in zip(means, changes, strict=False)), *means[self.random :]])
