"""One pricing of a book: its rows are read and grouped, the groups are priced, and the results are joined."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

from ..common import checks
from ..contracts.note import Note
from ..effort.progress import Progress
from ..effort.work import SECOND
from ..experiments import cluster
from ..pricing.price import checked_eps
from ..problems.problem import terms_of
from . import ladder, tasks
from .checkpoint import Checkpoint, key_of
from .ladder import Rung
from .result import Book, result_cells, result_columns
from .table import Table
from .tasks import Outcome, Task
from .totals import totals_of

INTERRUPTED = {"status": "not priced: the run was interrupted"}


class Run:
    """`settings` are the arguments of `price` that all rows share, and `eps` is for those with none of their own."""

    def __init__(self, table: Table, eps: float | None, settings: dict[str, Any], kept: Checkpoint | None) -> None:
        self._table = table
        self._eps = eps
        self._settings = settings
        self._checkpoint = kept
        self._keys: dict[int, str | None] = {}  # of the rows in the checkpoint
        self._outcomes: dict[int, Outcome] = {}
        self._positions = table.positions()
        self._groups = [places for places in self._grouped() if not self._restored(places)]

    def _rung(self, place: int) -> Rung:
        option, model, own_eps = self._table.contract_of(self._table.rows[place])
        return Rung(option, model, self._eps if own_eps is None else checked_eps(own_eps))

    def _grouped(self) -> Iterator[list[int]]:
        """Read each row once. Its warnings are given with its label, and a fault is its outcome."""
        families: dict[int, Any] = {}
        moneyness: dict[int, float] = {}
        known: dict[Any, Any] = {}
        notes = _FlatLadders()
        in_ladders = self._settings["method"] in ("auto", "regression")
        for place, (_, label, *_) in enumerate(self._table.rows):
            with checks.without_doubts() as doubts:
                try:
                    rung = self._rung(place)
                    family = ladder.family(rung) if terms_of(rung.option, rung.model).maturity and in_ladders else None
                    families[place] = family and known.setdefault(family, family)
                    moneyness[place] = ladder.moneyness(rung) if family else 0.0
                    notes.check(rung, label)
                    if self._checkpoint:
                        self._keys[place] = key_of(rung, self._settings | {"totals": bool(self._positions)})
                except Exception as error:  # a cell may hold any object, and the other rows go on
                    self._outcomes[place] = tasks.failure(label, error)
            for message in doubts:
                checks.doubt(f"{label}: {message}")
        return tasks.groups(families, moneyness)

    def _restored(self, places: list[int]) -> bool:
        """A ladder is taken from the checkpoint whole or not at all, so that it stays smooth."""
        kept = self._checkpoint.outcomes if self._checkpoint else {}
        found = {place: kept[key] for place in places if (key := self._keys.get(place)) in kept}
        if len(found) == len(places):
            self._outcomes |= found
        return len(found) == len(places)

    def _calls(self) -> Iterator[tuple[int, Task]]:
        for number, places in enumerate(self._groups):
            with checks.without_doubts():  # which were given when the rows were first read
                rungs = [self._rung(each) for each in places]
            labels = [self._table.rows[each].label for each in places]
            yield number, Task(places, labels, rungs, self._settings, bool(self._positions))

    def price(self, runner: cluster.InProcess, bar: Progress) -> None:
        bar.stage("pricing the book", sum(map(len, self._groups)) * SECOND)
        with closing(runner.completed(self._calls())) as finished:
            for found in finished:
                if isinstance(found, cluster.Fatal):
                    labels = {each: self._table.rows[each].label for each in self._groups[found.kind]}
                    found = {each: tasks.failure(label, "it killed its workers") for each, label in labels.items()}
                if self._checkpoint:
                    priced = {key: each for x, each in found.items() if "price" in each and (key := self._keys[x])}
                    self._checkpoint.keep(priced, self._settings["seed"])
                self._outcomes |= found
                bar.advance(len(found) * SECOND)

    @property
    def priced(self) -> int:
        return sum("price" in outcome for outcome in self._outcomes.values())

    def book(self) -> Book:
        """With the rows that are finished so far."""
        table = self._table
        greeks = self._settings["greeks"]
        outcomes = [self._outcomes.get(place, INTERRUPTED) for place in range(len(table.rows))]
        keys = {column.name: column.key for column in table.columns if column.key}
        passed = [column.name for column in table.columns if not column.key and column.name != ""]
        own, named = result_columns([column.name for column in table.columns], set(keys.values()), greeks, outcomes)
        joined = [row.cells + result_cells(outcome, named) for row, outcome in zip(table.rows, outcomes, strict=True)]
        totals = totals_of(zip(self._positions, outcomes, strict=True), greeks) if self._positions else None
        return Book([*own, *named.values()], joined, self._settings["seed"], table.dialect, keys, passed, totals)


class _FlatLadders:
    """Warns, once for each, of notes with no fixings that differ in their spots alone."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[str, int] | None] = {}  # by all but the spots: a row's label, and its spots

    def check(self, rung: Rung, label: str) -> None:
        option, model, _ = rung
        if not isinstance(option, Note) or option.fixings is not None or model.quotes:
            return
        spots = hash(model.spot)
        first = self._first.setdefault(key := hash((option, model.law)), (label, spots))
        if first and first[1] != spots:
            checks.doubt(
                f"it differs from {first[0]} in its spots alone, and has no fixings, so each is struck at its own "
                "spots; give fixings to move the spots of one note"
            )
            self._first[key] = None
