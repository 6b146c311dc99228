"""From a table's rows, whose columns are the keys of a contract file, to contracts."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from ..common import checks
from ..contracts.note import Note
from ..contracts.script.script import Script
from ..contracts.terms import Contract
from ..errors import InputError
from ..files import descriptions, spelling
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..models.heston import Heston
from . import cells

MODEL_KEYS = {"kind", *descriptions.keys_of(BlackScholes), *descriptions.keys_of(Heston)}
NOTE_KEYS = {*descriptions.keys_of(Note), "coupon_day_count"} - {"names"}  # a column day_count is the model's
KEYS = {*MODEL_KEYS, *NOTE_KEYS, *descriptions.OPTION_KEYS, "script", "eps"}
# A book of options often has columns of its own with these names, which only notes read.
PASSED_BY_OPTIONS = ("notional", "calendar", "payment_lag", "credit_spread", "memory", "first_call")
LIKE_A_KEY = 0.85  # a column whose name is this similar to a key's is probably misspelt


def key_of(column: Any) -> str | None:
    """None for a column that only passes through."""
    key = spelling.key(column) if isinstance(column, str) else None
    return key if key in KEYS else None


def check_columns(columns: Sequence[Any]) -> None:
    keys = spelling.unique((key, column) for column in columns if (key := key_of(column)))
    for column in (column for column in columns if isinstance(column, str) and not key_of(column)):
        for near in difflib.get_close_matches(spelling.key(column[:100]), KEYS - {"names", *keys}, 1, LIKE_A_KEY):
            if column.lower().rstrip("s") != "date":
                checks.doubt(f"the column {checks.show(column)} is passed through and not read; did you mean {near!r}?")


def is_empty(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return (
        value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value)
    )


def contract_of(row: Mapping[Any, Any], mark: str | None, folder: str = "") -> tuple[Contract, Model, float | None]:
    """With the row's own eps, if it has one. A row with a coupon and no payoff but "note" is a note.

    The paths of surfaces' files start from the `folder`.
    """
    given: dict[str, dict[str, Any]] = {"model": {}, "rest": {}}
    for column, value in row.items():
        if (key := key_of(column)) and not is_empty(value):
            value = cells.read(key, value, mark) if isinstance(value, str) else value
            given["model" if key in MODEL_KEYS else "rest"][column if key == "vol" else key] = value
    terms = given["rest"]
    eps = spelling.value("eps", given["rest"].pop("eps", None))
    model = spelling.section("model", given["model"], folder)
    if "script" in terms:
        return *descriptions.build({"model": model, "script": _script(terms)}), eps
    payoff = terms.get("payoff", "note")
    name = "note" if "coupon" in terms and isinstance(payoff, str) and payoff.lower() == "note" else "option"
    for key in ("payoff",) if name == "note" else PASSED_BY_OPTIONS:
        terms.pop(key, None)
    if name == "note" and "coupon_day_count" in terms:
        terms["day_count"] = terms.pop("coupon_day_count")
    if "payoff" not in terms and name == "option":
        raise InputError("payoff is missing")
    return *descriptions.build({"model": model, name: spelling.section(name, terms)}), eps


def _script(terms: dict[str, Any]) -> dict[str, Any]:
    script = terms["script"]
    if others := sorted(terms.keys() - {"script", *PASSED_BY_OPTIONS}):
        raise InputError(f"{others[0]} has no meaning beside a script, which holds all the terms; leave it empty")
    if isinstance(script, Script):
        return vars(script)
    if not isinstance(script, Mapping):
        raise InputError(f"script must be a table with the keys of [script], not {checks.show(script)}")
    return spelling.section("script", script)
