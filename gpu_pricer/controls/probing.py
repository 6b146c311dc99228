"""A contract's cap, jumps, symmetry and kinds of memory, judged from its values on some paths.

This serves only a Python function that could not be traced. Of any other contract they are read from the program.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.specs import Array
from ..contracts.features import pay
from ..contracts.path_state import RUNNING
from ..contracts.terms import Terms
from ..models.dynamics import Dynamics
from ..programs.interpreter import Interpreter
from ..programs.program import Program
from .learned.layouts import Dependence, choose_layout, has_log_prices, plain_layout
from .learned.structure import MOST_JUMPS, Structure, within_reach

MOST_PATHS, FEWEST_PATHS, MOST_VALUES = 2048, 64, 2**22
FEWEST_AT_A_CAP = 10  # paths that must tie at the top
BUMPS = (1e-3, 0.1)  # of a price; the second is for payoffs that only jump
PROBED_PRICES = 2**23
SCANNED_PRICES, ZOOMS = 1001, 3
STEEPER, LEAST_SHARE = 20, 0.02  # a jump is that much steeper than its neighbours, and that share of the payoff's range

Pay = Callable[[np.ndarray], np.ndarray]  # of (paths, assets) prices on the host


def paths(rows: int) -> int:
    """How many to probe on, for states of so many rows."""
    return max(min(MOST_PATHS, MOST_VALUES // rows), FEWEST_PATHS)


def cap(payoffs: np.ndarray) -> float | None:
    """The payoff's largest value, if many paths tie at it."""
    top = payoffs.max()
    return float(top) if top > 0 and np.count_nonzero(payoffs >= top * (1 - 1e-9)) >= FEWEST_AT_A_CAP else None


def structure(terms: Terms, dynamics: Dynamics, states: Array) -> Structure:
    """From some states at maturity."""
    backend = dynamics.backend
    program = terms.program
    paid = partial(pay, backend, terms.payoff or partial(_last_offer, program, Interpreter(program, backend.caller)))
    prices = backend.to_host(dynamics.prices(states))
    layout = plain_layout(dynamics)
    if dynamics.assets > 2:
        layout = choose_layout(_dependence(paid, dynamics, prices[np.isfinite(prices).all(axis=1)]), dynamics)
    states = backend.to_host(states)
    memory = states[len(dynamics.start) :][: len(program.memory)]
    is_positive = (memory > 0).all(axis=1) & (np.array(program.memory) > 0)
    flags = np.array([np.unique(numbers[states[RUNNING] > 0]).tolist() == [0, 1] for numbers in memory], bool)
    layout = replace(layout, memory=np.where(is_positive, dynamics.unit, 0.0))
    return Structure(layout, partial(_levels, paid, dynamics), flags)


def _last_offer(program: Program, interpreter: Interpreter, prices: Array) -> Array:
    """If nothing happens before maturity."""
    offer = program.offer_at(program.maturity)
    inputs = interpreter.inputs(program.maturity, prices.T, prices.T)
    assert offer is not None
    holdings = interpreter.holdings(np.asarray(program.memory, like=prices)[:, None] + 0 * prices[:, 0])
    interpreter.perform(offer, inputs, holdings)
    holdings.running = True
    return interpreter.offered(offer, inputs, holdings)[0] + 0 * prices[:, 0]


def _dependence(paid: Pay, dynamics: Dynamics, prices: np.ndarray) -> Dependence:
    prices = prices[paid(prices) > 0][: max(min(256, PROBED_PRICES // dynamics.assets**2), 2)]
    slopes, prices = _slopes(paid, prices)
    scales = _scales(paid, prices, np.array(dynamics.model.spot), has_log_prices(dynamics))
    order = np.argsort(-prices / (1 if scales is None else scales), axis=1)
    return Dependence(slopes, slopes * prices, scales, np.take_along_axis(np.abs(slopes), order, axis=1).sum(axis=0))


def _slopes(paid: Pay, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(paths, assets) slopes of the payoff, and their prices, for the paths that have any."""
    for bump in BUMPS:
        slopes = np.zeros_like(prices)
        moved = prices.copy()
        sizes = bump * np.abs(prices) + 1e-9
        for asset in range(prices.shape[1] if len(prices) else 0):
            for sign in (1, -1):
                moved[:, asset] = prices[:, asset] + sign * sizes[:, asset]
                slopes[:, asset] += sign * paid(moved) / sizes[:, asset]
            moved[:, asset] = prices[:, asset]
        if (sloped := slopes.any(axis=1)).sum() > len(prices) / 8:
            break
    return slopes[sloped], prices[sloped]


def _scales(paid: Pay, prices: np.ndarray, spots: np.ndarray, logs: bool) -> np.ndarray | None:
    """Over which the payoff treats all prices alike: 1, or the spots. None if neither does."""
    for scale in (np.ones_like(spots), spots / spots.max()) if logs else (np.ones_like(spots),):
        orders = np.roll(np.arange(len(spots)), 1), [1, 0, *range(2, len(spots))]  # these two generate every order
        if all(np.allclose(paid((prices / scale)[:, order] * scale), paid(prices), rtol=1e-9) for order in orders):
            return scale
    return None


def _levels(paid: Pay, dynamics: Dynamics, asset: int) -> list[float]:
    """A level that moves with the other prices is no jump in this one alone."""
    spots = np.array(dynamics.model.spot)
    prices = within_reach(dynamics, asset, SCANNED_PRICES)
    first, second = (_scan(paid, spots * factor, asset, prices) for factor in (1.0, 1.03))
    return [price for price in first if np.isclose(price, second, rtol=1e-5).any()]


def _scan(paid: Pay, others: np.ndarray, asset: int, prices: np.ndarray) -> list[float]:
    def steps(prices: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(paid(np.where(np.arange(len(others)) == asset, prices[:, None], others))))

    sizes = steps(prices)
    found = []
    neighbours = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
    for place in np.argsort(-sizes, kind="stable")[:MOST_JUMPS]:
        if sizes[place] > max(STEEPER * neighbours[place], LEAST_SHARE * sizes.sum()):
            ends = prices[place : place + 2]
            for _ in range(ZOOMS):
                closer = np.linspace(ends[0], ends[1], 33)
                ends = closer[np.argmax(steps(closer)) :][:2]
            found.append(float(ends.mean()))
    return found
