"""From a row of a book to its contract and its model."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..common import checks
from ..contracts.script.script import Script
from ..contracts.terms import Contract
from ..errors import InputError
from ..files import descriptions, spelling
from ..models.base import Model
from . import cells
from .columns import MODEL_KEYS, Column

# A book of options often has columns of its own with these names, which only notes read.
PASSED_BY_OPTIONS = ("notional", "calendar", "payment_lag", "credit_spread", "memory", "first_call")
ON_SEVERAL_ASSETS = ("max-", "min-", "basket-", "geometric-call", "geometric-put", "spread-")


def contract_of(
    columns: Sequence[Column], row: Sequence[Any], tables_mark: str | None, folder: str
) -> tuple[Contract, Model, float | None]:
    """With the row's own eps, if it has one. A row with a coupon and no payoff but "note" is a note.

    The paths of surfaces' files start from the `folder`.
    """
    written = {column.key: cell for column, cell in zip(columns, row, strict=True) if column.key}
    given: dict[str, dict[str, Any]] = {"model": {}, "rest": {}}
    for column, cell in zip(columns, row, strict=True):
        if column.key and not cells.is_empty(cell) and (value := cells.read(column, cell)) is not None:
            # The vol keeps its spelling, since under Heston "sigma" may be the vol of the variance.
            keeps_name = column.key == "vol" and spelling.key(column.name) == "vol"
            given["model" if column.key in MODEL_KEYS else "rest"][column.name if keeps_name else column.key] = value
    if cells.is_a_dash(written.get("coupon")) and given["rest"].get("payoff", "note") in ("note", "Note"):
        given["rest"]["coupon"] = 0.0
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
    terms = spelling.section(name, terms)
    if str(terms.get("payoff")).startswith(ON_SEVERAL_ASSETS) and "assets" not in model:
        _check_commas(written.get("spot"), model.get("spot"), tables_mark)
    return *descriptions.build({"model": model, name: terms}), eps


def _check_commas(cell: Any, spot: Any, tables_mark: str | None) -> None:
    """Of a payoff on several assets, whose spots would else be one number with a comma in it."""
    if not isinstance(cell, str) or not isinstance(spot, float) or "," not in cell:
        return
    if tables_mark != "," or re.search(r",\d{3}", cell):
        raise InputError(
            f"spot is {checks.show(cell)}, where the comma could part two assets or belong to one number; "
            "part the spots with spaces"
        )


def _script(terms: dict[str, Any]) -> dict[str, Any]:
    script = terms["script"]
    if others := sorted(terms.keys() - {"script", *PASSED_BY_OPTIONS}):
        raise InputError(f"{others[0]} has no meaning beside a script, which holds all the terms; leave it empty")
    if isinstance(script, Script):
        return vars(script)
    if not isinstance(script, Mapping):
        raise InputError(f"script must be a table with the keys of [script], not {checks.show(script)}")
    return spelling.section("script", script)
