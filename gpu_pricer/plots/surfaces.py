"""Pictures of quotes against their fit, and of the local vol."""

import math
import os
from typing import Any

import numpy as np

from ..common import checks, labels
from ..common.display import printable
from ..errors import InputError
from ..files.atomic import replacing
from ..models.local_vol import LocalVol
from ..smiles.report import SmileFit
from .style import TIME, Axes, axes, legend_below

MODELS = {"local-vol": "the local vol", "heston": "Heston"}
MOST_IN_A_LEGEND = 14
TIMES, PRICES = 200, 200
REACH = 2.5  # of the picture of the local vol, in deviations from the forward


def smiles(fit: SmileFit | LocalVol, asset: str | int = 0, *, ax: Axes = None) -> Axes:
    """Each expiry's quotes as dots, and the model's implied vols as a line of the same colour.

    Args:
        fit: From `LocalVol.repricing` or `gp.calibrate_heston`; or a `LocalVol`.
        asset: Its name, or its place among those that have a surface.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> surface = gp.Surface([0.5, 1], [90, 100, 110], [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]])
        >>> ax = gp.plots.smiles(gp.LocalVol(spot=100, rate=0.03, vol=surface))
    """
    fit = fit.repricing() if isinstance(fit, LocalVol) else fit
    if not isinstance(fit, SmileFit):
        raise InputError(f"fit must be a gp.SmileFit or a gp.LocalVol, not {checks.show(fit)}")
    assets = list(dict.fromkeys(each.asset for each in fit.smiles))
    label = assets[_place(asset, len(assets), tuple(map(str, assets)))]
    own = [each for each in fit.smiles if each.asset == label]
    of_whom = f"{printable(str(label))}: " if len(assets) > 1 or isinstance(label, str) else ""
    ax = axes(ax, "strike (currency)", "implied vol (%)", f"{of_whom}Quotes and their fit by {MODELS[fit.model]}")
    colours = checks.require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.9, len(own)))
    for place, (smile, colour) in enumerate(zip(own, colours, strict=True)):
        quotes = [each for each in fit.quotes if (each["asset"], each["expiry"]) == (label, smile.expiry)]
        is_named = place % math.ceil(len(own) / MOST_IN_A_LEGEND) == 0
        ax.plot(smile.strikes, 100 * smile.vols, color=colour, linewidth=1, label=smile.expiry if is_named else None)
        vols = [100 * each["quoted"] for each in quotes]
        ax.plot(
            [each["strike"] for each in quotes], vols, "o", color=colour, markersize=3 if len(fit.quotes) < 500 else 1
        )
    return legend_below(ax, "expiry")


def local_vol(model: LocalVol, asset: str | int = 0, *, ax: Axes = None) -> Axes:
    """The local vol over time and price, where paths are likely to go, with a dot at each quote.

    Args:
        model: The model.
        asset: Its name, or its place from 0. It must have a surface.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> surface = gp.Surface([0.5, 1], [90, 100, 110], [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]])
        >>> ax = gp.plots.local_vol(gp.LocalVol(spot=100, rate=0.03, vol=surface))
    """
    if not isinstance(model, LocalVol):
        raise InputError(f"model must be a gp.LocalVol, not {checks.show(model)}")
    place = _place(asset, len(model.spot), model.names)
    if place not in model.quotes:
        raise InputError(f"the asset {checks.show(asset)} has no surface")
    expiries = model.quotes[place].expiries
    times = np.linspace(0, expiries[-1].years, TIMES + 1)
    middles = (times[1:] + times[:-1]) / 2
    forwards = model.forward_curve(place).prices(middles)
    last = expiries[-1].smile()
    below, above = (np.exp(side * REACH * last.vol_at(side * last.deviation) * np.sqrt(middles)) for side in (-1, 1))
    prices = np.geomspace((forwards * below).min(), (forwards * above).max(), PRICES)
    vols = 100 * np.array([model.local_vol(time, prices, place) for time in middles.tolist()]).T
    vols[(prices[:, None] < forwards * below) | (prices[:, None] > forwards * above)] = np.nan
    of_whom = f"{printable(model.names[place])}: " if model.names else ""
    ax = axes(ax, TIME, "price (currency)", f"{of_whom}Local vol")
    mesh = ax.pcolormesh(middles, prices, vols, cmap="viridis", vmax=np.nanquantile(vols, 0.99), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="local vol (%)")
    for expiry in expiries:
        ax.plot(np.full(len(expiry.strikes), expiry.years), expiry.strikes, ".", color="black", markersize=1.5)
    ax.set(ylim=(prices[0], prices[-1]), xlim=(0, 1.02 * times[-1]))
    return ax


def _place(asset: Any, assets: int, names: labels.Names | None) -> int:
    return labels.chosen("the picture", "is of", labels.checked_asset(asset), assets, names).start or 0


def save_smiles(model: LocalVol, fit: SmileFit, path: str | os.PathLike[str]) -> None:
    """As a PNG file with a row for each surface. No display is needed."""
    rows = len(model.quotes)
    figure = checks.require("matplotlib.figure", "plot").Figure(figsize=(12.8, 4.2 * rows), layout="constrained")
    for row, (asset, (left, right)) in enumerate(
        zip(model.quotes, figure.subplots(rows, 2, squeeze=False), strict=True)
    ):
        smiles(fit, row, ax=left)
        local_vol(model, asset, ax=right)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
