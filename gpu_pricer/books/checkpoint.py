"""A file of the rows that are finished, from which a book that was cut short goes on. docs/formats.md describes it."""

import hashlib
import json
import os
from typing import Any

from .. import backends
from ..common import checks
from ..errors import InputError
from ..files import descriptions
from .ladder import Rung
from .tasks import Outcome

FORMAT, VERSION = "gpu-pricer book checkpoint", 1
LONGEST_HEADER = 1000  # bytes


class Checkpoint:
    """Lines are only ever added. `seed` is that of the last one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {checks.show(path)}")
        self._path = os.fspath(path)
        self.outcomes: dict[str, Outcome] = {}  # by the key of a contract and its settings
        self.seed: int | None = None
        exists = os.path.exists(path)
        can_be_written = os.access(path if exists else os.path.dirname(os.path.abspath(path)), os.W_OK)
        if not can_be_written or (exists and not os.path.isfile(path)):
            raise InputError(f"cannot write {self._path}: it is read-only or no regular file, or its folder is missing")
        if exists and os.path.getsize(path):
            self._read()

    def _read(self) -> None:
        with open(self._path, "rb") as file:
            self._check_header(_parsed(file.readline(LONGEST_HEADER)))
            for entry in filter(_is_whole, map(_parsed, file)):
                self.outcomes[entry["key"]] = entry["outcome"]
                self.seed = entry["seed"]

    def _check_header(self, header: Any) -> None:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise InputError(f"{self._path} is not a book's checkpoint; remove it, or choose another file")
        if (version := checks.count("its version", header.get("version"), 1, 10**9)) > VERSION:
            raise InputError(f"{self._path} has version {version}, and this gpu-pricer reads {VERSION}; upgrade it")

    def keep(self, outcomes: dict[str, Outcome], seed: int) -> None:
        """Each starts a line, so that one which a crash cut short does not spoil the next."""
        lines = ("\n" + json.dumps({"key": key, "seed": seed, "outcome": each}) for key, each in outcomes.items())
        try:
            with open(self._path, "a", encoding="ascii") as file:
                file.write(("" if file.tell() else json.dumps({"format": FORMAT, "version": VERSION})) + "".join(lines))
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror or error}") from error


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _is_whole(entry: Any) -> bool:
    """The row of any other line is priced again."""
    kinds = {"key": str, "seed": int, "outcome": dict}
    is_an_entry = isinstance(entry, dict) and all(isinstance(entry.get(name), kind) for name, kind in kinds.items())
    return is_an_entry and {"price", "std_error", "status"} <= entry["outcome"].keys()


def key_of(rung: Rung, settings: dict[str, Any]) -> str | None:
    """A digest of all that a row's result depends on. None for a contract or a model that cannot be described."""
    backend = backends.select("numpy", "float64")
    method = settings["method"]
    try:
        described = descriptions.describe(rung.option, rung.model, backend) | {
            "method": method if isinstance(method, str) else descriptions.describe_method(method, rung.model, backend),
            "settings": {name: value for name, value in settings.items() if name not in ("method", "backend")},
            "eps": rung.eps,
        }
    except Exception:  # a user's own function may raise anything, which its pricing will report
        return None
    return hashlib.sha256(json.dumps(described, sort_keys=True, default=repr).encode()).hexdigest()
