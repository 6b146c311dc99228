"""Runs a command, and turns its outcome into output and an exit status."""

import codecs
import dataclasses
import gc
import io
import json
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import methods, plots
from ..books import workbook
from ..books.book import price_book
from ..common import checks
from ..common.display import printable
from ..errors import BackendUnavailableError, InputError
from ..examples import example
from ..experiments.merge import merge
from ..experiments.report import report
from ..experiments.sweep import plan_sweep, sweep
from ..files.contract_file import load_contract
from ..files.spreadsheet import check_not_a_database
from ..models.heston_calibration import calibrate_heston
from ..models.local_vol import LocalVol
from ..plots.flows import save_cash_flows
from ..plots.surfaces import save_smiles
from ..policies.policy import cash_flows
from ..pricing import so_far
from ..pricing.price import price_quietly
from . import arguments, doctor

BAD_INPUT, MISSED_TARGET, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141
MOST_FAULTS_SAID = 20
METHOD_SETTINGS = ("degree", "kernel", "bandwidth", "rho", "target", "per_asset", "inner_control")
SHARED = ("eps", "estimator", "schedule", "seed", "backend", "dtype", "sampling", "max_cost")


def _say(message: object) -> None:
    print(f"gpu-pricer: {printable(str(message))}", file=sys.stderr)


def _picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _contract(options: Namespace) -> tuple[Any, Any]:
    return example(options.example) if options.example else load_contract(options.file)


def _methods(names: Sequence[str], options: Namespace) -> list[Any]:
    """Each method takes the settings that it has. One that none of them has is an error."""
    given = {name: value for name, value in _picked(options, *METHOD_SETTINGS).items() if value is not None}
    chosen = []
    unused = set(given)
    for name in names:
        method: Any = name if name in ("grid", "fastest") else methods.resolve(name, options.schedule)
        own = {key: value for key, value in given.items() if hasattr(method, key)}
        chosen.append(dataclasses.replace(method, **own) if own else name)
        unused -= own.keys()
    if unused:
        raise InputError(f"--{min(unused).replace('_', '-')} does not apply to --method {' '.join(names)}")
    return chosen


def _print(shown: Any, as_json: bool) -> None:
    print(json.dumps(shown.to_dict(), indent=2, default=str) if as_json else shown, flush=True)


def _price(options: Namespace) -> int:
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, lambda *_: _interrupt_a_pricing(options.json))
    option, model = _contract(options)
    own = _picked(options, "train", "paths", "upper_bound", "greeks", "max_seconds", "batch_size", "progress")
    own |= _picked(options, "vega_by_expiry", "control", "outer_control", "shared_training")
    result = price_quietly(
        option, model, method=_methods([options.method], options)[0], **_picked(options, *SHARED), **own
    )
    _print(result, options.json)
    if not result.converged:
        _say(f"the target was missed: {result.reason}")
    return 0 if result.converged else MISSED_TARGET


def _cash_flows(options: Namespace) -> int:
    flows = cash_flows(
        *load_contract(options.file), **_picked(options, "paths", "seed", "backend", "dtype", "progress")
    )
    _print(flows, options.json)
    if options.figure:
        save_cash_flows(flows, _png(options.figure))
    return 0


def _png(name: str) -> str:
    if not name.lower().endswith(".png"):
        raise InputError(f"--figure is {name}, but the picture is a PNG; end its name in .png")
    return name


def _smile(options: Namespace) -> int:
    _, model = load_contract(options.file)
    if not isinstance(model, LocalVol):
        raise InputError(f'{options.file}: its model has no surface; that needs kind = "local-vol"')
    fit = calibrate_heston(model)[1] if options.heston else model.repricing()
    _print(fit, options.json)
    if options.figure:
        save_smiles(model, fit, _png(options.figure))
    return 0


def _check_the_books_target(options: Namespace, as_workbook: bool) -> None:
    """A file that cannot be written had better say so before the work."""
    check_not_a_database(options.out)
    if not os.access(os.path.dirname(os.path.abspath(options.out)), os.W_OK) or os.path.isdir(options.out):
        raise InputError(f"cannot write {options.out}: it is a folder, or its folder is missing or read-only")
    if as_workbook:
        checks.require("openpyxl", "excel")
    if workbook.is_one(options.file) and os.path.exists(options.out) and os.path.samefile(options.file, options.out):
        raise InputError(f"--out is the workbook {options.file}, whose other sheets would be lost; choose another file")


