"""A sweep's SQLite file. docs/formats.md has the schema."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..files.descriptions import differences
from ..pricing.result import Result
from ..version import __version__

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


class Cell(NamedTuple):
    method: str
    estimator: str
    eps: float


class Store:
    """Every write is one short transaction, so a reader waits a moment at most and a crash loses nothing finished."""

    def __init__(self, connection: sqlite3.Connection, path: str) -> None:
        self._db, self.path = connection, path
        marks = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        application, version, tables = self._db.execute(marks).fetchone()
        self.is_empty = not (application or tables)
        if not self.is_empty and application != APPLICATION_ID:
            raise InputError(f"{path} is a database of something else, not a sweep store; choose another file")
        if version > VERSION:
            raise InputError(
                f"{path} has version {version}, newer than this gpu-pricer reads ({VERSION}); upgrade gpu-pricer"
            )

    def settings(self) -> dict[str, Any]:
        rows = [] if self.is_empty else self._db.execute("SELECT name, value FROM settings")
        return {name: json.loads(value) for name, value in rows}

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

    def begin(
        self,
        specification: dict[str, Any],
        methods: dict[str, Any],
        cells: Iterable[Cell],
        reps: int,
        reference: float | None,
        *,
        any_seed: bool,
    ) -> int:
        """Create the store or extend it, and return its seed. With `any_seed` a stored one wins over the given one."""
        with self._writing():
            current = Store(self._db, self.path)  # another process may have created it meanwhile
            if any_seed and not current.is_empty:
                specification = specification | {"seed": current.settings()["specification"]["seed"]}
            current.check(specification, methods)
            settings = {"specification": specification, "methods": {}} | current.settings()
            settings["methods"] |= methods
            if reference is not None:
                settings["reference"] = reference
            for statement in SCHEMA if current.is_empty else ():
                self._db.execute(statement)
            self._db.executemany(
                "REPLACE INTO settings VALUES (?, ?)", [(k, json.dumps(v)) for k, v in settings.items()]
            )
            self._db.executemany(
                "INSERT INTO cells VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET reps = max(reps, excluded.reps)",
                [(*cell, reps) for cell in cells],
            )
        self.is_empty = False
        return int(specification["seed"])

    def add(self, cell: Cell, results: dict[int, Result]) -> None:
        """Commit finished repetitions. Any that another process has stored meanwhile stand."""
        rows = [
            (*cell, rep, r.price, r.cost, r.seconds, __version__, r.backend, r.device, json.dumps(r.to_dict()))
            for rep, r in results.items()
        ]
        with self._writing():
            self._db.executemany("INSERT OR IGNORE INTO repetitions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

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

    def planned(self) -> int:
        return int(self._db.execute("SELECT total(reps) FROM cells").fetchone()[0])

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
        with closing(sqlite3.connect(address, BUSY_SECONDS, uri=True, isolation_level=None)) as connection:
            yield Store(connection, name)
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise InputError(f"cannot use {name} as a sweep store: {error}") from error
