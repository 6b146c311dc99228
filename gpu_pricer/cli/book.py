"""The command `book`."""

import os
import sys
from argparse import Namespace
from contextlib import suppress

from ..books import workbook
from ..books.book import price_book, so_far
from ..books.result import Book
from ..common import checks
from ..errors import InputError
from ..files.spreadsheet import check_not_a_database
from .output import BAD_INPUT, MISSED_TARGET, on_interrupt, picked, say, show

MOST_FAULTS_SAID = 20


def book(options: Namespace) -> int:
    checkpoint = None
    if options.out not in (None, "-"):
        _check_the_target(options)
        checkpoint = f"{options.out}.checkpoint"
        if os.path.exists(checkpoint):
            say(f"rows that {checkpoint} has are not priced again")
    on_interrupt(lambda: _write_what_is_finished(options, checkpoint))
    run = picked(options, "eps", "method", "greeks", "seed", "backend", "dtype", "max_cost", "progress", "market")
    run |= picked(options, "workers", "scheduler", "patience", "sheet", "day_first")
    priced = price_book(options.file, **run, checkpoint=checkpoint)
    for heading, names in priced.account_of_columns():
        say(f"{heading}: {names}")
    _write(priced, options)
    if checkpoint:
        with suppress(FileNotFoundError):
            os.remove(checkpoint)
    faults = [status for status in priced["status"] if status != "ok"]
    for status in faults[:MOST_FAULTS_SAID]:
        say(status)
    if faults:
        say(f"{len(faults)} of {len(priced)} rows are not ok; the column status says why")
    if options.seed is None and not options.json:
        say(f"the seed was {priced.seed}")
    return BAD_INPUT if any(status.startswith("error") for status in faults) else MISSED_TARGET if faults else 0


def _is_a_workbook(out: str | None) -> bool:
    return str(out).lower().endswith(".xlsx")


def _check_the_target(options: Namespace) -> None:
    """A file that cannot be written had better say so before the work."""
    out = options.out
    check_not_a_database(out)
    if not os.access(os.path.dirname(os.path.abspath(out)), os.W_OK) or os.path.isdir(out):
        raise InputError(f"cannot write {out}: it is a folder, or its folder is missing or read-only")
    if _is_a_workbook(out):
        checks.require("openpyxl", "excel")
    if workbook.is_one(options.file) and _is_the_same(options.file, out):
        raise InputError(f"--out is the workbook {options.file}, whose other sheets would be lost; choose another file")
    if options.market and _is_the_same(options.market, out):
        raise InputError(f"--out is the market file {options.market}, which would be lost; choose another file")


def _is_the_same(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)


def _write(priced: Book, options: Namespace) -> None:
    """Totals go to standard error if the rows take standard output."""
    if _is_a_workbook(options.out):
        priced.to_excel(options.out)
    elif options.out or not options.json:
        priced.to_csv(options.out or "-")
    if options.json:
        show(priced, True)
    elif priced.totals:
        print(priced.totals, file=sys.stderr if options.out in (None, "-") else sys.stdout)
    sys.stdout.flush()


def _write_what_is_finished(options: Namespace, checkpoint: str | None) -> None:
    if (finished := so_far()) is not None:
        _write(finished, options)
        count = sum(price is not None for price in finished["price"])
        say(
            f"{count} of {len(finished)} rows are priced" + ("; the same command goes on from there" * bool(checkpoint))
        )
