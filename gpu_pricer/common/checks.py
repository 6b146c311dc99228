"""Validation of what users pass in, and the stated limits on its size."""

import difflib
import importlib
import inspect
import math
import numbers
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from ..errors import AccuracyWarning, BackendUnavailableError, InputError, InputWarning

Record = TypeVar("Record")

MAX_ASSETS = 4096
MAX_DATES = 10_000
MAX_STEPS = 1_000_000
MAX_PATHS = 10**12
MAX_TRAIN = 10**8
MAX_WORK = 1e16  # in the units of `work`: some four months of one core
MAX_FILE_BYTES = 64 * 2**20
MAX_MATRIX = 2**24  # entries of a density or weight matrix that a user asks to see
MAX_SPOT_RATIO = 1e30  # of the largest to the smallest, which must not vanish in float32
MAX_LOG_MOVE = 30.0  # of vol * sqrt(years) * 6 or rate * years; float32 prices overflow not far beyond

_BRIEF = reprlib.Repr()  # which never walks the whole of a huge value
_BRIEF.maxlist = _BRIEF.maxtuple = _BRIEF.maxdict = 20
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother, _BRIEF.maxlong = 3, 200, 200, 200


def show(value: object) -> str:
    """A value as it appears in a message, cut to one short line."""
    try:
        text = _BRIEF.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge integer"
    return text if len(text) <= 60 else text[:57] + "..."


def _scalar(value: Any) -> Any:
    """A lone NumPy number as Python's. A float32 becomes the decimal that it was written as."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    return float(str(value)) if isinstance(value, np.float32 | np.float16 | Decimal) else value


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False) -> float:
    """A finite float within [low, high]."""
    value = _scalar(value)
    if isinstance(value, bool | np.timedelta64) or not issubclass(type(value), numbers.Real):
        raise InputError(f"{field} must be a number, not {show(value)}")
    if not -1e300 < value < 1e300:
        raise InputError(f"{field} must be finite, not {show(value)}")
    result = float(value)
    if positive and result <= 0:
        raise InputError(f"{field} must be positive, not {show(value)}")
    if not low <= result <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{field} must be {bounds}, not {show(value)}")
    return result


def percentage(value: Any) -> float | None:
    """The share that a text such as "70%" stands for; None for anything else."""
    match = isinstance(value, str) and re.fullmatch(r"\s*(-?\d{1,9}(?:\.\d{1,15})?)\s*%\s*", value)
    return float(f"{match[1]}e-2") if match else None


def count(field: str, value: Any, low: int, high: int) -> int:
    """A whole number within [low, high]; 1e6 counts as one."""
    value = _scalar(value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)
    if not whole and not number(field, value).is_integer():
        raise InputError(f"{field} must be a whole number, not {show(value)}")
    if value < low:
        raise InputError(f"{field} must be at least {low}, not {show(value)}")
    if value > high:
        raise InputError(f"{field} is {show(value)}, past the limit of {high:,}")
    return int(value)


def flag(field: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field} must be True or False, not {show(value)}")
    return bool(value)


def is_list(value: Any) -> bool:
    """Whether a value holds several entries, as a list, a range, an array or a pandas column does."""
    return (isinstance(value, Sequence) and not isinstance(value, str | bytes)) or getattr(value, "ndim", 0) > 0


def listed(value: Any) -> list[Any]:
    """The entries of a list, or a lone value as a list of one."""
    return list(value) if is_list(value) else [value]


def vector(field: str, value: Any, limit: int = MAX_ASSETS, **bounds: Any) -> tuple[float, ...]:
    """One number or a list of them, each checked by `number`."""
    if not is_list(value):
        return (number(field, value, **bounds),)
    if not 0 < len(value) <= limit:
        raise InputError(f"{field} has {len(value):,} entries; it needs at least 1, and the limit is {limit:,}")
    return tuple(number(f"{field}[{index}]", entry, **bounds) for index, entry in enumerate(value))


def per_asset(field: str, value: Any, assets: int, **bounds: Any) -> tuple[float, ...]:
    """One number for all assets, or one for each."""
    values = vector(field, value, **bounds)
    if not is_list(value):
        return values * assets
    if len(values) != assets:
        raise InputError(f"{field} has {len(values)} entries for {assets} assets; give one number, or one for each")
    return values


def as_fraction(percent: float) -> str:
    return np.format_float_positional(round(percent / 100, 8), min_digits=2)


def warn_if_percent(field: str, values: Iterable[float], limit: float) -> None:
    """Ask whether a rate or a vol beyond `limit` was meant as a percentage."""
    largest = max(values, key=abs)
    if abs(largest) >= limit:
        message = f"{field} = {largest:g} means {largest:.0%} a year; did you mean {as_fraction(largest)}?"
        doubt(message)


_held_back: ContextVar[Mapping[type[Warning], list[str]]] = ContextVar("the messages of each kind that are held back")


def doubt(message: str, kind: type[InputWarning] = InputWarning) -> None:
    """Warn at the line of the user's code that led here. By default, of input that is legal but looks like a slip."""
    held_back = _held_back.get({})
    messages = held_back.get(kind, held_back.get(InputWarning))
    if messages is None:
        warnings.warn(message, kind, stacklevel=_users_frame())
    else:
        messages.append(message)


