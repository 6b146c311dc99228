"""The contract as it was understood, with which every result opens so that a slip shows."""

from dataclasses import fields
from typing import Any

import numpy as np

from ..common import checks
from ..contracts.aged import Aged
from ..contracts.bermudan import PATH_TERMS, Bermudan
from ..contracts.note import Note
from ..contracts.script.script import Script
from ..contracts.terms import Contract, Terms
from ..contracts.timetable import CONTINUOUS
from ..models.base import Model
from ..models.curves import Curve
from ..smiles.surface import Surface
from ..times import shown

MOST_LISTED = 20  # entries of a list; a longer one is cut, and a larger matrix is given by its size
# These are shown as percentages.
SHARES = (
    *("rate", "dividend", "vol", "fx_vol", "fraction"),
    *("coupon", "barrier", "autocall", "coupon_barrier", "credit_spread"),
)
NOTE_TERMS = (
    *("notional", "coupon", "coupon_barrier", "memory", "barrier", "strike", "autocall", "first_call", "touched"),
    *("calendar", "day_count"),
)
MOST_EVENT_LINES = 80
KINDS = {"BlackScholes": "black-scholes", "LocalVol": "local-vol"}


def understood(option: Contract, model: Model, terms: Terms) -> dict[str, Any]:
    """As plain data. The option's times are in years from today."""
    if isinstance(option, Aged):
        return understood(option.option, model, terms)
    return {"option": _option(option, model, terms), "model": _model(model)}


def _plain(value: Any) -> Any:
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, Surface):
        return repr(value)
    if isinstance(value, Curve):
        return {"times": _plain(value.times), value.kind: _plain(value.values)}
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(entry) for name, entry in vars(value).items() if entry is not None}
    if not isinstance(value, tuple | list | np.ndarray):
        return (
            value.item() if isinstance(value, np.generic) else value if isinstance(value, float | int) else str(value)
        )
    if len(value) <= MOST_LISTED:
        return [_plain(entry) for entry in value]
    if isinstance(value[0], tuple | dict):
        return f"a {len(value)} x {len(value[0])} matrix"
    return _plain(value[0]) if len(set(value)) == 1 else [*_plain(value[:3]), "...", _plain(value[-1])]


def _option(option: Contract, model: Model, terms: Terms) -> dict[str, Any]:
    if isinstance(option, Bermudan) and hasattr(option.payoff, "name") and hasattr(option.payoff, "under"):
        payoff = option.payoff.under(model)
        found = {"payoff": payoff.name} | {name: value for name, value in vars(payoff).items() if name != "names"}
    elif isinstance(option, Note):
        found = {"payoff": "worst-of barrier reverse convertible", "fixings": option.fixings_under(model)}
        found |= {name: getattr(option, name) for name in NOTE_TERMS}
        found |= {name: getattr(option, name) or None for name in ("missed_coupons", "payment_lag", "credit_spread")}
    elif isinstance(option, Script):
        found = {"payoff": "script", "parameters": option.parameters or None, "state": option.state or None}
    else:
        found = {"payoff": vars(option)["payoff"]}
    if isinstance(option, Bermudan):
        found |= {name: getattr(option, name) for name in PATH_TERMS} | {"rebate": option.rebate or None}
    times = terms.exercise_times
    found |= {
        "maturity": terms.maturity,
        "dates": "american" if terms.is_american else len(times),
        "first_date": times[0],
    }
    if terms.payoff is None and not isinstance(option, Script):
        found["monitoring"] = _monitoring(option, model)
    if terms.payoff is None:
        found["exercised_by"] = terms.program.exercised_by
    plain = {name: _plain(value) for name, value in found.items() if value is not None and value is not False}
    return plain | {"events": _events(option, model)} if isinstance(option, Script) else plain


def _monitoring(option: Any, model: Model) -> int | str:
    """How many times are after today."""
    if option.monitoring == CONTINUOUS:
        return CONTINUOUS
    dates = option.timetable.monitoring_dates(model.calendar, getattr(option, "calendar", None))
    return int((dates.years > 0).sum())


def _events(script: Script, model: Model) -> list[dict[str, Any]]:
    """With the dates that are not past, their values, and the text as it was read."""
    events = []
    for event, source in zip(script.events, script.sources(), strict=True):
        dates = event.dates_under(source.event, model)
        to_come = dates.years >= 0
        values = {name: column[len(column) - to_come.sum() :] for name, column in event.values.items()}
        counts = {"count": int(to_come.sum()), "past": int((~to_come).sum())}
        listed = {"dates": _plain(dates.only(to_come).known), "values": _plain(values)}
        events.append(counts | listed | {"do": source.understood()})
    return events


def _model(model: Model) -> dict[str, Any]:
    kind = type(model).__name__
    found = {"kind": KINDS.get(kind, kind.lower()), "assets": len(model.spot), "names": model.names}
    found |= {each.name: getattr(model, each.name) for each in fields(model) if each.name not in (*found, "steps")}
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
    """The rows of the option, of any events and of the model in a printed result."""
    option, model = dict(contract["option"]), dict(contract["model"])
    payoff, dates, first, last = (option.pop(name) for name in ("payoff", "dates", "first_date", "maturity"))
    when = "at any time" if dates == "american" else f"{dates:,} dates"
    span = f"{when} from t = {first:.4g} to {last:.4g} years" if first < last else f"one date, at t = {last:.4g} years"
    assets = model.pop("assets")
    events = option.pop("events", ())
    option |= {name: _named(option[name]) for name in ("parameters", "state") if name in option}
    heads = [payoff], [model.pop("kind"), f"{assets:,} {'asset' if assets == 1 else 'assets'}"]
    texts = [
        ", ".join([*head, *(f"{name} {_text(name, value)}" for name, value in rest.items())])
        for head, rest in zip(heads, (option, model), strict=True)
    ]
    of_events = [row for number, event in enumerate(events, 1) for row in _event_lines(number, event)]
    if len(of_events) > MOST_EVENT_LINES:
        of_events[MOST_EVENT_LINES:] = [["", f"... and {len(of_events) - MOST_EVENT_LINES:,} more lines"]]
    return [["option", f"{texts[0]}; {span}"], *of_events, ["model", texts[1]]]


def _named(table: dict[str, Any]) -> str:
    """Numbers under a user's own names, which say nothing of how to show them."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return _named(value)
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else _text("", value)

    return "{" + ", ".join(f"{name} {text(value)}" for name, value in table.items()) + "}"


def _event_lines(number: int, event: dict[str, Any]) -> list[list[str]]:
    dates = [f"t = {time:.4g}" if isinstance(time, float) else time for time in checks.listed(event["dates"])]
    when = f"{event['count']:,} dates from {dates[0]} to {dates[-1]}" if len(dates) > 1 else "".join(dates)
    parts = [when, f"{event['past']:,} past" * bool(event["past"]), _named(event["values"]) * bool(event["values"])]
    lines = event["do"].split("\n") if event["count"] else []
    return [[f"event {number}", ", ".join(filter(None, parts))], *(["", f"  {line}"] for line in lines)]
