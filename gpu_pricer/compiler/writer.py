"""What a code generator must be able to write. All else is built from this, once for every kind of device."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from enum import Enum
from typing import Any, NamedTuple


class Kind(Enum):
    """Each path has its own value of the first three. An INDEX is a whole number that all paths share."""

    WORKING, PRECISE, TRUTH, INDEX = range(4)


class Scalar(NamedTuple):
    """`code` is whatever the generator knows the value by."""

    code: Any
    kind: Kind


class Rows(NamedTuple):
    """A path's own memory: a slot of that number, or with None its scratch from a row on."""

    slot: int | None
    kind: Kind
    first: int = 0


class Writer(ABC):
    """Writes the body of one routine. A value that is made within a loop lasts only as long as that turn."""

    @abstractmethod
    def literal(self, value: float, kind: Kind) -> Scalar: ...

    @abstractmethod
    def apply(self, op: str, *args: Scalar) -> Scalar:
        """An elementwise operation, "square", "fmod" or "where". Its numbers are all of one kind.

        A precise product is rounded before it is added to, so that a price less the same price is exactly 0.
        """

    @abstractmethod
    def convert(self, value: Scalar, kind: Kind) -> Scalar:
        """Between the floating kinds, or to one of them from a truth value or an index."""

    @abstractmethod
    def read(self, rows: Rows, index: Scalar) -> Scalar: ...

    @abstractmethod
    def write(self, rows: Rows, index: Scalar, value: Scalar) -> None: ...

    @abstractmethod
    def shared(self, table: int, index: Scalar) -> Scalar:
        """An entry of a table's row for this place. A floating `index` differs between paths, and is within range."""

    @abstractmethod
    def shared_index(self, table: int, index: Scalar) -> Scalar:
        """An entry that is a whole number, as an index."""

    @abstractmethod
    def length(self, table: int) -> Scalar: ...

    @abstractmethod
    def variable(self, value: Scalar) -> Scalar:
        """What may change within a loop. It is only ever passed to `get` and `set`."""

    @abstractmethod
    def get(self, variable: Scalar) -> Scalar: ...

    @abstractmethod
    def set(self, variable: Scalar, value: Scalar) -> None: ...

    @abstractmethod
    def loop(self, count: Scalar) -> AbstractContextManager[Scalar]:
        """What is written within it runs for the indices 0, 1, ..., count - 1. The count is at least 1."""
