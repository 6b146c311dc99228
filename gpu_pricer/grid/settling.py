"""The values just before a moment, from those just after it.

A sum over the points misses a jump that lies between two of them at first order in the spacing, and a kink at second
order, by an amount that changes wildly with the lattice. So the points beside either get a local mean instead.
"""

import numpy as np

from .factors import Moment
from .lattice import Lattice
from .rules import NO_OFFER, Rules

ROUGH = 0.1  # an amount is rough where its slopes on the two sides differ by this share of their sizes
ROUNDING = 1e-9


def settled(lattice: Lattice, rules: Rules, moment: Moment, after: np.ndarray) -> np.ndarray:
    count = rules.memories_before(moment.time)
    acts = rules.acts_at(moment.time)
    if not (acts or moment.may_exercise):
        return after
    prices = lattice.prices(moment.centre)
    memories = np.repeat(np.arange(count), lattice.size)
    outcome = rules.outcome(moment, np.tile(prices, count) if count > 1 else prices, memories)
    paid, successor, offer = (each.reshape(count, *lattice.shape) for each in outcome)
    held = after
    if acts:
        after = np.concatenate([after, np.zeros((1, *lattice.shape))])  # the last row is of a contract that has ended
        held = np.take_along_axis(after, successor, axis=0)
    values = paid + np.maximum(held, offer)
    is_rough = np.zeros(values.shape, bool)
    if rules.may_jump or moment.time == lattice.factors.terms.maturity:
        is_rough = _is_rough(offer) & _with_neighbours(offer > held)
    if acts:
        is_rough |= _is_rough(paid) | _differs_from_a_neighbour(successor)
    if is_rough.any():
        rough = np.nonzero(is_rough)
        # That mean also blurs what is smooth, by a twelfth of the second differences.
        values[rough] = _means(lattice, rules, moment, after, rough) - _second_differences(values, rough) / 12
    if len(lattice.shape) == 1:  # in the plane a boundary passes many points, whose errors cancel
        _mend_the_boundary(values, offer - held, is_rough)
    return values


def _sides(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of the first and of the second of all neighbouring pairs."""
    before = (slice(None),) * axis
    return values[(*before, slice(-1))], values[(*before, slice(1, None))]


def _differs_from_a_neighbour(values: np.ndarray) -> np.ndarray:
    marks = np.zeros(values.shape, bool)
    for axis in range(1, values.ndim):
        differs = np.not_equal(*_sides(values, axis))
        for side in _sides(marks, axis):
            side |= differs
    return marks


def _with_neighbours(marks: np.ndarray) -> np.ndarray:
    return marks | _differs_from_a_neighbour(marks)


def _is_rough(amounts: np.ndarray) -> np.ndarray:
    marks = np.zeros(amounts.shape, bool)
    for axis in range(1, amounts.ndim):
        left, right = _sides(np.subtract(*_sides(amounts, axis)), axis)
        inner = (slice(None),) * axis + (slice(1, -1),)
        marks[inner] |= abs(left - right) > ROUGH * abs(left + right) + ROUNDING * abs(amounts[inner])
    return marks


def _second_differences(values: np.ndarray, rough: tuple[np.ndarray, ...]) -> np.ndarray:
    """Summed over the axes."""
    total = -2.0 * (values.ndim - 1) * values[rough]
    for axis in range(1, values.ndim):
        for step in (-1, 1):
            moved = np.clip(rough[axis] + step, 0, values.shape[axis] - 1)
            total += values[(*rough[:axis], moved, *rough[axis + 1 :])]
    return total


def _means(
    lattice: Lattice, rules: Rules, moment: Moment, after: np.ndarray, rough: tuple[np.ndarray, ...]
) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    memories, *points = rough
    offsets = lattice.offsets
    places = (np.array(points)[:, :, None] + offsets[:, None]).reshape(len(points), -1)
    found = rules.outcome(moment, lattice.prices(moment.centre, places), memories.repeat(offsets.shape[1]))
    held = map_coordinates(after, [found.successor % len(after), *places], order=1, mode="nearest")
    return (found.paid + np.maximum(held, found.offer)).reshape(len(memories), -1).mean(axis=1)


def _mend_the_boundary(values: np.ndarray, gains: np.ndarray, is_rough: np.ndarray) -> None:
    """On one axis, add what a sum misses of each kink where the gain of exercise passes 0 (Euler and Maclaurin)."""
    memories, points = np.nonzero(np.not_equal(*_sides(gains > 0, 1)) & ~np.logical_or(*_sides(is_rough, 1)))
    left, right = gains[memories, points], gains[memories, points + 1]
    share = left / (left - right)
    missed = np.where(np.minimum(left, right) > NO_OFFER / 2, abs(left - right) * (share**2 - share + 1 / 6) / 2, 0)
    values[memories, points] += (1 - share) * missed
    values[memories, points + 1] += share * missed
