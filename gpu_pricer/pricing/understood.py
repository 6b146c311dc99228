"""The contract as it was understood, with which every result opens so that a slip shows."""

from typing import Any

import numpy as np

from ..contracts.bermudan import PATH_TERMS, Bermudan
from ..contracts.note import Note
from ..contracts.terms import Contract, Terms
from ..models.base import Model
from ..models.curves import Curve
from ..times import shown

MOST_LISTED = 20  # entries of a list; a longer one is cut, and a larger matrix is given by its size
SHARES = ("rate", "dividend", "vol", "coupon", "barrier", "autocall", "fraction")  # shown as percentages
KINDS = {"BlackScholes": "black-scholes"}


def understood(option: Contract, model: Model, terms: Terms) -> dict[str, Any]:
    """As plain data. The option's times are in years from today."""
    return {"option": _option(option, model, terms), "model": _model(model)}


def _plain(value: Any) -> Any:
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, Curve):
        return {"times": _plain(value.times), value.kind: _plain(value.values)}
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(entry) for name, entry in vars(value).items() if entry is not None}
    if not isinstance(value, tuple | list | np.ndarray):
        return (
            value.item() if isinstance(value, np.generic) else value if isinstance(value, float | int) else str(value)
        )
    if len(value) <= MOST_LISTED:
        return [_plain(entry) for entry in value]
    if isinstance(value[0], tuple):
        return f"a {len(value)} x {len(value)} matrix"
    return _plain(value[0]) if len(set(value)) == 1 else [*_plain(value[:3]), "...", _plain(value[-1])]


def _option(option: Contract, model: Model, terms: Terms) -> dict[str, Any]:
    if isinstance(option, Bermudan) and hasattr(option.payoff, "name") and hasattr(option.payoff, "under"):
        payoff = option.payoff.under(model)
        found = {"payoff": payoff.name} | {name: value for name, value in vars(payoff).items() if name != "names"}
    elif isinstance(option, Note):
        found = {"payoff": "worst-of barrier reverse convertible", "fixings": option.fixings_under(model)}
        found |= {
            name: getattr(option, name) for name in ("notional", "coupon", "barrier", "strike", "autocall", "touched")
        }
    else:
        found = {"payoff": vars(option)["payoff"]}
    if isinstance(option, Bermudan):
        found |= {name: getattr(option, name) for name in PATH_TERMS}
    times = terms.exercise_times
    found |= {
        "maturity": terms.maturity,
        "dates": "american" if terms.is_american else len(times),
        "first_date": times[0],
    }
    if terms.path:
        found |= {"monitoring": len(terms.path.monitoring), "exercised_by": terms.path.exercised_by}
    return {name: _plain(value) for name, value in found.items() if value is not None and value is not False}


def _model(model: Model) -> dict[str, Any]:
    kind = type(model).__name__
    found = {"kind": KINDS.get(kind, kind.lower()), "assets": len(model.spot), "names": model.names}
    found |= {name: getattr(model, name) for name in model.__dataclass_fields__ if name not in (*found, "steps")}
    if model.valuation_date is None and model.day_count == "act/365":
        del found["day_count"]
    if len(model.spot) + len(found.get("extra") or ()) == 1:
        del found["correlation"]
    return {name: _plain(value) for name, value in found.items() if value is not None and value != ()}


def _text(name: str, value: Any) -> str:
    if isinstance(value, dict):
        inner = (
            f"{key} {_text(name if key in ('zero', 'forward', 'implied') else key, each)}"
            for key, each in value.items()
        )
        return "{" + ", ".join(inner) + "}"
    if isinstance(value, list):
        entries = [_text(name, entry) for entry in value]
        return entries[0] if len(set(entries)) == 1 and name != "names" else f"[{', '.join(entries)}]"
    if isinstance(value, float):
        return f"{100 * value:.6g}%" if name in SHARES else shown(value)
    return str(value)


def lines(contract: dict[str, Any]) -> list[list[str]]:
    """The rows "option" and "model" of a printed result."""
    option, model = dict(contract["option"]), dict(contract["model"])
    payoff, dates, first, last = (option.pop(name) for name in ("payoff", "dates", "first_date", "maturity"))
    when = "at any time" if dates == "american" else f"{dates:,} dates"
    span = f"{when} from t = {first:.4g} to {last:.4g} years" if first < last else f"one date, at t = {last:.4g} years"
    assets = model.pop("assets")
    heads = [payoff], [model.pop("kind"), f"{assets:,} {'asset' if assets == 1 else 'assets'}"]
    texts = [
        ", ".join([*head, *(f"{name} {_text(name, value)}" for name, value in rest.items())])
        for head, rest in zip(heads, (option, model), strict=True)
    ]
    return [["option", f"{texts[0]}; {span}"], ["model", texts[1]]]