def warn_of_a_miss(reason: str | None) -> None:
    doubt(f"the target was missed: {reason}", AccuracyWarning)


@contextmanager
def without_doubts(kind: type[InputWarning] = InputWarning) -> Iterator[list[str]]:
    """For warnings that the user sees elsewhere. It gives their messages. Unlike a filter, it spares other threads."""
    messages: list[str] = []
    token = _held_back.set({**_held_back.get({}), kind: messages})
    try:
        yield messages
    finally:
        _held_back.reset(token)


def _users_frame() -> int:
    """The `stacklevel` at which the caller's warning leaves this package."""
    package = __name__.partition(".")[0]
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_globals.get("__name__", "").startswith((f"{package}.", "dataclasses")):
        frame = frame.f_back
        level += 1
    return level


def choice(field: str, value: Any, options: Iterable[str]) -> str:
    """One of the given names; the error suggests the nearest."""
    names = list(options)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower()[:100], names, n=1)
    hint = f"did you mean {nearest[0]!r}? Known: " if nearest else "use one of: "
    raise InputError(f"{field} {show(value)} is unknown; {hint}{', '.join(names)}")


def keys(field: str, value: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """A table whose keys are all known."""
    known = list(known)
    return {choice(f"in {field}, the key", key, known): entry for key, entry in value.items()}


def records(field: str, entries: list[Any], kind: type[Record], example: str) -> tuple[Record, ...]:
    """Instances of a dataclass, each of which may be given as a table of its arguments."""
    arguments = inspect.signature(kind).parameters
    required = [name for name, each in arguments.items() if each.default is each.empty]
    found = []
    for index, entry in enumerate(entries):
        try:
            if isinstance(entry, Mapping):
                given = keys(f"a {kind.__name__.lower()}", entry, arguments)
                if missing := [name for name in required if name not in given]:
                    raise InputError(f"{missing[0]} is missing")
                entry = kind(**given)
            elif not isinstance(entry, kind):
                raise InputError(f"it must be like {example}, not {show(entry)}")
        except InputError as error:
            raise InputError(f"{field}[{index}]: {error}") from None
        found.append(entry)
    return tuple(found)


def settle(instance: object, **fields: object) -> None:
    """Store the checked values of a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendUnavailableError(
            f'{module.split(".")[0]} is not installed; in the project\'s folder run: pip install ".[{extra}]"'
        ) from error


def table(field: str, value: Any, columns: int, *, positive: bool = False) -> np.ndarray:
    """Rows of `columns` finite numbers. A flat list is one row, or one column if that is all there is."""
    try:
        rows = np.array(value.get() if hasattr(value, "__cuda_array_interface__") else value, np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{field} must be an array of numbers, not {show(value)}") from error
    if rows.ndim == 1:
        rows = rows[:, None] if columns == 1 else rows[None]
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError(f"{field} must have the shape (points, {columns}), not {np.shape(value)}")
    bad = ~np.isfinite(rows) | (positive & (rows <= 0))
    if bad.any():
        raise InputError(f"{field} must be {'finite and positive' if positive else 'finite'}, not {rows[bad][0]:g}")
    return rows


def shaped(name: str, arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """One array of a stored file. A ValueError if it is missing or has another shape."""
    if name not in arrays:
        raise ValueError(f"the array {name} is missing")
    if arrays[name].shape != shape:
        raise ValueError(f"the array {name} has the shape {arrays[name].shape}, not {shape}")
    return arrays[name]
