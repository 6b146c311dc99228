"""`ladder`: one contract as its spots, its vols, its correlations or the time move."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import times
from ..common import checks, labels
from ..contracts.aged import Aged
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..models.heston import Heston
from ..problems.problem import terms_of
from .compare import MOST_SCENARIOS, Pair, compared, naming, request_of, warned
from .comparison import Comparison

OVER = ("spot", "vol", "correlation", "time")
# The default ladders: the count of moves to each side and the largest, or the count of times.
SPOT_MOVES, VOL_MOVES, CORRELATION_MOVES, TIMES = (10, 0.2), (5, 0.05), (4, 0.2), 10
MOST_SPOT_MOVE = 9.0
MOST_VOL_MOVE = 1.0


def ladder(
    option: Contract,
    model: Model,
    over: str = "spot",
    moves: Sequence[Any] | None = None,
    *,
    asset: str | int | None = None,
    eps: float | None = None,
    **settings: Any,
) -> Comparison:
    """The contract's price and its change for each of some moves of the market, by `compare`.

    Each move holds what the Greeks hold: today's fixings, a local vol, and the dates of curves and dividends.

    Args:
        option: The contract.
        model: The model, before any move.
        over: "spot" moves the spots by shares of themselves. "vol" and "correlation" add to all of those. "time" goes
            to later days, with the events on the way on today's spots; what they pay stays in the price.
        moves: Numbers or percentages, such as -0.1 or "-10%"; for "time", years, tenors or dates. By default, up to 20%
            of the spots, 5 points of vol, 20 of correlation, or tenths of the life.
        asset: The only one whose spot or vol moves, by its name or its place from 0.
        eps: As for `compare`, as are any further `settings`.

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%")
        >>> ladder = gp.ladder(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.25), "spot", ["-20%", 0], seed=1)
        >>> [round(price) for price in ladder["price"]]
        [91, 102]
    """
    request = request_of(settings)
    own = Pair(option, model, terms_of(option, model))
    over = checks.choice("over", over, OVER)
    if asset is not None and over not in ("spot", "vol"):
        raise InputError(f"asset has no part in a ladder over {over}, which moves all assets")
    is_moved = np.zeros(len(model.spot))
    is_moved[labels.chosen("the ladder", "moves", labels.checked_asset(asset), len(model.spot), model.names)] = 1
    _check_that_it_moves(own, over)
    if over == "spot" and own.terms.payoff is None and own.terms.maturity:
        option = Aged(option, model, 0.0)
    pairs = {}
    for move in _usual_moves(own, over, is_moved) if moves is None else _checked_moves(moves, model, over):
        with naming(f"the move {move:g} of the {over}"):
            moved = Aged(option, model, move) if over == "time" else option, _moved(own, over, move, is_moved)
            with checks.without_doubts():
                pairs[move] = Pair(*moved, terms_of(*moved)) if move else own
    return warned(replace(compared(request, own, pairs, eps), over=over, asset=asset))


def _check_that_it_moves(own: Pair, over: str) -> None:
    model = own.model
    if over == "vol" and not ("vol" in model.risk_parameters or model.vol_in_the_state):
        raise InputError("a gp.Diffusion has no vol of its own to move; give gp.compare one with another diffusion")
    if over == "correlation" and len(model.spot) == 1:
        raise InputError("a ladder over the correlation needs several assets")
    if over == "time" and not own.terms.maturity:
        raise InputError("this is the contract's last day, so a ladder over time has nowhere to go")


def _usual_moves(own: Pair, over: str, is_moved: np.ndarray) -> list[float]:
    """Without those that the market has no room for."""
    if over == "time":
        return (own.terms.maturity * np.arange(TIMES) / TIMES).tolist()
    count, largest = {"spot": SPOT_MOVES, "vol": VOL_MOVES, "correlation": CORRELATION_MOVES}[over]
    moves = (largest * np.arange(-count, count + 1) / count).round(12).tolist()
    if over == "vol":
        return [move for move in moves if move > -own.model.least_vols[is_moved > 0].min() or not move]
    if over == "correlation":
        return [move for move in moves if own.model.has_room_for_correlations(move)]
    return moves


def _checked_moves(moves: Any, model: Model, over: str) -> list[float]:
    given = checks.listed(moves)
    checks.count("the number of moves", len(given), 1, MOST_SCENARIOS)
    found = []
    for place, move in enumerate(given):
        field = f"moves[{place}]"
        if over == "time":
            found.append(checks.number(field, model.calendar.years(field, times.checked(field, move, low=0)), 0))
            continue
        share = checks.percentage(move)
        found.append(checks.number(field, move if share is None else share))
        low, high = (-1, MOST_SPOT_MOVE) if over == "spot" else (-MOST_VOL_MOVE, MOST_VOL_MOVE)
        if over != "correlation" and not low < found[-1] <= high:
            raise InputError(f'{field} is {found[-1]:g}, but it is a move of the {over}, such as -0.05 or "-5%"')
    if len(set(found)) < len(found):
        raise InputError(f"moves has one of its entries twice: {checks.show(given)}")
    return found


def _moved(own: Pair, over: str, move: float, is_moved: np.ndarray) -> Model:
    model = own.model
    if not move:
        return model
    if over == "spot":
        return model.with_spots((model.spot * (1 + move * is_moved)).tolist())
    if over == "correlation":
        return model.with_correlations_moved(move)
    if over == "time":
        if move > own.terms.maturity + times.SAME_TIME:
            raise InputError(f"the contract ends before that, at t = {own.terms.maturity:g}")
        return model.later(move)
    if (least := model.least_vols[is_moved > 0].min()) + move < 0 or (model.quotes and math.isclose(least, -move)):
        raise InputError(f"the least vol is only {least:g}")
    if isinstance(model, Heston):
        return model.changed(v0=((model.least_vols + move * is_moved) ** 2).tolist())
    return model.shifted(vol=move * is_moved)
