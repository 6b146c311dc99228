"""What a network sees of a step.

Given the state at one date, each input is a Gaussian function of the next date's stand-in, or else a constant. So all
that is known at the earlier date may shape the inputs, such as which assets lead, and the network's mean stays exact.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...backends.specs import MOST_LEADERS, TINY, Array, take
from ...models.dynamics import Dynamics, GaussianStep
from ...models.lognormal import LognormalDynamics

DESCRIBED_RANKS = 3  # the leaders whose own vol and drift are inputs, where the assets are unlike
MOST_OF_A_KIND = 32
FAINTEST = -30.0  # a bound on an exponent that keeps products clear of slow subnormal numbers


@dataclass(frozen=True, eq=False)
class Layout:
    """The random inputs, in this order. x is the stand-in for the next state.

    `rows`: these rows of x.
    `ranks`: the assets' side * (x - offsets), for that many of those that now lead in it.
    `crowds`: for each power b, log(sum of exp(b side (x - offsets))) / b over the other assets.
    `baskets`, `geometric`: for each row w of these, w . exp(x) and w . x over the assets.
    Crowds and baskets are made linear about the mean of x.

    A contract's memory at the earlier date gives further inputs, which are constants. `memory` has an entry for each
    of its numbers: 0 to take it as it is, or else a scale over which its logarithm is taken.
    """

    rows: np.ndarray
    ranks: int
    side: float
    offsets: np.ndarray
    crowds: np.ndarray
    baskets: np.ndarray
    geometric: np.ndarray
    memory: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def restored(dynamics: Dynamics, memory: int, arrays: dict[str, np.ndarray]) -> "Layout":
        """From its fields as stored arrays of floats. A ValueError if they do not fit the contract."""
        assets, kinds = dynamics.assets, ("rows", "crowds", "baskets", "geometric")
        counts = {name: min(len(np.atleast_1d(arrays[f"layout_{name}"])), MOST_OF_A_KIND) for name in kinds}
        shapes = {
            "rows": (counts["rows"],),
            "ranks": (),
            "side": (),
            "offsets": (assets,),
            "crowds": (counts["crowds"],),
        }
        shapes |= {"baskets": (counts["baskets"], assets), "geometric": (counts["geometric"], assets)}
        shapes |= {"memory": (memory,)} if memory else {}
        rows, ranks, side, offsets, crowds, *sums = (
            checks.shaped(f"layout_{name}", arrays, shape) for name, shape in shapes.items()
        )
        fits = np.isin(rows, range(len(dynamics.start))).all() and ranks in range(min(assets, MOST_LEADERS) + 1)
        if not (fits and abs(side) == 1 and (crowds > 0).all() and (not len(crowds) or 0 < ranks < assets)):
            raise ValueError("the layout of its networks does not fit its model")
        return Layout(rows.astype(int), int(ranks), float(side), offsets, crowds, *sums)


class Frame(NamedTuple):
    """The inputs of a step, as far as they are known at its start."""

    step: GaussianStep
    means: Array  # (inputs, paths): of the random ones, and then the constants
    covariances: Array  # (pairs, paths) of the random ones; no rows if they are the same on every path
    places: Array  # of the ranked assets, in a flattened (rows, paths) array
    gradients: list[Array]  # (assets, paths) or (assets, 1), of each sum


class Inputs:
    def __init__(self, layout: Layout, dynamics: Dynamics) -> None:
        self.layout, self._dynamics, self._backend = layout, dynamics, dynamics.backend
        self._assets, asarray = len(dynamics.model.spot), dynamics.backend.asarray
        loadings, rows = dynamics.shock_loadings, len(dynamics.start)
        self._host_correlation = np.eye(rows) if loadings is None else loadings @ loadings.T
        self._correlation, self._is_independent = asarray(self._host_correlation), loadings is None
        self._rows, self._offsets = asarray(layout.rows, np.int64), asarray(layout.offsets[:, None])
        self._baskets, self._geometric = asarray(layout.baskets[..., None]), asarray(layout.geometric[..., None])
        self._logs = bool(dynamics.logarithmic_rows[: self._assets].all())
        self.picked = len(layout.rows) + layout.ranks
        self.random = self.picked + len(layout.crowds) + len(layout.baskets) + len(layout.geometric)
        self._picked_pairs = [asarray(each, np.int64) for each in np.triu_indices(self.picked)]
        self._unlike = self._differences()
        self._are_alike = bool(layout.ranks and not len(layout.rows) and not self._unlike & {"vol", "correlation"})
        self.varies = bool(
            not dynamics.exact or len(layout.crowds) or len(layout.baskets) or self._unlike & {"vol", "correlation"}
        )
        self._start = asarray(np.append(dynamics.start, np.ones(len(layout.memory)))[:, None])
        self._memory_scales = asarray(layout.memory[:, None])
        self.count = len(self.frame(0, self._start).means)

    def _differences(self) -> set[str]:
        """In what the ranked assets differ."""
        if not self.layout.ranks:
            return set()
        found = {"vol"} if not self._dynamics.exact else set()
        traits = {"correlation": self._host_correlation[np.triu_indices(self._assets, 1)][None]}
        if self._dynamics.exact:
            drifts, deviations = self._backend.to_host(self._moments)[..., 0].transpose(1, 0, 2)
            traits |= {"vol": deviations, "drift": drifts}
        return found | {name for name, each in traits.items() if np.ptp(each, axis=1).max() > 1e-6 * np.abs(each).max()}

    @property
    def _moments(self) -> Array:
        assert isinstance(self._dynamics, LognormalDynamics)
        return self._dynamics.moments

    @property
    def exponents(self) -> np.ndarray:
        """(prices, inputs): each row picks out an input that is the logarithm of a price."""
        layout, logs = self.layout, self._dynamics.logarithmic_rows
        signs = [*logs[layout.rows], *[layout.side * self._logs] * (layout.ranks + len(layout.crowds))]
        signs += [0] * len(layout.baskets) + [self._logs] * len(layout.geometric)
        matrix = np.eye(self.random, self.count) * np.array(signs, float)[:, None]
        return matrix[matrix.any(axis=1)]

    def constant_covariance(self, date: int) -> np.ndarray:
        """Of the random inputs, where it is the same on every path."""
        frame = self._frame(date, self._start, True)
        return self._backend.to_host(frame.covariances)[:, 0].astype(float)

    def frame(self, date: int, state: Array) -> Frame:
        return self._frame(date, state, self.varies)

    def _frame(self, date: int, state: Array, with_covariances: bool) -> Frame:
        backend, xp, layout, paths = self._backend, self._backend.xp, self.layout, state.shape[1]
        state, memory = state[: len(self._correlation)], state[len(self._correlation) :][: len(layout.memory)]
        step = self._dynamics.gaussian_step(date, state)
        means, owners, places, scores = [step.mean.take(self._rows, axis=0)], self._rows[:, None], None, None
        if layout.ranks:
            scores = backend.elementwise(_scores, step.mean[: self._assets], self._offsets, layout.side)
            leaders = backend.leaders(scores, layout.ranks)
            places = backend.elementwise(_places, leaders, paths, xp.arange(paths))
            means.append(take(scores, places))
            owners = (
                xp.concatenate([xp.broadcast_to(owners, (len(owners), paths)), leaders]) if len(owners) else leaders
            )
        sums, gradients = self._sums(step, scores, places)
        covariances = xp.empty((0, paths), backend.dtype)
        if with_covariances:
            covariances = self._covariances(step, owners, gradients)
        context = self._context(date, step, owners, covariances, gradients)
        if len(memory):
            context.append(backend.elementwise(_remembered, memory, self._memory_scales))
        return Frame(step, xp.concatenate([*means, *sums, *context]), covariances, places, gradients)

    def _sums(self, step: GaussianStep, scores: Array, places: Array) -> tuple[list[Array], list[Array]]:
        """Each one's value at the mean, and its gradient there."""
        backend, xp, layout, x = self._backend, self._backend.xp, self.layout, step.mean[: self._assets]
        values, gradients = [], []
        for power in layout.crowds.tolist():
            last_ranked = take(scores, places[-1])
            shares = backend.elementwise(_shares, scores, last_ranked, power)
            shares.ravel()[places] = 0
            total = shares.sum(axis=0)
            values.append((last_ranked + xp.log(total) / power)[None])
            gradients.append(shares * (layout.side / total))
        prices = xp.exp(x) if len(layout.baskets) and self._logs else x
        for weights in self._baskets:
            values.append(weights.T @ prices)
            gradients.append(weights * prices if self._logs else weights)
        for weights in self._geometric:
            values.append(weights.T @ x)
            gradients.append(weights)
        return values, gradients

    def _picked(self, array: Array, owners: Array) -> Array:
        """Each path's entries of a (rows, paths) or (rows, 1) array, in the rows that `owners` gives it."""
        xp, paths = self._backend.xp, array.shape[1]
        if owners.shape[1] == 1:
            return array.take(owners[:, 0], axis=0)
        return take(
            array, owners if paths == 1 else self._backend.elementwise(_places, owners, paths, xp.arange(paths))
        )

    def _covariances(self, step: GaussianStep, owners: Array, gradients: list[Array]) -> Array:
        """Those of the picked inputs with each other, and then of each sum with the inputs up to itself."""
        backend, xp, paths = self._backend, self._backend.xp, step.mean.shape[1]
        signs = backend.asarray(np.where(np.arange(self.picked) < len(self.layout.rows), 1, self.layout.side)[:, None])
        # Among assets that are alike, the leaders of every path have the covariances of the first few assets.
        typical = xp.arange(self.picked)[:, None] if self._are_alike else owners
        scales, (first, second) = self._picked(step.scale, typical) * signs, self._picked_pairs
        entries = backend.elementwise(
            _places, typical.take(first, axis=0), len(self._correlation), typical.take(second, axis=0)
        )
        blocks = [scales.take(first, axis=0) * scales.take(second, axis=0) * take(self._correlation, entries)]
        moves = [gradient * step.scale[: self._assets] for gradient in gradients]
        for index, move in enumerate(moves):
            if self._is_independent and len(move) == len(step.scale):
                spread = move
            else:
                spread = self._correlation[:, : self._assets] @ move
            blocks.append(self._picked(spread, owners) * scales)
            blocks += [(other * spread[: self._assets]).sum(axis=0, keepdims=True) for other in moves[: index + 1]]
        return xp.concatenate([xp.broadcast_to(block, (len(block), paths)) for block in blocks])

    def variance_shares(self, weights: np.ndarray) -> np.ndarray:
        """(units, pairs): what the variance of weights . inputs takes of each row of the covariances."""
        first, second = (each.tolist() for each in np.triu_indices(self.picked))
        for index in range(self.picked, self.random):
            first += range(index + 1)
            second += [index] * (index + 1)
        return weights[:, first] * weights[:, second] * np.where(np.equal(first, second), 1, 2)

    def _context(
        self, date: int, step: GaussianStep, owners: Array, covariances: Array, gradients: list[Array]
    ) -> list[Array]:
        """Constants that tell unlike assets apart, at yearly rates."""
        xp, layout, rows = self._backend.xp, self.layout, []
        dt = float(self._dynamics.times[date + 1] - self._dynamics.times[date])
        leaders = owners[len(layout.rows) :]
        if "vol" in self._unlike:
            rows.append(self._picked(step.scale, leaders[:DESCRIBED_RANKS]) * dt**-0.5)
        if "drift" in self._unlike:
            rows.append(self._picked(self._moments[date, 0], leaders[: DESCRIBED_RANKS - 1]) / dt)
        if "correlation" in self._unlike:
            rows.append(
                take(self._correlation, leaders[1 : DESCRIBED_RANKS + 1] + leaders[:1] * len(self._correlation))
            )
        if len(layout.baskets) and self._dynamics.exact:
            gradient = gradients[len(layout.crowds)]
            gross, own_variance = xp.abs(gradient).sum(axis=0, keepdims=True), self.picked + len(layout.crowds)
            variance = covariances[(own_variance + 1) * (own_variance + 2) // 2 - 1]
            rows.append(xp.sqrt(xp.maximum(variance, 0) / dt) / gross)
            rows.append(self._moments[date, 0].T @ gradient / (gross * dt))
        return rows

    def realised(self, frame: Frame, stand_in: Array) -> Array:
        """The inputs once the step is made."""
        xp, layout, inputs = self._backend.xp, self.layout, frame.means.copy()
        surprise, first = stand_in - frame.step.mean, len(layout.rows)
        if first:
            inputs[:first] += surprise.take(self._rows, axis=0)
        if layout.ranks:
            inputs[first : self.picked] += layout.side * take(surprise, frame.places)
        for row, gradient in enumerate(frame.gradients, self.picked):
            inputs[row] += xp.sum(gradient * surprise[: self._assets], axis=0)
        return inputs


def _scores(xp: Any, x: Array, offsets: Array, side: float) -> Array:
    return (x - offsets) * side


def _remembered(xp: Any, memory: Array, scales: Array) -> Array:
    return xp.where(scales > 0, xp.log(xp.maximum(memory / xp.maximum(scales, TINY), TINY)), memory)


def _places(xp: Any, rows: Array, length: int, columns: Array) -> Array:
    return rows * length + columns


def _shares(xp: Any, scores: Array, last_ranked: Array, power: float) -> Array:
    return xp.exp(xp.minimum(xp.maximum((scores - last_ranked) * power, FAINTEST), 0.0)) + TINY
