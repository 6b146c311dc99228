"""What the networks must know of a contract, read from its program: their inputs, its jumps, and its flags."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.dynamics import Dynamics
from ...programs import reading
from ...programs.profiles import BASKET, RANKED, Use
from ...programs.program import Program, Variable
from .inputs import Layout
from .layouts import Dependence, choose_layout, has_log_prices, plain_layout

MOST_JUMPS, JUMPING_RANKS = 2, 3  # of one price; and the leaders that each get a pair of sharp units for one
REACH = 4  # in usual moves of a price: paths do not come near a jump that is further from the spot
MOST_LEADING_ASSETS = 64  # that stand for all, among the slopes of a best or a worst price
SPREAD_OF_PRICES = 0.3  # a usual difference between the logarithms of two prices


class Jump(NamedTuple):
    """Where the value jumps as one input passes a level, as at a barrier. A fit would not find so sharp an edge."""

    input: int
    level: float


class Structure(NamedTuple):
    """`levels(asset)` gives the prices of its jumps, the most important first. `flags` marks numbers of the memory."""

    layout: Layout
    levels: Callable[[int], Sequence[float]]
    flags: np.ndarray

    def jumps(self, dynamics: Dynamics) -> list[Jump]:
        """Of the inputs that are single prices."""
        layout = self.layout
        found = []
        for index, row in enumerate(layout.rows.tolist()):
            found += [Jump(index, level) for level in (self._measured(dynamics, row) if row < dynamics.assets else ())]
        for level in self._measured(dynamics, 0) if layout.ranks else ():
            score = layout.side * (level - layout.offsets[0])
            found += [Jump(len(layout.rows) + rank, score) for rank in range(min(layout.ranks, JUMPING_RANKS))]
        return found

    def _measured(self, dynamics: Dynamics, asset: int) -> list[float]:
        """As the Gaussian stand-in measures them."""
        low, high = sorted(within_reach(dynamics, asset, 2))
        levels = np.array([level for level in self.levels(asset) if low < level < high][:MOST_JUMPS]) / dynamics.unit
        return (np.log(levels) if dynamics.logarithmic_rows[asset] else levels).tolist()


def within_reach(dynamics: Dynamics, asset: int, points: int) -> np.ndarray:
    """Prices of an asset, evenly spread in their logarithms."""
    return dynamics.model.spot[asset] * np.exp(np.linspace(-REACH, REACH, points) * min(max(dynamics.move, 0.01), 1))


def read_structure(program: Program, dynamics: Dynamics) -> Structure:
    def numbers_of(variables: set[Variable]) -> np.ndarray:
        return np.array([each in variables for each in program.variables for _ in range(each.size or 1)], bool)

    uses = reading.uses_of_the_prices(program)
    layout = plain_layout(dynamics) if dynamics.assets <= 2 else choose_layout(_dependence(uses, dynamics), dynamics)
    # The networks compare a positive number, which is most likely a price, with the logarithms of prices.
    is_positive = numbers_of(reading.positive_variables(program)) & has_log_prices(dynamics)
    layout = replace(layout, memory=np.where(is_positive, dynamics.unit, 0.0))
    return Structure(layout, partial(reading.jumps, uses), numbers_of(reading.flags_of_running_paths(program)))


def _dependence(uses: Sequence[Use], dynamics: Dynamics) -> Dependence:
    """A sum has one slope in the prices or in their logarithms, and many in the other. A rank has one an asset."""
    assets = dynamics.assets
    spots = np.array(dynamics.model.spot)
    dice = np.random.Generator(np.random.Philox(0))
    by_rank = np.zeros(assets)
    slopes, log_slopes = [np.zeros((0, assets))], [np.zeros((0, assets))]
    for underlying in dict.fromkeys(use.profile.underlying for use in uses):
        is_whole_rank = underlying.kind == RANKED and len(underlying.weights) == assets
        by_rank += np.arange(assets)[::-1] == underlying.rank if is_whole_rank else 1 / assets
        if underlying.kind == RANKED or len(underlying.weights) == 1:
            leaders = [asset for asset, _ in underlying.weights[:MOST_LEADING_ASSETS]]
            slopes.append(np.equal.outer(leaders, np.arange(assets)) * 1.0)
            log_slopes.append(slopes[-1])
            continue
        weights = underlying.all_weights(assets) * np.ones((MOST_LEADING_ASSETS, 1))
        prices = np.where(spots, spots, 1) * np.exp(SPREAD_OF_PRICES * dice.standard_normal(weights.shape))
        slopes.append(weights if underlying.kind == BASKET else weights / prices)
        log_slopes.append(weights * prices if underlying.kind == BASKET else weights)
    candidates = [np.ones(assets)]
    if has_log_prices(dynamics):
        ranked = [use.profile.underlying for use in uses if use.profile.underlying.kind == RANKED]
        candidates += [spots, *(1 / each.all_weights(assets) for each in ranked[:1] if len(each.weights) == assets)]
    scales = next((each / each.max() for each in candidates if _treats_alike(uses, each)), None)
    return Dependence(np.concatenate(slopes), np.concatenate(log_slopes), scales, by_rank)


def _treats_alike(uses: Sequence[Use], scales: np.ndarray) -> bool:
    """Whether swapping two prices, each over its scale, would change nothing."""
    of_each_asset: dict[object, dict[int, np.ndarray]] = defaultdict(dict)
    for (underlying, curve), by in uses:
        if len(underlying.weights) == 1:
            ((asset, power),) = underlying.weights
            scale = scales[asset] if underlying.kind == BASKET else 1.0
            lines = [number for line in curve.lines for number in (line.slope * scale, line.intercept)]
            lines += [knot / scale for knot in curve.knots]
            of_each_asset[by, underlying.kind, power, len(lines)][asset] = np.array(lines)
            continue
        weights = underlying.all_weights(len(scales)) * (scales if underlying.kind in (BASKET, RANKED) else 1)
        if not np.allclose(weights, weights[0], rtol=1e-9, atol=0):
            return False
    groups = (list(group.values()) for group in of_each_asset.values())
    return all(len(group) == len(scales) and np.allclose(group, group[0], rtol=1e-9, atol=0) for group in groups)
