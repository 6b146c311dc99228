"""The command's flags."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import backends, methods
from ..controls import CONTROLS
from ..errors import InputError
from ..examples import EXAMPLES
from ..experiments.cluster import PATIENCE
from ..methods.regression_basis import TARGETS
from ..pricing.price import ESTIMATORS, METHOD_NAMES, SAMPLINGS, SCHEDULES
from ..risk.ladder import OVER
from ..version import __version__

# Each subcommand's summary and example.
COMMANDS = {
    "price": ("price one contract", "price --example put --eps 0.002 --upper-bound --greeks"),
    "compare": ("price contracts or markets beside a base, on common paths", "compare today.toml stressed.toml"),
    "ladder": (
        "price a contract as its spots, vols, correlations or the time move",
        "ladder note.toml --over spot --moves -20% -10% 0 10% --figure ladder.png",
    ),
    "solve": (
        "find the coupon, barrier, strike or parameter that gives a price",
        "solve note.toml --for coupon --price 100",
    ),
    "cash-flows": (
        "show a contract's expected cash flows, and the chances of a coupon, a call and a loss",
        "cash-flows note.toml --figure flows.png",
    ),
    "smile": (
        "show how well a model gives the quotes of a contract file's surfaces back",
        "smile note.toml --heston --figure smile.png",
    ),
    "book": ("price each row of a CSV file or a workbook", "book options.csv --greeks --out priced.csv"),
    "sweep": (
        "repeat pricings over methods, estimators and eps, into a store",
        "sweep --example paper --eps 0.1 0.05 --reps 20 --out paper.sqlite",
    ),
    "merge": ("join the stores of a sweep's shards", "merge shard-1.sqlite shard-2.sqlite --out paper.sqlite"),
    "report": ("summarise a sweep store", "report paper.sqlite --figures figures"),
    "doctor": ("show what is installed and which backend would run", "doctor"),
}
EPS_HELP = "the root mean square error to reach (default: 0.1%% of the price)"
METHOD_HELP = "how the exercise policy is found (default: auto, which is regression)"
GREEKS_HELP = "add delta, gamma, vega, rho, theta and the slope in the correlation"
ESTIMATOR_HELP = "one policy, or a telescoping sum of several (default: the cheaper)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -10% and -1e-3 are values, and no flags

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """An unknown flag is named first, or else its value would be taken for a file."""
        known = [flag for flag in self._option_string_actions if flag.startswith("--")]
        words: Sequence[str] = args if args and not self._subparsers else []
        for word in words[: words.index("--")] if "--" in words else words:
            if word.startswith("--") and (flag := word.partition("=")[0][:100]) not in known:
                nearest = difflib.get_close_matches(flag, known, n=1)
                self.error(f"the flag {flag} is unknown" + (f"; did you mean {nearest[0]}?" if nearest else ""))
        return super().parse_known_args(args, namespace)


def whole_number(text: str) -> int | float:
    """Counts may be written 1e6 or 1_000_000. The library refuses one that is not whole."""
    return int(text) if text.replace("_", "").isdecimal() else float(text)


def price_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _of_a_run(parser: argparse.ArgumentParser, has_a_cost: bool = True) -> None:
    add = parser.add_argument
    add("--seed", type=whole_number, help="repeats a run (default: from the system, and reported)")
    add("--backend", choices=("auto", *backends.NAMES), default="auto", help="default: the first that can run")
    add("--dtype", choices=backends.DTYPES, default="float32", help="of paths and continuation values")
    if has_a_cost:
        add("--max-cost", type=float, metavar="C", help="the most that one pricing may cost, or inf")
    add("--json", action="store_true", help="print JSON")
    add("--progress", action="store_true", default=None, help="show progress in a log file too")


def _of_the_source(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a contract file in TOML or JSON, or - for stdin")
    source.add_argument("--example", choices=EXAMPLES, help="a built-in contract")


def _of_one_contract(parser: argparse.ArgumentParser) -> None:
    _of_the_source(parser)
    add = parser.add_argument
    add("--schedule", choices=SCHEDULES, default="adaptive", help="how levels follow from eps (default: adaptive)")
    add("--sampling", choices=SAMPLINGS, default="auto", help="pseudo-random or scrambled Sobol testing paths")
    add = parser.add_argument_group("method settings").add_argument
    add("--degree", type=whole_number, help="of the polynomials (local, regression)")
    add("--kernel", choices=methods.local.KERNELS, help="how neighbours are weighted (local)")
    add("--bandwidth", type=float, help="the neighbourhood's radius, in the money of the prices (local)")
    add("--rho", type=float, help="use k^rho basis functions for k training paths (regression)")
    add("--target", choices=TARGETS, help="fit realised cash flows, or values (regression)")
    add("--per-asset", action="store_true", default=None, help="add terms for each asset (regression)")
    add("--no-inner-control", dest="inner_control", action="store_false", default=None, help="train on plain values")


def _of_workers(parser: argparse.ArgumentParser) -> None:
    patience = "seconds to wait with no worker (default: %(default)g)"
    parser.add_argument("--patience", type=float, default=PATIENCE, metavar="S", help=patience)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=whole_number, metavar="N", help="start local Dask workers, each on its own GPU if any")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")


def _of_price(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--eps", type=float, metavar="E", help=EPS_HELP)
    add("--method", choices=METHOD_NAMES, default="auto", help=METHOD_HELP)
    add("--estimator", choices=ESTIMATORS, default="auto", help=ESTIMATOR_HELP)
    add("--train", type=whole_number, nargs="+", metavar="K", help="training paths of each level, in place of eps")
    add("--paths", type=whole_number, nargs="+", metavar="N", help="testing paths of each level")
    add("--upper-bound", action="store_true", help="add a 95%% bracket for the true price")
    add("--greeks", action="store_true", help=GREEKS_HELP)
    add("--vega-by-expiry", action="store_true", help="add those, and the vega of each expiry of a surface")
    add("--control", choices=CONTROLS, default="auto", help="the control variate (default: the cheapest)")
    add("--no-outer-control", dest="outer_control", action="store_false", help="average the plain payoffs")
    add("--independent-training", dest="shared_training", action="store_false", help="new training paths at each level")
    add("--max-seconds", type=float, metavar="S", help="end after about this long, with the best estimate")
    add("--batch-size", type=whole_number, metavar="N", help="paths at a time (default: from the memory)")
    _of_a_run(parser)
    _of_one_contract(parser)


def _of_several_pricings(parser: argparse.ArgumentParser, method_help: str = METHOD_HELP) -> None:
    parser.add_argument("--eps", type=float, metavar="E", help=EPS_HELP)
    parser.add_argument("--method", choices=METHOD_NAMES, default="auto", help=method_help)
    _of_a_run(parser)


def _of_compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="BASE", help="a contract file in TOML or JSON")
    parser.add_argument("others", nargs="+", metavar="FILE", help="those to compare with it")
    parser.add_argument("--figure", metavar="FILE", help="draw the changes into this PNG file")
    _of_several_pricings(parser)


def _of_ladder(parser: argparse.ArgumentParser) -> None:
    _of_the_source(parser)
    add = parser.add_argument
    add("--over", choices=OVER, default="spot", help="what moves (default: spot)")
    add("--moves", nargs="+", metavar="M", help="such as -0.1 or -10%%; for the time, years, tenors or dates")
    add("--asset", metavar="NAME", help="the only one whose spot or vol moves, by its name or its place from 0")
    add("--figure", metavar="FILE", help="draw the ladder into this PNG file")
    _of_several_pricings(parser)


def _of_solve(parser: argparse.ArgumentParser) -> None:
    _of_the_source(parser)
    add = parser.add_argument
    add(
        "--for",
        dest="unknown",
        required=True,
        metavar="TERM",
        help="such as coupon, barrier, strike, vol or a parameter",
    )
    add("--price", type=float, required=True, metavar="P", help="the price to match")
    add("--between", nargs=2, metavar=("LOW", "HIGH"), help="the least and the largest value to try")
    _of_several_pricings(parser, "how it is priced (default: auto, which is the grid where that applies)")


def _of_cash_flows(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a contract file in TOML or JSON, or - for stdin")
    add("--paths", type=whole_number, default=100_000, metavar="N", help="how many to follow (default: %(default)d)")
    add("--figure", metavar="FILE", help="draw them into this PNG file")
    _of_a_run(parser, has_a_cost=False)


def _of_smile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help='a contract file whose model has kind = "local-vol", or - for stdin')
    add("--heston", action="store_true", help="calibrate Heston's model, and show its fit in place of the local vol's")
    add("--figure", metavar="FILE", help="draw the fit and the local vol into this PNG file")
    add("--json", action="store_true", help="print JSON, with each quote")


def _of_book(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a CSV file or a workbook whose columns are keys of a contract file, or - for stdin",
    )
    add("--out", metavar="FILE", help="the CSV or .xlsx file to write (default: standard output)")
    add("--sheet", metavar="NAME", help="of a workbook (default: the one that holds a book)")
    order = parser.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_true", default=None, help="05/06/2027 is in June, unless its column tells")
    order("--month-first", dest="day_first", action="store_false", default=None, help="05/06/2027 is in May")
    add("--market", metavar="FILE", help="a file with [model], of which each row takes the underlyings that it names")
    add("--greeks", action="store_true", help=GREEKS_HELP)
    _of_workers(parser)
    _of_several_pricings(parser)


def _of_sweep(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--eps", type=float, nargs="+", required=True, metavar="E", help="the root mean square errors to aim at")
    add("--reps", type=whole_number, required=True, metavar="R", help="repetitions of each combination")
    add("--out", metavar="STORE", help="an SQLite file to create, resume or extend")
    add("--method", choices=("auto", *methods.METHODS), nargs="+", default=["auto"], help=METHOD_HELP)
    add("--estimator", choices=ESTIMATORS, nargs="+", default=["auto"], help=ESTIMATOR_HELP)
    add("--reference", type=price_or_auto, metavar="V", help="the true price, or auto to compute it")
    add("--shard", metavar="I/N", help="run part I of N into a store of its own; see merge")
    add("--dry-run", action="store_true", help="print each combination's size, and write nothing")
    _of_workers(parser)
    _of_a_run(parser)
    _of_one_contract(parser)


def _of_merge(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stores", nargs="+", metavar="STORE", help="the shards' stores")
    parser.add_argument("--out", required=True, metavar="STORE", help="the store to create or extend")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _of_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE", help="a sweep's SQLite file")
    add("--reference", type=float, metavar="V", help="the true price, in place of the stored one")
    add("--json", action="store_true", help="print JSON")
    add("--csv", metavar="FILE", help="write the rows to this file, or with - to standard output")
    add("--figures", metavar="DIR", help="draw the figures into this folder")


def parser() -> argparse.ArgumentParser:
    description = "Price Bermudan and American options on many assets."
    top = _Parser(prog="gpu-pricer", description=description, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"gpu-pricer {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    flags = {"price": _of_price, "book": _of_book, "sweep": _of_sweep, "merge": _of_merge, "report": _of_report}
    flags |= {"cash-flows": _of_cash_flows, "smile": _of_smile}
    flags |= {"compare": _of_compare, "ladder": _of_ladder, "solve": _of_solve}
    for name, (summary, example) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  gpu-pricer {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name in flags:
            flags[name](command)
    return top
