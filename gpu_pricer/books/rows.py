"""From a row of a book to its contract and its model."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..common import checks
from ..contracts.terms import Contract
from ..errors import InputError
from ..files import descriptions, spelling
from ..models.base import Model
from . import cells, scripts
from .columns import MODEL_KEYS, OF_POSITIONS, PARAMETER, Column
from .market import Market
from .scripts import Scripts

# A book of options often has columns of its own with these names, which only notes read.
PASSED_BY_OPTIONS = ("notional", "calendar", "payment_lag", "credit_spread", "memory", "first_call")
ON_SEVERAL_ASSETS = ("max-", "min-", "basket-", "geometric-call", "geometric-put", "spread-")


class Reader(NamedTuple):
    """Of one book's rows. The paths of surfaces' files start from the `folder`."""

    columns: Sequence[Column]
    decimal_mark: str | None
    folder: str
    market: Market | None
    scripts: Scripts

    def filled(self, row: Sequence[Any]) -> list[tuple[Column, Any]]:
        return [pair for pair in zip(self.columns, row, strict=True) if pair[0].key and not cells.is_empty(pair[1])]

    def cell(self, row: Sequence[Any], key: str) -> Any:
        """As it is written; None if it is empty or a dash."""
        return next(
            (cell for column, cell in self.filled(row) if column.key == key and not cells.is_a_dash(cell)), None
        )

    def contract_of(self, row: Sequence[Any]) -> tuple[Contract, Model, float | None]:
        """With the row's own eps, if it has one. A row with a coupon and no payoff but "note" is a note."""
        filled = self.filled(row)
        market: dict[str, Any] = {}
        terms: dict[str, Any] = {}
        for column, cell in filled:
            if column.key in (*OF_POSITIONS, PARAMETER, "script") or (value := cells.read(column, cell)) is None:
                continue
            # The vol keeps its spelling, since under Heston "sigma" may be the vol of the variance.
            keeps_name = column.key == "vol" and spelling.key(column.name) == "vol"
            section = market if column.key in MODEL_KEYS else terms
            section[column.name if keeps_name else str(column.key)] = value
        eps = spelling.value("eps", terms.pop("eps", None))
        if (script := self.cell(row, "script")) is not None:
            described = {"script": _script(self.scripts.of(script), terms, filled)}
        else:
            has_no_coupon = any(column.key == "coupon" and cells.is_a_dash(cell) for column, cell in filled)
            described = _option_or_note(terms, has_no_coupon)
        model = self._model(row, market, str(described.get("option", {}).get("payoff")))
        return descriptions.build_contract(described), model, eps

    def _model(self, row: Sequence[Any], given: dict[str, Any], payoff: str) -> Model:
        own = spelling.section("model", given, self.folder)
        if self.market is None:
            if payoff.startswith(ON_SEVERAL_ASSETS) and "assets" not in own:
                _check_commas(self.cell(row, "spot"), own.get("spot"), self.decimal_mark)
            return descriptions.build_model(own)
        key = "underlyings" if any(column.key == "underlyings" for column in self.columns) else "names"
        named = self.cell(row, key)
        if named is None and self.market.assets > 1 and any(column.key == key for column in self.columns):
            raise InputError(f"{key} is empty; name those of the market that the contract is on")
        return self.market.model_of(named, {name: value for name, value in own.items() if name != key})


def _option_or_note(terms: dict[str, Any], has_no_coupon: bool) -> dict[str, Any]:
    """The section of a contract file. An option's may have columns that are meant for notes."""
    terms = {key: value for key, value in terms.items() if key not in scripts.TABLES}
    payoff = terms.get("payoff", "note")
    may_be_a_note = isinstance(payoff, str) and payoff.lower() == "note"
    if may_be_a_note and has_no_coupon:
        terms["coupon"] = 0.0
    name = "note" if "coupon" in terms and may_be_a_note else "option"
    for key in ("payoff",) if name == "note" else PASSED_BY_OPTIONS:
        terms.pop(key, None)
    if name == "note" and "coupon_day_count" in terms:
        terms["day_count"] = terms.pop("coupon_day_count")
    if "payoff" not in terms and name == "option":
        raise InputError("payoff is missing")
    return {name: spelling.section(name, terms)}


def _check_commas(cell: Any, spot: Any, tables_mark: str | None) -> None:
    """Of a payoff on several assets, whose spots would else be one number with a comma in it."""
    if not isinstance(cell, str) or not isinstance(spot, float) or "," not in cell:
        return
    if tables_mark != "," or re.search(r",\d{3}", cell):
        raise InputError(
            f"spot is {checks.show(cell)}, where the comma could part two assets or belong to one number; "
            "part the spots with spaces"
        )


def _script(script: dict[str, Any], terms: dict[str, Any], filled: list[tuple[Column, Any]]) -> dict[str, Any]:
    """A column of a parameter's name sets it, unless it is the market's."""
    values = {}
    for column, cell in filled:
        name = column.parameter or str(column.key)
        if not scripts.has_a_place_for(script, name):
            if column.parameter and not cells.is_a_dash(cell):
                checks.doubt(f"the column {checks.show(column.name)} is not read, as its script has no such parameter")
        elif column.key in (*MODEL_KEYS, *OF_POSITIONS, "eps"):
            checks.doubt(f"the column {checks.show(column.name)} does not set the script's {name}; use parameters")
        elif (value := cells.read(column._replace(key=name, parameter=name), cell)) is not None:
            values[name] = float(value) if isinstance(value, bool) else value
    if others := sorted(terms.keys() - {*values, *scripts.TABLES, *PASSED_BY_OPTIONS}):
        raise InputError(f"{others[0]} has no meaning beside a script that has no such parameter; leave it empty")
    return scripts.with_values(script, terms, values)
