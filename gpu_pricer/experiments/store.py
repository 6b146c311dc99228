"""A sweep's SQLite file. docs/formats.md has the schema."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..files.descriptions import differences

APPLICATION_ID, VERSION = 0x47505052, 1  # "GPPR"
BUSY_SECONDS = 120
SCHEMA = (
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE cells (
        method TEXT, estimator TEXT, eps REAL, reps INTEGER NOT NULL, PRIMARY KEY (method, estimator, eps))""",
    """CREATE TABLE repetitions (
        method TEXT, estimator TEXT, eps REAL, rep INTEGER,
        price REAL NOT NULL, cost REAL NOT NULL, seconds REAL NOT NULL,
        version TEXT NOT NULL, backend TEXT NOT NULL, device TEXT NOT NULL, result TEXT NOT NULL,
        PRIMARY KEY (method, estimator, eps, rep))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)
ADD = "INSERT OR IGNORE INTO repetitions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


class Reference(NamedTuple):
    """A 95% bracket for the true price. One that was given as a number has no width."""

    low: float
    high: float

    @property
    def value(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def error(self) -> float:
        """The standard deviation of a value that may lie anywhere in the bracket."""
        return self.width / 12**0.5


class Cell(NamedTuple):
    method: str
    estimator: str
    eps: float

    def __str__(self) -> str:
        return ", ".join([*(name for name in self[:2] if name != "auto"), f"eps = {self.eps:g}"])


class Store:
    """Every write is one short transaction, so a reader waits a moment at most and a crash loses nothing finished."""

    def __init__(self, connection: sqlite3.Connection, path: str) -> None:
        self._db, self.path = connection, path
        self._read_marks()

    def _read_marks(self) -> None:
        marks = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        application, version, tables = self._db.execute(marks).fetchone()
        self.is_empty = not (application or tables)
        if not self.is_empty and application != APPLICATION_ID:
            raise InputError(f"{self.path} is a database of something else, not a sweep store; choose another file")
        if version > VERSION:
            raise InputError(
                f"{self.path} has version {version}, newer than this gpu-pricer reads ({VERSION}); upgrade gpu-pricer"
            )

    def settings(self) -> dict[str, Any]:
        rows = [] if self.is_empty else self._db.execute("SELECT name, value FROM settings")
        settings = {name: json.loads(value) for name, value in rows}
        if not self.is_empty and not all(isinstance(settings.get(name), dict) for name in ("specification", "methods")):
            raise sqlite3.DatabaseError("its settings are damaged")
        return settings

    def check(self, specification: dict[str, Any], methods: dict[str, Any]) -> None:
        """Refuse a sweep whose numbers would not belong with the stored ones."""
        if self.is_empty:
            return
        stored = self.settings()
        found = differences(stored["specification"], specification)
        for label in methods.keys() & stored["methods"].keys():
            found += differences(stored["methods"][label], methods[label], label)
        if found:
            raise InputError(f"{self.path} holds another sweep: {'; '.join(found[:5])}. Match it, or choose a new file")

    def _join(self, specification: dict[str, Any], methods: dict[str, Any], cells: Mapping[Cell, int]) -> None:
        """Within a transaction: create the store or extend it, with this many repetitions wanted of each cell."""
        self._read_marks()  # another process may have created it meanwhile
        self.check(specification, methods)
        settings = {"specification": specification, "methods": {}} | self.settings()
        for statement in SCHEMA if self.is_empty else ():
            self._db.execute(statement)
        self.is_empty = False
        self._set(specification=settings["specification"], methods=methods | settings["methods"])
        self._db.executemany(
            "INSERT INTO cells VALUES (?, ?, ?, ?) ON CONFLICT (method, estimator, eps) "  # as SQLite before 3.35 needs
            "DO UPDATE SET reps = max(reps, excluded.reps)",
            [(*cell, reps) for cell, reps in cells.items()],
        )

    def _set(self, **settings: Any) -> None:
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        self._db.executemany("REPLACE INTO settings VALUES (?, ?)", rows)

    def begin(
        self, specification: dict[str, Any], methods: dict[str, Any], cells: Mapping[Cell, int], *, any_seed: bool
    ) -> int:
        """Create the store or extend it, and return its seed. With `any_seed` a stored one wins over the given one."""
        with self._writing():
            self._read_marks()
            if any_seed and not self.is_empty:
                specification = specification | {"seed": self.settings()["specification"]["seed"]}
            self._join(specification, methods, cells)
        return int(specification["seed"])

    @property
    def reference(self) -> Reference | None:
        settings = self.settings()
        if "reference" not in settings:
            return None
        low, high = settings.get("reference_bracket") or (0, 0)
        # Version 0.1.0 replaces a reference and leaves its bracket, which then belongs to no stored value.
        is_its_own = (low + high) / 2 == settings["reference"]
        return Reference(low, high) if is_its_own else Reference(settings["reference"], settings["reference"])

    def set_reference(self, reference: Reference) -> None:
        with self._writing():
            self._set(reference=reference.value, reference_bracket=reference)

    def add(self, cell: Cell, results: dict[int, dict[str, Any]], version: str) -> None:
        """Commit finished repetitions, in their JSON form. Any that another process has stored meanwhile stand."""
        rows = [
            (*cell, rep, r["price"], r["cost"], r["seconds"], version, r["backend"], r["device"], json.dumps(r))
            for rep, r in results.items()
        ]
        with self._writing():
            self._db.executemany(ADD, rows)

    def absorb(self, others: Sequence["Store"]) -> None:
        """Take in all that other stores of the same sweep hold, or nothing if one does not belong."""
        with self._writing():
            for other in others:
                settings = other.settings()
                self._join(settings["specification"], settings["methods"], other.cells())
                self._db.executemany(ADD, other._db.execute("SELECT * FROM repetitions").fetchall())
                if (theirs := other.reference) and (not self.reference or theirs.width < self.reference.width):
                    self._set(reference=theirs.value, reference_bracket=theirs)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot write to {self.path}: {error}. What it holds is kept; "
                "see that the disk has room and the file is writable, then run the same sweep again"
            ) from error

    def done(self) -> set[tuple[Cell, int]]:
        rows = [] if self.is_empty else self._db.execute("SELECT method, estimator, eps, rep FROM repetitions")
        return {(Cell(*row[:3]), row[3]) for row in rows}

    def cells(self) -> dict[Cell, int]:
        """How many repetitions were asked of each."""
        return {Cell(*row[:3]): row[3] for row in self._db.execute("SELECT method, estimator, eps, reps FROM cells")}

    def versions(self) -> dict[str, int]:
        """How many repetitions each version of the package ran."""
        return dict(self._db.execute("SELECT version, count(*) FROM repetitions GROUP BY version ORDER BY version"))

    def results(self) -> dict[Cell, list[dict[str, Any]]]:
        """Each cell's results in their JSON form, coarsest eps first."""
        query = "SELECT method, estimator, eps, result FROM repetitions ORDER BY method, estimator DESC, eps DESC, rep"
        cells: dict[Cell, list[dict[str, Any]]] = {}
        for *cell, result in self._db.execute(query).fetchall():
            cells.setdefault(Cell(*cell), []).append(json.loads(result))
        return cells


@contextmanager
def open_store(path: str | os.PathLike[str], *, create: bool) -> Iterator[Store]:
    """Without `create`, a missing file reads as an empty store. Reading needs write access only to undo a crash."""
    name = os.fspath(path)
    address = f"{Path(name).resolve().as_uri()}?mode=rwc" if create or os.path.exists(name) else "file::memory:"
    try:
        if os.path.isfile(name) and 0 < os.path.getsize(name) < 512:  # SQLite would take it for an empty database
            raise sqlite3.DatabaseError("file is not a database")
        with closing(sqlite3.connect(address, timeout=BUSY_SECONDS, uri=True, isolation_level=None)) as connection:
            yield Store(connection, name)
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise InputError(f"cannot use {name} as a sweep store: {error}") from error


@contextmanager
def read_store(path: str | os.PathLike[str]) -> Iterator[Store]:
    """A store that must already hold a sweep."""
    with open_store(path, create=False) as store:
        if store.is_empty:
            raise InputError(f"the store {store.path} {'holds no sweep' if os.path.exists(path) else 'does not exist'}")
        yield store
