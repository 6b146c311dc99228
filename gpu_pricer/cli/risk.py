"""The commands `compare`, `ladder` and `solve`."""

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..files import spelling
from ..files.contract_file import load_contract
from ..plots.comparisons import changes
from ..plots.style import save
from ..risk import compare as comparing
from ..risk import ladder as ladders
from ..risk import solve as solving
from ..risk.comparison import Comparison
from .output import contract, picked, png, show, status_of

SHARED = ("eps", "method", "seed", "backend", "dtype", "max_cost", "progress")


def compare(options: Namespace) -> int:
    figure = options.figure and png(options.figure)
    if len(set(options.others)) < len(options.others):
        raise InputError("a file is given twice; compare each once")
    others = {file: load_contract(file) for file in options.others}
    return _shown(comparing.compare(load_contract(options.file), others, **picked(options, *SHARED)), options, figure)


def ladder(options: Namespace) -> int:
    figure = options.figure and png(options.figure)
    option, model = contract(options)
    asset = options.asset
    if asset and asset.isdecimal() and asset not in (model.names or ()):
        asset = int(asset)
    found = ladders.ladder(
        option, model, options.over, _numbers(options.moves), asset=asset, **picked(options, *SHARED)
    )
    return _shown(found, options, figure)


def solve(options: Namespace) -> int:
    between = _numbers(options.between)
    found = solving.solve(
        *contract(options), options.unknown, options.price, between=between, **picked(options, *SHARED)
    )
    show(found if options.json else found.table(), options.json)
    return status_of(found.result.reason)


def _numbers(texts: list[str] | None) -> Any:
    """Percentages become numbers too. Tenors and dates stay text."""
    return texts and spelling.value("a value", texts)


def _shown(found: Comparison, options: Namespace, figure: str | None) -> int:
    show(found, options.json)
    if figure:
        save(lambda ax: changes(found, ax=ax), figure)
    return status_of(found.reason)
