"""One event of a script, and the named numbers that scripts take, as users give them."""

import keyword
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import times
from ...common import checks, labels
from ...errors import InputError
from ...models.base import Model
from ...times import Dates, schedule
from ...times.schedule import Schedule
from .names import BUILT_IN

MOST_NAMES = 1000  # in parameters, in state, or in the values of one event
Numbers = float | tuple[float, ...] | dict[str, float]  # one, a list, or one for each asset by its name


@dataclass(frozen=True)
class Event:
    dates: tuple[times.Time, ...] | Schedule
    do: str
    values: dict[str, tuple[Numbers, ...]] = field(default_factory=dict)

    @staticmethod
    def checked(name: str, given: Any) -> "Event":
        if isinstance(given, Event):
            return given
        if not isinstance(given, Mapping):
            raise InputError(f'{name} must be like {{"dates": [1], "do": "pay(100)"}}, not {checks.show(given)}')
        given = checks.keys(name, given, ("dates", "do", "values"))
        for key in ("dates", "do"):
            if given.get(key) is None:
                raise InputError(f"{key} is missing from {name}")
        if not isinstance(given["do"], str):
            raise InputError(f"{name}'s do must be text, not {checks.show(given['do'])}")
        values = {
            key: _one_for_each_date(f"{name}'s values of {key}", column)
            for key, column in by_name(f"{name}'s values", given.get("values")).items()
        }
        return Event(_dates(f"{name}'s dates", given["dates"]), given["do"], values)

    def dates_under(self, name: str, model: Model) -> Dates:
        if isinstance(self.dates, Schedule):
            return self.dates.under(model.calendar, f"{name}'s dates", None, checks.MAX_DATES)
        return model.calendar.dates(f"{name}'s dates", self.dates)

    def values_under(self, name: str, dates: Dates, model: Model) -> dict[str, np.ndarray]:
        tables = {}
        for key, column in self.values.items():
            if len(column) != len(dates.years):
                raise wrong_length(name, key, column, len(dates.years))
            rows = [in_order(f"{name}'s values of {key}", entry, model) for entry in column]
            if len({np.shape(row) for row in rows}) > 1:
                raise InputError(f"{name}'s values of {key} must be all numbers, or all lists of one length")
            tables[key] = np.array(rows)
        return tables


def wrong_length(name: str, key: str, column: tuple[Numbers, ...], dates: int) -> InputError:
    return InputError(f"{name}'s values of {key} has {len(column)} entries for {dates} dates; give one for each")


def _dates(name: str, given: Any) -> tuple[times.Time, ...] | Schedule:
    if schedule.is_schedule(given):
        return schedule.checked(name, given)
    if isinstance(given, int | float) and not isinstance(given, bool):  # elsewhere that is a count
        raise InputError(f"{name} must be a list of times or a schedule; for one time, write [{checks.show(given)}]")
    return times.listed(name, given, checks.MAX_DATES, low=0)


def _one_for_each_date(name: str, column: Any) -> tuple[Numbers, ...]:
    if not checks.is_list(column) or len(column) > checks.MAX_DATES:
        raise InputError(f"{name} must be a list with an entry for each date, not {checks.show(column)}")
    return tuple(numbers(f"{name}[{place}]", entry) for place, entry in enumerate(column))


def by_name(field: str, table: Any) -> dict[str, Any]:
    """With its keys as a script's text would be read."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"{field} must be a table such as {{coupon = 2}}, not {checks.show(table)}")
    checks.count(f"the number of names in {field}", len(table or ()), 0, MOST_NAMES)
    found = {}
    for key, value in (table or {}).items():
        name = unicodedata.normalize("NFKC", str(key)[:101].strip())
        if not name.isidentifier() or keyword.iskeyword(name) or len(name) > 100:
            raise InputError(f"in {field}, {checks.show(key)} cannot be a name; use up to 100 letters, digits and _")
        if name in BUILT_IN or name in found:
            raise InputError(f"in {field}, {name} is already {BUILT_IN.get(name, 'given')}; choose another name")
        found[name] = value
    return found


def numbers(field: str, value: Any) -> Numbers:
    given = labels.vector(field, value)
    if not checks.is_list(given.value):
        return _number(field, value)
    checks.count(f"the length of {field}", len(given.value), 1, checks.MAX_ASSETS)
    entries = tuple(_number(f"{field}[{place}]", entry) for place, entry in enumerate(given.value))
    return entries if given.labels is None else dict(zip(given.labels, entries, strict=True))


def _number(field: str, value: Any) -> float:
    if (share := checks.percentage(value)) is not None:
        return share
    return float(value) if isinstance(value, bool | np.bool_) else checks.number(field, value)


def in_order(field: str, value: Numbers, model: Model) -> float | tuple[float, ...]:
    """Numbers by name are put into the order of the assets."""
    if not isinstance(value, dict):
        return value
    if model.names is None:
        raise InputError(f"{field} has the labels {checks.show(list(value))}, but the assets have no names")
    return tuple(labels.Labelled(list(value.values()), tuple(value)).ordered(field, model.names))
