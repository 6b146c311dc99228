"""One store from the shards of a sweep."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

from ..common import checks
from ..errors import InputError
from .report import Report, report
from .store import open_store, read_store

Path = str | os.PathLike[str]


def merge(stores: Sequence[Path], out: Path) -> Report:
    """Gather the repetitions of several stores of one sweep into `out`, and return its report.

    Args:
        stores: The shards' stores. They are only read.
        out: The store to create or extend. If a store belongs to another sweep, it is left as it was.

    Example:
        >>> gp.merge(["part-1.sqlite", "part-2.sqlite"], "whole.sqlite")  # doctest: +SKIP
    """
    if not (paths := checks.listed(stores)):
        raise InputError("stores is empty; name the stores to merge")
    with ExitStack() as stack:
        parts = [stack.enter_context(read_store(path)) for path in paths]
        for part in parts[1:]:
            settings = parts[0].settings()
            part.check(settings["specification"], settings["methods"])
        others = [part for part in parts if not (os.path.exists(out) and os.path.samefile(part.path, out))]
        stack.enter_context(open_store(out, create=True)).absorb(others)
    return report(out)
