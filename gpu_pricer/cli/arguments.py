"""The command's flags."""

import argparse
from typing import NoReturn

from .. import backends, methods
from ..controls import CONTROLS
from ..errors import InputError
from ..examples import EXAMPLES
from ..experiments.sweep import PATIENCE
from ..pricing.price import ESTIMATORS, SAMPLINGS, SCHEDULES
from ..version import __version__

METHODS = ("auto", *methods.METHODS)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def whole_number(text: str) -> int | float:
    """Counts may be written 1e6 or 1_000_000. The library refuses one that is not whole."""
    return int(text) if text.replace("_", "").isdecimal() else float(text)


def price_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _shared(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a contract file in TOML or JSON")
    source.add_argument("--example", choices=EXAMPLES, help="a built-in contract")
    parser.add_argument(
        "--schedule", choices=SCHEDULES, default="adaptive", help="how levels follow from eps (default: adaptive)"
    )
    parser.add_argument("--seed", type=whole_number, help="repeats a run (default: from the system, and reported)")
    parser.add_argument("--backend", choices=("auto", *backends.NAMES), default="auto")
    parser.add_argument("--dtype", choices=backends.DTYPES, default="float32", help="of paths and continuation values")
    parser.add_argument(
        "--sampling", choices=SAMPLINGS, default="auto", help="pseudo-random or scrambled Sobol testing paths"
    )
    parser.add_argument("--max-cost", type=float, metavar="C", help="the most that one pricing may cost, or inf")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--progress", action="store_true", default=None, help="show progress in a log file too")
    settings = parser.add_argument_group("method settings")
    settings.add_argument("--degree", type=whole_number, help="of the polynomials (local, regression)")
    settings.add_argument("--kernel", choices=methods.local.KERNELS, help="(local)")
    settings.add_argument("--bandwidth", type=float, help="in the money of the prices (local)")
    settings.add_argument("--rho", type=float, help="use k^rho basis functions (regression)")
    settings.add_argument("--target", choices=methods.regression.TARGETS, help="(regression)")
    settings.add_argument(
        "--per-asset", action="store_true", default=None, help="add terms for each asset (regression)"
    )
    settings.add_argument("--no-inner-control", dest="inner_control", action="store_false", default=None)


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="gpu-pricer", description="Price Bermudan options on many assets.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"gpu-pricer {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    price = command("price", "price one contract")
    price.add_argument(
        "--eps", type=float, metavar="E", help="the root mean square error to reach (default: 0.1%% of the price)"
    )
    price.add_argument("--method", choices=METHODS, default="auto")
    price.add_argument("--estimator", choices=ESTIMATORS, default="auto")
    price.add_argument(
        "--train", type=whole_number, nargs="+", metavar="K", help="training paths of each level, in place of eps"
    )
    price.add_argument("--paths", type=whole_number, nargs="+", metavar="N", help="testing paths of each level")
    price.add_argument("--upper-bound", action="store_true", help="add a 95%% bracket for the true price")
    price.add_argument("--greeks", action="store_true", help="add delta, gamma, vega, rho and theta")
    price.add_argument(
        "--control", choices=CONTROLS, default="auto", help="the control variate (default: the cheapest)"
    )
    price.add_argument("--no-outer-control", dest="outer_control", action="store_false")
    price.add_argument(
        "--independent-training", dest="shared_training", action="store_false", help="new training paths at each level"
    )
    price.add_argument(
        "--batch-size", type=whole_number, metavar="N", help="paths at a time (default: from the memory)"
    )
    _shared(price)

    sweep = command("sweep", "repeat pricings over methods, estimators and eps, into a store")
    sweep.add_argument("--eps", type=float, nargs="+", required=True, metavar="E")
    sweep.add_argument("--reps", type=whole_number, required=True, metavar="R", help="repetitions of each cell")
    sweep.add_argument("--out", metavar="STORE", help="an SQLite file to create, resume or extend")
    sweep.add_argument("--method", choices=METHODS, nargs="+", default=["auto"])
    sweep.add_argument("--estimator", choices=ESTIMATORS, nargs="+", default=["auto"])
    sweep.add_argument("--reference", type=price_or_auto, metavar="V", help="the true price, or auto to compute it")
    sweep.add_argument("--shard", metavar="I/N", help="run part I of N into a store of its own; see merge")
    sweep.add_argument(
        "--patience",
        type=float,
        default=PATIENCE,
        metavar="S",
        help="seconds to wait with no worker (default: %(default)g)",
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=whole_number, metavar="N", help="start local Dask workers, each on its own GPU if any"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")
    sweep.add_argument("--dry-run", action="store_true", help="print each cell's size, and write nothing")
    _shared(sweep)

    merge = command("merge", "join the stores of a sweep's shards")
    merge.add_argument("stores", nargs="+", metavar="STORE", help="the shards' stores")
    merge.add_argument("--out", required=True, metavar="STORE", help="the store to create or extend")
    merge.add_argument("--json", action="store_true", help="print JSON")

    report = command("report", "summarise a sweep store")
    report.add_argument("store", metavar="STORE")
    report.add_argument("--reference", type=float, metavar="V", help="the true price, in place of the stored one")
    report.add_argument("--json", action="store_true", help="print JSON")
    report.add_argument("--csv", metavar="FILE", help="write the rows to this file")
    report.add_argument("--figures", metavar="DIR", help="draw the figures into this folder")

    command("doctor", "show what is installed and which backend would run")
    return top