def _book(options: Namespace) -> int:
    as_workbook = str(options.out).lower().endswith(".xlsx")
    if options.out not in (None, "-"):
        _check_the_books_target(options, as_workbook)
    run = _picked(options, "eps", "method", "greeks", "seed", "backend", "dtype", "max_cost", "progress")
    book = price_book(options.file, **run, **_picked(options, "workers", "scheduler", "patience", "sheet", "day_first"))
    for heading, names in book.account_of_columns():
        _say(f"{heading}: {names}")
    if as_workbook:
        book.to_excel(options.out)
    elif options.out or not options.json:
        book.to_csv(options.out or "-")
    if options.json:
        _print(book, True)
    faults = [status for status in book["status"] if status != "ok"]
    for status in faults[:MOST_FAULTS_SAID]:
        _say(status)
    if faults:
        _say(f"{len(faults)} of {len(book)} rows are not ok; the column status says why")
    if options.seed is None and not options.json:
        _say(f"the seed was {book.seed}")
    return BAD_INPUT if any(status.startswith("error") for status in faults) else MISSED_TARGET if faults else 0


def _sweep(options: Namespace) -> int:
    option, model = _contract(options)
    settings: dict[str, Any] = _picked(options, *SHARED, "reps", "out", "shard", "workers") | {
        "method": _methods(options.method, options)
    }
    if options.dry_run:
        _print(plan_sweep(option, model, **settings), options.json)
        return 0
    if not options.out:
        raise InputError("--out is missing; name the store to write, or add --dry-run")
    summary = sweep(option, model, **settings, **_picked(options, "reference", "scheduler", "patience", "progress"))
    _print(summary, options.json)
    return 0 if all(row.converged == row.reps for row in summary.rows) else MISSED_TARGET


def _merge(options: Namespace) -> int:
    summary = merge(options.stores, options.out)
    _print(summary, options.json)
    if lacking := summary.planned - sum(row.reps for row in summary.rows):
        _say(f"warning: {lacking} of {summary.planned} repetitions are in none of these stores")
    return 0


def _report(options: Namespace) -> int:
    summary = report(options.store, reference=options.reference)
    if options.csv:
        summary.to_csv(options.csv)
    if options.figures:
        _say("wrote " + ", ".join(map(str, plots.save_sweep_figures(summary, options.figures))))
    if options.json and summary.reference is None:
        _say("no reference is known, so bias and RMSE are null; give one with --reference")
    if options.csv != "-":
        _print(summary, options.json)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    commands = {
        "price": _price,
        "cash-flows": _cash_flows,
        "smile": _smile,
        "book": _book,
        "sweep": _sweep,
        "merge": _merge,
        "report": _report,
        "doctor": lambda _: doctor.examine(),
    }
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            options = arguments.parser().parse_args(argv)
            return commands[options.command](options)
        except (InputError, BackendUnavailableError) as error:
            _say(f"error: {error}")
        except MemoryError:
            _say("error: out of memory; raise eps, or lower train")
    return BAD_INPUT


def _interrupt(*_: object) -> NoReturn:
    """Leave at once: an exception could be swallowed by a compiler callback, or wait on a kernel or a cluster.

    Nothing is lost by that. A store commits each repetition, and local workers end with their driver.
    """
    os.write(2, b"\ngpu-pricer: interrupted\n")
    os._exit(INTERRUPTED)


def _interrupt_a_pricing(as_json: bool) -> NoReturn:
    try:
        if result := so_far.result():
            os.write(2, b"\n")
            _print(result, as_json)
    finally:
        _interrupt()


def run() -> NoReturn:
    """The installed command."""
    signal.signal(signal.SIGINT, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may have letters that the locale lacks
        is_ascii = codecs.lookup(sys.stdout.encoding).name == "ascii"
        sys.stdout.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")
    gc.set_threshold(200_000)  # loading Numba makes many objects and no garbage
    try:
        status = main()
    except BrokenPipeError:
        os._exit(CLOSED_PIPE)
    gc.freeze()  # spares a last collection over all of them
    sys.exit(status)
