"""Runs a command, and turns its outcome into output and an exit status."""

import codecs
import dataclasses
import gc
import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import methods, plots
from ..errors import AccuracyWarning, BackendUnavailableError, InputError
from ..experiments.merge import merge
from ..experiments.report import report
from ..experiments.sweep import plan_sweep, sweep
from ..files.contract_file import load_contract
from ..models.heston_calibration import calibrate_heston
from ..models.local_vol import LocalVol
from ..plots.style import save
from ..plots.surfaces import save_smiles
from ..policies.policy import cash_flows
from ..pricing import so_far
from ..pricing.price import price_quietly
from . import arguments, book, doctor, risk
from .output import (
    BAD_INPUT,
    CLOSED_PIPE,
    MISSED_TARGET,
    contract,
    interrupt,
    on_interrupt,
    picked,
    png,
    say,
    show,
    status_of,
)

METHOD_SETTINGS = ("degree", "kernel", "bandwidth", "rho", "target", "per_asset", "inner_control")
SHARED = ("eps", "estimator", "schedule", "seed", "backend", "dtype", "sampling", "max_cost")


def _methods(names: Sequence[str], options: Namespace) -> list[Any]:
    """Each method takes the settings that it has. One that none of them has is an error."""
    given = {name: value for name, value in picked(options, *METHOD_SETTINGS).items() if value is not None}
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


def _price(options: Namespace) -> int:
    on_interrupt(lambda: show(result, options.json) if (result := so_far.result()) else None)
    option, model = contract(options)
    own = picked(options, "train", "paths", "upper_bound", "greeks", "max_seconds", "batch_size", "progress")
    own |= picked(options, "vega_by_expiry", "control", "outer_control", "shared_training")
    result = price_quietly(
        option, model, method=_methods([options.method], options)[0], **picked(options, *SHARED), **own
    )
    show(result, options.json)
    return status_of(result.reason)


def _cash_flows(options: Namespace) -> int:
    flows = cash_flows(*load_contract(options.file), **picked(options, "paths", "seed", "backend", "dtype", "progress"))
    show(flows, options.json)
    if options.figure:
        save(lambda ax: plots.cash_flows(flows, ax=ax), png(options.figure))
    return 0


def _smile(options: Namespace) -> int:
    _, model = load_contract(options.file)
    if not isinstance(model, LocalVol):
        raise InputError(f'{options.file}: its model has no surface; that needs kind = "local-vol"')
    fit = calibrate_heston(model)[1] if options.heston else model.repricing()
    show(fit, options.json)
    if options.figure:
        save_smiles(model, fit, png(options.figure))
    return 0


def _sweep(options: Namespace) -> int:
    option, model = contract(options)
    settings: dict[str, Any] = picked(options, *SHARED, "reps", "out", "shard", "workers") | {
        "method": _methods(options.method, options)
    }
    if options.dry_run:
        show(plan_sweep(option, model, **settings), options.json)
        return 0
    if not options.out:
        raise InputError("--out is missing; name the store to write, or add --dry-run")
    summary = sweep(option, model, **settings, **picked(options, "reference", "scheduler", "patience", "progress"))
    show(summary, options.json)
    return 0 if all(row.converged == row.reps for row in summary.rows) else MISSED_TARGET


def _merge(options: Namespace) -> int:
    summary = merge(options.stores, options.out)
    show(summary, options.json)
    if lacking := summary.planned - sum(row.reps for row in summary.rows):
        say(f"warning: {lacking} of {summary.planned} repetitions are in none of these stores")
    return 0


def _report(options: Namespace) -> int:
    summary = report(options.store, reference=options.reference)
    if options.csv:
        summary.to_csv(options.csv)
    if options.figures:
        say("wrote " + ", ".join(map(str, plots.save_sweep_figures(summary, options.figures))))
    if options.json and summary.reference is None:
        say("no reference is known, so bias and RMSE are null; give one with --reference")
    if options.csv != "-":
        show(summary, options.json)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    commands = {
        "price": _price,
        "compare": risk.compare,
        "ladder": risk.ladder,
        "solve": risk.solve,
        "cash-flows": _cash_flows,
        "smile": _smile,
        "book": book.book,
        "sweep": _sweep,
        "merge": _merge,
        "report": _report,
        "doctor": lambda _: doctor.examine(),
    }
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        warnings.simplefilter("ignore", AccuracyWarning)  # each command says so in its own way
        try:
            options = arguments.parser().parse_args(argv)
            return commands[options.command](options)
        except (InputError, BackendUnavailableError) as error:
            say(f"error: {error}")
        except MemoryError:
            say("error: out of memory; raise eps, or lower train")
    return BAD_INPUT


def run() -> NoReturn:
    """The installed command."""
    signal.signal(signal.SIGINT, interrupt)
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
