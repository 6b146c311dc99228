"""Heston's parameters from quotes, by least squares in the implied vols."""

import dataclasses
import importlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..backends.blas import serial_blas
from ..common import checks
from ..errors import InputError
from ..smiles.quotes import Expiry
from ..smiles.report import SmileFit, smile_fit
from ..smiles.smile import LEAST_VALUE, Smile, Target
from . import heston_formula
from .base import Model
from .heston import Heston, Parameters
from .local_vol import LocalVol

RANGES = {
    "v0": (1e-5, 9.0),
    "kappa": (0.01, 50.0),
    "theta": (1e-5, 9.0),
    "vol_of_vol": (0.001, 10.0),
    "rho": (-0.999, 0.999),
}
USUAL = {"kappa": 2.0, "vol_of_vol": 0.6, "rho": -0.5}
VOL_POINT = 0.01  # Heston misses quotes by about this, so a quote whose own doubt is larger counts for less
# A parameter that the quotes leave open, as one expiry leaves kappa, stays near its usual value: a factor of e from
# that costs as much as a miss of this many vol points.
PULL = 0.003
CASH_NOTE = "Heston has no formula under cash dividends, so its vols are by Bos and Vandermark's approximation"


def calibrate_heston(
    quotes: Any, *, start: Mapping[str, float] | None = None, **market: Any
) -> tuple[Heston, SmileFit]:
    """The Heston model that is nearest to the quotes in their implied vols, and how near that is.

    Args:
        quotes: A `LocalVol`, whose market the result shares; or its argument `vol`, such as a `Surface`.
        start: Where the search begins, for any of v0, kappa, theta, vol_of_vol and rho.
        market: With a surface, the other arguments of `LocalVol`.

    Example:
        >>> surface = gp.Surface([0.5, 1], [90, 100, 110], [[0.23, 0.2, 0.18], [0.225, 0.2, 0.182]])
        >>> heston, fit = gp.calibrate_heston(surface, spot=100, rate=0.03)
        >>> heston.rho < 0 and fit.largest_error < 30
        True
    """
    if isinstance(quotes, Model) and (market or not isinstance(quotes, LocalVol)):
        raise InputError("calibrate_heston takes a gp.LocalVol alone, or a surface with the spot and the rate")
    model = quotes if isinstance(quotes, LocalVol) else LocalVol(vol=quotes, **market)
    if not model.surfaces:
        raise InputError("calibrate_heston needs a surface, and the model's vols have no smile")
    given = checks.keys("start", start or {}, RANGES)
    given = {name: checks.number(f"start's {name}", value, *RANGES[name]) for name, value in given.items()}
    found = [_of_asset(model, asset, given) for asset in range(len(model.spot))]
    shared = {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}
    shared |= {name: getattr(model, name) for name in ("dividend", "correlation")}
    shared |= {name: [getattr(each, name) for each in found] for name in RANGES}
    with checks.without_doubts():
        heston = Heston(**shared)
    pricers = {asset: partial(_implied_vols, model, asset, found[asset]) for asset in model.quotes}
    notes = (CASH_NOTE,) * any(drop.cash[list(pricers)].any() for drop in model.drops)
    parameters = {name: getattr(heston, name) for name in RANGES}
    return heston, smile_fit("heston", model.quotes, pricers, model.names, parameters, notes)


def _floor(model: LocalVol, asset: int, expiry: Expiry) -> float:
    """Bos and Vandermark (2002): an early cash dividend lowers the spot, and a late one raises the strike."""
    return -model.forward_curve(asset).late_cash(expiry.years)


def _of_asset(model: LocalVol, asset: int, start: dict[str, float]) -> Parameters:
    if asset in model.quotes:
        expiries = model.quotes[asset].expiries
        return _least_squares(tuple(each.smile(_floor(model, asset, each)) for each in expiries), start)
    if not isinstance(vol := model.vol[asset], float):
        raise InputError(f"{model.field_of('vol', asset)} is a curve; calibrate_heston takes surfaces and numbers")
    return Parameters(vol**2, 1.0, max(vol**2, 1e-12), 0.0, 0.0)


def _encoded(values: Any) -> np.ndarray:
    """The variables of the search: logarithms, and rho."""
    return np.array([*np.log(values[:-1]), values[-1]])


def _decoded(variables: np.ndarray) -> Parameters:
    return Parameters._make(np.append(np.exp(variables[:-1]), variables[-1]).tolist())


def _least_squares(smiles: tuple[Smile, ...], start: dict[str, float]) -> Parameters:
    optimize = importlib.import_module("scipy.optimize")
    target = Target(smiles)
    roots = np.concatenate([np.full(len(smile.vols), math.sqrt(smile.years)) for smile in smiles])
    weights = 1 / (roots * np.hypot(VOL_POINT, target.doubts * target.deviations / roots))
    lowest, highest = (_encoded(each) for each in zip(*RANGES.values(), strict=True))
    usual = USUAL | {"v0": float(smiles[0].vol_at(0)) ** 2, "theta": float(smiles[-1].vol_at(0)) ** 2}
    centre, first = (_encoded([each[name] for name in RANGES]).clip(lowest, highest) for each in (usual, usual | start))

    def misses(variables: np.ndarray) -> np.ndarray:
        parameters = _decoded(variables)
        values = [heston_formula.time_values(parameters, smile.years, smile.moneyness) for smile in smiles]
        of_quotes = (target.deviations_of(np.concatenate(values)) - target.deviations) * weights
        return np.append(of_quotes, PULL * (variables - centre))

    with serial_blas():
        return _decoded(optimize.least_squares(misses, first, bounds=(lowest, highest), diff_step=1e-5, ftol=1e-7).x)


def _implied_vols(model: LocalVol, asset: int, parameters: Parameters, expiries: list[Expiry]) -> list[np.ndarray]:
    found = []
    for expiry in expiries:
        floor = _floor(model, asset, expiry)
        values = heston_formula.time_values(parameters, expiry.years, expiry.moneyness(floor))
        found.append(expiry.vols_of(np.log(np.maximum(values, LEAST_VALUE * values.max() / 100)), floor))
    return found
