"""The sum of a book's positions, and their Greeks netted by underlying.

Rows take the same random numbers, so their errors are not independent. Each splits its own into the shares of the same
independent groups of paths, and those add up as the figures do.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.display import Displayed, Keyed, Table, with_error
from ..greeks.result import OF_EACH_ASSET, OF_THE_WHOLE, Greeks, without_error_parts
from ..simulation.sampling import SCRAMBLINGS
from .market import names_in
from .tasks import Outcome

MOST_NAMED = 5  # rows in a note


class Position(NamedTuple):
    """`quantity` is None if its cell cannot be read. `underlyings` is any cell that names them."""

    label: str
    quantity: float | None
    underlyings: Any


@dataclass(frozen=True, repr=False)
class Totals(Displayed, Keyed):
    """Of a book with a column `quantity`. The errors allow for the paths that its rows have in common.

    Attributes:
        value: The sum of each price times its quantity, with its `std_error`.
        greeks: The same of any `Greeks`, whose `names` are all the underlyings.
        rows: How many are counted. `notes` name any that are not.

    Example:
        >>> terms = {"strike": 100, "maturity": 1, "dates": "european", "spot": 100, "rate": 0, "vol": 0.2}
        >>> rows = [terms | {"payoff": "call", "quantity": 3}, terms | {"payoff": "put", "quantity": -1}]
        >>> round(gp.price_book(rows, seed=1).totals.value, 1)
        15.9
    """

    value: float
    std_error: float
    greeks: Greeks | None
    rows: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self, dict_factory=without_error_parts)

    def cells(self) -> list[list[Any]]:
        """As a sheet, with a header."""
        found: list[list[Any]] = [["figure", "of", "total", "std_error"], ["value", None, self.value, self.std_error]]
        if greeks := self.greeks:
            for name in (name for name in OF_EACH_ASSET if greeks[name]):
                columns = greeks.names or [], greeks[name], greeks[f"{name}_std_error"]
                found += [[name, *row] for row in zip(*columns, strict=True)]
            found += [[x, None, greeks[x], greeks[f"{x}_std_error"]] for x in OF_THE_WHOLE if greeks[x] is not None]
        return found + [["note", note] for note in self.notes]

    def _tables(self) -> list[Table]:
        rows = [["total value", f"{with_error(self.value, self.std_error)}, of {self.rows:,} rows"]]
        return [Table(rows + [["note", note] for note in self.notes]), *(self.greeks._tables() if self.greeks else [])]


class _Sum:
    """What is not sampling error, such as a Greek's bias, is alike in like rows. So it adds up on either side, and
    the long and the short side can only offset each other."""

    def __init__(self) -> None:
        self.total = 0.0
        self._parts = np.zeros(SCRAMBLINGS)
        self._rests = [0.0, 0.0]

    def add(self, quantity: float, value: float, error: float, parts: list[float] | None) -> None:
        own = np.array(parts or 0.0)
        self.total += quantity * value
        self._parts += quantity * own
        self._rests[quantity < 0] += abs(quantity) * math.sqrt(max(error**2 - np.sum(own**2), 0))

    @property
    def error(self) -> float:
        return math.hypot(*self._parts, max(self._rests))


def totals_of(positions: Iterable[tuple[Position, Outcome]], has_greeks: bool) -> Totals:
    sums: dict[tuple[str, str | None], _Sum] = defaultdict(_Sum)  # by the figure and any underlying
    lacking: dict[str, list[str]] = defaultdict(list)  # the rows that each note is of
    rows = 0
    for (label, quantity, named), outcome in positions:
        if quantity is None or "price" not in outcome:
            lacking[f"are left out, as they have no {'quantity' if quantity is None else 'price'}"].append(label)
            continue
        rows += 1
        parts = outcome.get("error_parts", {})
        sums["price", None].add(quantity, outcome["price"], outcome["std_error"], parts.get("price", [None])[0])
        if not has_greeks:
            continue
        assets = np.size(outcome["delta"])
        names = outcome.get("names") or (() if named is None else names_in(named, [str(named).strip()] * (assets == 1)))
        if len(names) != assets:
            lacking["name no underlyings, so their delta, gamma and vega are left out"].append(label)
            names = ()
        if outcome["vega"] is None:
            lacking["have no vega or rho"].append(label)
        for figure in (figure for figure in (*OF_EACH_ASSET, *OF_THE_WHOLE) if outcome.get(figure) is not None):
            values, errors = (np.atleast_1d(outcome[each]).tolist() for each in (figure, f"{figure}_std_error"))
            for place, name in enumerate(names if figure in OF_EACH_ASSET else [None]):
                own = parts[figure][place] if figure in parts else None
                sums[figure, name].add(quantity, values[place], errors[place], own)
    notes = tuple(f"rows that {why}: {_listed(labels)}" for why, labels in lacking.items())
    value = sums["price", None]
    return Totals(value.total, value.error, _netted(sums) if has_greeks else None, rows, notes)


def _listed(labels: list[str]) -> str:
    more = len(labels) - MOST_NAMED
    return ", ".join(labels[:MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _netted(sums: dict[tuple[str, str | None], _Sum]) -> Greeks:
    names = list(dict.fromkeys(name for _, name in sums if name is not None))
    fields: dict[str, Any] = {"names": names}
    for figure in OF_EACH_ASSET:
        fields[figure] = [sums[figure, name].total for name in names]
        fields[f"{figure}_std_error"] = [sums[figure, name].error for name in names]
    for figure in OF_THE_WHOLE:
        found = sums.get((figure, None))
        fields |= {figure: found and found.total, f"{figure}_std_error": found and found.error}
    return Greeks(**fields)
