"""The numbers of a contract and of its market that get a slider."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..common import checks
from ..common.display import printable
from ..contracts.bermudan import Bermudan
from ..contracts.note import Note
from ..contracts.terms import Contract, Terms
from ..models import correlation, curves
from ..models.base import Model
from ..models.curves import Curve
from ..risk.unknowns import numbers_of
from ..smiles.surface import Surface

MOST_APART = 3  # assets that each get their own sliders
SPOT_REACH = 0.5  # of a spot, to either side
SHIFT_REACH = 0.1  # of a curve or a surface
DIGITS = 12  # beyond which a sum of decimals has only its rounding
LEAST_STEPS = 100  # of a slider
# The usual range of each of a model's arguments.
RANGES = {
    "vol": (0.0, 1.0),
    "rate": (-0.05, 0.2),
    "dividend": (-0.05, 0.2),
    "v0": (0.0, 0.5),
    "kappa": (0.0, 10.0),
    "theta": (0.0, 0.5),
    "vol_of_vol": (0.0, 2.0),
    "rho": (-1.0, 1.0),
}

Pair = tuple[Contract, Model]


class Dial(NamedTuple):
    """`turn(value, option, model)` gives the pair with that value."""

    start: float
    low: float
    high: float
    turn: Callable[[float, Any, Model], Pair]

    @property
    def decimals(self) -> int:
        """Of one step."""
        return -math.floor(math.log10((self.high - self.low) / LEAST_STEPS))


def dials_of(option: Contract, model: Model, terms: Terms) -> dict[str, Dial]:
    """By their labels. A script's parameter may be called as one of the market's numbers is, and then says so."""
    market = _of_the_market(model)
    own = _of_the_contract(option, model, terms)
    dials = {f"parameter {name}" if name in (*market, "date") else name: dial for name, dial in own.items()} | market
    return {
        name: dial._replace(low=min(dial.low, dial.start), high=max(dial.high, dial.start))
        for name, dial in dials.items()
    }


def turned(pair: Pair, dials: dict[str, Dial], values: dict[str, float]) -> Pair:
    """What no slider has moved stays exactly as the user gave it."""
    for name, dial in dials.items():
        if values[name] != dial.start:
            pair = dial.turn(values[name], *pair)
    return pair


def _of_the_contract(option: Contract, model: Model, terms: Terms) -> dict[str, Dial]:
    dials = {}
    seen: list[Any] = []
    for name, term in numbers_of(option, model).items():
        if isinstance(term.value, float) and not any(term is other for other in seen):
            seen.append(term)
            reach = abs(term.value) or term.size
            ends = max(term.value - reach, term.low), min(term.value + reach, term.high)
            dials[name] = Dial(term.value, *ends, partial(_with_term, name))
    if isinstance(option, Bermudan | Note) and isinstance(option.dates, int | str) and terms.maturity:
        dials["maturity"] = Dial(terms.maturity, 0.0, 2 * terms.maturity, _with_maturity)
    return dials


def _with_term(name: str, value: float, option: Any, model: Model) -> Pair:
    return replace(option, **numbers_of(option, model)[name].arguments(value)), model


def _with_maturity(years: float, option: Any, model: Model) -> Pair:
    return replace(option, maturity=years), model


def _of_the_market(model: Model) -> dict[str, Dial]:
    dials = {}
    for label, assets in _groups(model).items():
        spot = float(np.mean([model.spot[asset] for asset in assets]))
        reach = SPOT_REACH * (abs(spot) or 1)
        dials[f"spot{label}"] = Dial(spot, spot - reach, spot + reach, partial(_with_spots, assets))
    for name in RANGES:
        if hasattr(model, name) and (name != "rate" or name in model.risk_parameters):  # a user's drift holds its own
            groups = _groups(model) if name == "vol" else {"": range(len(checks.listed(getattr(model, name))))}
            for label, assets in groups.items():
                dials |= _of_an_argument(model, name, label, assets)
    if len(model.spot) > 1:
        pairs = model.correlations[np.triu_indices(len(model.spot), 1)]
        mean = round(float(pairs.mean()), DIGITS)
        dials["correlation"] = Dial(mean, -1.0, 1.0, partial(_with_correlation, mean))
    return dials


def _groups(model: Model) -> dict[str, range]:
    """The assets that move together, by what their labels end in."""
    count = len(model.spot)
    if not 1 < count <= MOST_APART:
        return {"": range(count)}
    names = [printable(name) for name in model.names] if model.names else range(1, count + 1)
    return {f" {name}": range(asset, asset + 1) for asset, name in enumerate(names)}


def _with_spots(assets: range, mean: float, option: Any, model: Model) -> Pair:
    """They keep their proportions. A note that is struck today keeps its fixings, or else nothing would change."""
    if isinstance(option, Note) and option.fixings is None:
        with checks.without_doubts():
            option = replace(option, fixings=model.spot)
    spots = np.array(model.spot)
    before = spots[assets].mean()
    spots[assets] = spots[assets] / before * mean if before else spots[assets] + mean
    return option, model.changed(spot=spots.round(DIGITS).tolist())


def _of_an_argument(model: Model, name: str, label: str, assets: range) -> dict[str, Dial]:
    """Numbers move in parallel, and show their mean. A curve or a surface shows its shift. A chain has no vols."""
    entries = [checks.listed(getattr(model, name))[asset] for asset in assets]
    if all(isinstance(entry, float) for entry in entries):
        mean = round(float(np.mean(entries)), DIGITS)
        return {name + label: Dial(mean, *RANGES[name], partial(_with_argument, name, assets, mean))}
    if any(isinstance(entry, Surface) and entry.is_a_chain for entry in entries):
        return {}
    return {f"{name}{label} shift": Dial(0.0, -SHIFT_REACH, SHIFT_REACH, partial(_with_argument, name, assets, 0.0))}


def _with_argument(name: str, assets: range, start: float, value: float, option: Contract, model: Model) -> Pair:
    given = getattr(model, name)
    entries = checks.listed(given)
    for asset in assets:
        entries[asset] = _shifted(entries[asset], value - start, model)
    return option, model.changed(**{name: entries if checks.is_list(given) else entries[0]})


def _shifted(entry: float | Curve | Surface, change: float, model: Model) -> float | Curve | Surface:
    if isinstance(entry, Surface):
        return replace(entry, implied=(entry.grid("implied") + change).tolist())
    if isinstance(entry, Curve):
        return curves.shifted(entry, change, model.calendar)
    return round(entry + change, DIGITS)


def _with_correlation(start: float, value: float, option: Contract, model: Model) -> Pair:
    """All pairs of assets move by as much as their mean."""
    assets = len(model.spot)
    if model.motions == assets and not checks.is_list(vars(model)["correlation"]):
        return option, model.changed(correlation=value)
    moved = model.correlations + (value - start) * correlation.pairs(model.motions, assets)
    return option, model.changed(correlation=moved.round(DIGITS).tolist())
