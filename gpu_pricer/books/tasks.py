"""The work of a book, in parts that a worker can take: each is one ladder, or one contract."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..greeks.result import OF_EACH_ASSET, OF_THE_WHOLE
from ..pricing.price import price_quietly
from ..pricing.result import Result
from ..simulation.average import errors_in_parts
from . import ladder
from .ladder import Rung

GREEKS = (*OF_EACH_ASSET, *OF_THE_WHOLE)
Outcome = dict[str, Any]  # a row's columns of results, and what its totals need


def failure(where: str, error: object) -> Outcome:
    kind = "" if isinstance(error, InputError | str) else f"{type(error).__name__}: "
    return {"status": f"error: {where}: {kind}{error}"}


def _outcome(result: Result) -> Outcome:
    found: Outcome = {"price": result.price, "std_error": result.std_error}
    for name in (name + suffix for name in GREEKS for suffix in ("", "_std_error") if result.greeks):
        value = vars(result.greeks)[name]
        found[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
    parts = (result._error_parts or {}) | ((result.greeks and result.greeks._error_parts) or {})
    found |= {"error_parts": parts} if parts else {}
    found |= {"names": result.greeks.names} if result.greeks else {}
    return found | {"status": "ok" if result.converged else f"missed: {result.reason}"}


@dataclass(frozen=True)
class Task:
    """`places` are the contracts' in the book, and `labels` name their rows in messages."""

    places: Sequence[int]
    labels: Sequence[str]
    rungs: Sequence[Rung]
    settings: dict[str, Any]
    for_totals: bool

    def __call__(self) -> dict[int, Outcome]:
        with errors_in_parts(self.for_totals):
            return self._outcomes()

    def _outcomes(self) -> dict[int, Outcome]:
        if len(self.rungs) > 1 and (results := self._as_a_ladder()):
            return dict(zip(self.places, map(_outcome, results), strict=True))
        return dict(zip(self.places, map(self._alone, self.labels, self.rungs), strict=True))

    def _as_a_ladder(self) -> list[Result] | None:
        try:
            return ladder.price_ladder(
                self.rungs, **{key: value for key, value in self.settings.items() if key != "method"}
            )
        except InputError:  # which the row at fault will give again
            return None

    def _alone(self, label: str, rung: Rung) -> Outcome:
        try:
            return _outcome(price_quietly(rung.option, rung.model, eps=rung.eps, progress=False, **self.settings))
        except Exception as error:  # a user's own function may raise anything, and the other rows go on
            return failure(label, error)


def groups(families: dict[int, Any], moneyness: dict[int, float]) -> Iterator[list[int]]:
    """The places of each ladder, in the order of their moneyness, and each other place alone."""
    members: dict[Any, list[int]] = {}
    for place, family in families.items():
        members.setdefault(place if family is None else family, []).append(place)
    for places in members.values():
        if len(places) < ladder.FEWEST_RUNGS:
            yield from ([place] for place in places)
            continue
        places.sort(key=moneyness.__getitem__)
        parts = -(-len(places) // ladder.MOST_RUNGS)
        yield from (places[part * len(places) // parts : (part + 1) * len(places) // parts] for part in range(parts))
