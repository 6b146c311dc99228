"""The numbers of a contract and of a model that can be solved for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backends.specs import LINEAR
from ..common import checks
from ..contracts.barriers import Barrier
from ..contracts.bermudan import Bermudan
from ..contracts.note import LARGEST_SHARE, Note
from ..contracts.payoffs import Payoff
from ..contracts.script.script import Script
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..models.black_scholes import BlackScholes

FARTHEST = 1000  # times its size: how far a number with no limits of its own is sought
LARGEST_VOL, WIDEST = 3.2, 3.5  # and vol * sqrt(years): beyond it prices hardly change, and are hard to compute
LEAST_STRIKE = 0.01  # of a note


class Unknown(NamedTuple):
    """`at` gives the contract and the model for a value. A search sets out from `start`; `size` is a large move."""

    name: str
    at: Callable[[float], tuple[Contract, Model]]
    start: float
    size: float
    low: float
    high: float


class Term(NamedTuple):
    """Of a contract: its value, the arguments that give it another, its limits, and its size if it is 0."""

    value: Any
    arguments: Callable[[float], dict[str, Any]]
    low: float
    high: float
    size: float


def unknown_of(option: Contract, model: Model, given: Any, between: Any, maturity: float) -> Unknown:
    """By its name, or from a function that makes the contract."""
    if not callable(given):
        found = _named(option, model, given, maturity)
    elif between is None:
        raise InputError("between is missing; a function does not tell which values it takes")
    else:
        found = Unknown("the unknown", lambda value: (given(value), model), math.nan, math.inf, -math.inf, math.inf)
    if between is None:
        return found
    ends = checks.vector("between", between)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"between must be the least and the largest value to try, not {checks.show(between)}")
    low, high = ends
    start = found.start if low <= found.start <= high else (low + high) / 2
    return found._replace(start=start, size=min(found.size, high - low), low=low, high=high)


def _named(option: Any, model: Model, name: Any, maturity: float) -> Unknown:
    terms = numbers_of(option, model)
    has_pairs = len(model.spot) == model.motions > 1
    name = checks.choice("the term", name, list(dict.fromkeys([*terms, "vol", *["correlation"] * has_pairs])))
    if name not in terms:
        return vol_of(option, model, maturity) if name == "vol" else _correlation_of(option, model)
    start, arguments, low, high, size = terms[name]
    if not isinstance(start, float):
        raise InputError(f"{name} is {checks.show(start)}, and only one number can be solved for")

    def at(value: float) -> tuple[Contract, Model]:
        return replace(option, **arguments(value)), model

    return Unknown(name, at, start, abs(start) or size, min(low, start), max(high, start))


def vol_of(option: Contract, model: Model, maturity: float) -> Unknown:
    if not isinstance(model, BlackScholes):
        raise InputError(f"an implied vol needs a gp.BlackScholes, whose vol it replaces, not a {type(model).__name__}")
    top = min(WIDEST / math.sqrt(maturity or 1), LARGEST_VOL)
    start = min(float(model.between(0, maturity).vol.mean()), top)
    return Unknown("vol", lambda value: (option, model.changed(vol=value)), start, max(start, 0.1), 0.0, top)


def _correlation_of(option: Contract, model: Model) -> Unknown:
    mean = float(model.correlations[np.triu_indices(model.motions, 1)].mean())
    lowest = -1 / (model.motions - 1)
    return Unknown("correlation", lambda value: (option, model.changed(correlation=value)), mean, 1.0, lowest, 1.0)


def numbers_of(option: Contract, model: Model) -> dict[str, Term]:
    """The contract's own. One may have two names."""
    if isinstance(option, Script):
        return {name: _of_a_script(option, name) for name in option.parameters}
    if isinstance(option, Note):
        return _of_a_note(option)
    return _of_an_option(option, model) if isinstance(option, Bermudan) else {}


def _argument(name: str, value: float) -> dict[str, float]:
    return {name: value}


def _of_a_script(script: Script, name: str) -> Term:
    value = script.parameters[name]
    reach = FARTHEST * (abs(value) if isinstance(value, float) and value else 1.0)
    return Term(value, lambda other: {"parameters": script.parameters | {name: other}}, -reach, reach, 1.0)


def _of_a_note(note: Note) -> dict[str, Term]:
    sizes = {
        "coupon": (0, 1, 0.1),
        "barrier": (0, note.strike, 1),
        "strike": (LEAST_STRIKE, LARGEST_SHARE, 1),
        "coupon_barrier": (0, LARGEST_SHARE, 1),
        "autocall": (0, LARGEST_SHARE, 1),
        "credit_spread": (-0.5, 0.5, 0.05),
    }
    values = {name: value for name in sizes if (value := getattr(note, name)) is not None}
    return {name: Term(value, partial(_argument, name), *sizes[name]) for name, value in values.items()}


def _of_an_option(option: Bermudan, model: Model) -> dict[str, Term]:
    payoff = option.payoff
    spot = max(map(abs, model.spot)) or 1.0
    most = FARTHEST * spot
    found = {}
    if "strike" in getattr(payoff, "__dataclass_fields__", ()):
        least = -most if isinstance(payoff, Payoff) and payoff.shape == LINEAR and len(model.spot) > 1 else 0
        found["strike"] = Term(
            payoff.strike, lambda value: {"payoff": replace(payoff, strike=value)}, least, most, spot
        )

    def moved(field: str, side: str, level: float) -> dict[str, Barrier]:
        return {field: replace(getattr(option, field), **{side: level})}

    barriers = {field: getattr(option, field) for field in ("knock_out", "knock_in") if getattr(option, field)}
    levels = [(field, side) for field, each in barriers.items() for side in vars(each) if vars(each)[side] is not None]
    for field, side in levels:
        term = Term(getattr(barriers[field], side), partial(moved, field, side), 0, most, spot)
        found |= dict.fromkeys([field, "barrier"] if len(levels) == 1 else [f"{field}.{side}"], term)
    if levels:
        found["rebate"] = Term(option.rebate, partial(_argument, "rebate"), 0, most, spot / 10)
    return found
