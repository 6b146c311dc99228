"""Which estimator gives each Greek, how much work it gets, and the Greeks of exercise at t = 0."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..effort import work
from ..models.base import Model
from ..problems.problem import Problem
from .parameters import PAYOFF_BUMP, PathwiseVegas, Retrained, expiry_shifts, rate_shift, vol_shift
from .result import Greeks
from .sensitivity import Sensitivity
from .spots import FEW_ASSETS, of_spots
from .valuation import Valuation

# The relative sampling errors to reach beside a price of the default accuracy.
DELTA_TOLERANCE, TOLERANCE = 0.002, 0.008
# An estimator's testing paths may take this many times the pricing's work. With few assets, also this much work.
MOST_WORK, MOST_WORK_FOR_FEW = 1.0, 1.5 * work.SECOND
LARGEST_CORRECTION = 0.1  # pathwise vegas that clearly miss more of their total than this have missed a jump


class Estimates(NamedTuple):
    values: np.ndarray
    errors: np.ndarray


Found = dict[str, Estimates]  # by the names of the Greeks


def of_exercise(model: Model, pay: Callable[[np.ndarray], np.ndarray]) -> Found:
    """Where the option is exercised at t = 0 it is worth its payoff, whatever the vol, the rate and the time."""
    spots = np.array(model.spot)
    assets = len(model.spot)
    unit = max(map(abs, model.spot)) or 1.0
    values = {"delta": np.zeros(assets), "gamma": np.zeros(assets), "theta": np.zeros(1)}
    if "vol" in model.risk_parameters or model.vol_in_the_state:
        values["vega"] = np.zeros(assets)
    if "rate" in model.risk_parameters:
        values["rho"] = np.zeros(1)
    if model.quotes:
        values["vega_by_expiry"] = np.zeros(sum(len(each.expiries) for each in model.quotes.values()))
    for asset, size in enumerate(PAYOFF_BUMP * np.where(spots == 0, unit, np.abs(spots))):
        up, middle, down = pay(spots + np.outer([1, 0, -1], np.arange(assets) == asset) * size)
        values["delta"][asset], bend = (up - down) / (2 * size), up - 2 * middle + down
        values["gamma"][asset] = bend / size**2 if abs(bend) > 1e-13 * unit else 0
    return {name: Estimates(each.round(10), np.zeros_like(each)) for name, each in values.items()}


def allowed_work(problem: Problem) -> float:
    """For the testing paths of each estimator."""
    return max(MOST_WORK * problem.budget.work, MOST_WORK_FOR_FEW * (len(problem.model.spot) <= FEW_ASSETS))


def of_holding(valuation: Valuation, sharpness: float, allowed: float) -> Found:
    """`sharpness` is the price's relative accuracy over the default one, and `allowed` is from `allowed_work`."""
    problem = valuation.policies[0].problem
    assets = len(problem.model.spot)

    def measured(sensitivity: Sensitivity, deltas: int = 0, share: float = 1.0) -> Estimates:
        tolerances = np.where(np.arange(len(sensitivity.scales)) < deltas, DELTA_TOLERANCE, TOLERANCE)
        sensitivity.sharpen(sharpness * tolerances, share * allowed)
        return Estimates(sensitivity.means, sensitivity.errors)

    model, budget = problem.model, problem.budget
    with budget.part(1 / 3 if model.risk_parameters else 1):
        of_the_state = measured(of_spots(valuation), assets)
    found = _named(of_the_state, delta=assets, gamma=assets, theta=1, vega=assets * model.vol_in_the_state)
    rho = [rate_shift(problem)] if "rate" in model.risk_parameters else []
    if "vol" not in model.risk_parameters:
        return found | (_named(measured(Retrained(valuation, rho)), rho=1) if rho else {})
    vols = model.least_vols
    if assets > FEW_ASSETS and model.is_flat and not problem.path:
        with budget.part(1 / 3):
            shifts = [vol_shift(problem, vols, None), *rho]
            found |= _named(measured(Retrained(valuation, shifts), share=0.5), total=1, rho=len(rho))
        with budget.part(1 / 3):
            pathwise = measured(PathwiseVegas(valuation), share=0.5)
        if vegas := _shared_out(pathwise, found.pop("total"), vols):
            return found | {"vega": vegas}
    shifts = [*(vol_shift(problem, vols, asset) for asset in range(assets)), *rho]
    return found | _named(measured(Retrained(valuation, shifts)), vega=assets, rho=len(rho))


def by_expiry(valuation: Valuation, sharpness: float, allowed: float) -> Estimates:
    """The vegas of all assets' expiries in one row. Each may take half the work that the vegas and rho share."""
    problem = valuation.policies[0].problem
    surfaces = problem.model.quotes
    rows = []
    for done, (asset, quotes) in enumerate(surfaces.items()):
        shifts = expiry_shifts(problem, asset)
        with problem.budget.part(1 / (len(surfaces) - done)):
            vegas = Retrained(valuation, shifts)
            vegas.sharpen(np.full(len(shifts), sharpness * TOLERANCE), allowed * len(shifts) / 2)
        rows.append(np.pad([vegas.means, vegas.errors], ((0, 0), (0, len(quotes.expiries) - len(shifts)))))
    return Estimates(*np.hstack(rows))


def _named(estimates: Estimates, **counts: int) -> Found:
    parts = (np.split(each, np.cumsum(list(counts.values()))) for each in estimates)
    return {name: Estimates(*pair) for name, *pair in zip(counts, *parts, strict=False) if counts[name]}


def _shared_out(pathwise: Estimates, total: Estimates, vols: np.ndarray) -> Estimates | None:
    """Pathwise vegas, moved in proportion to their sizes until they add up to the retrained total.

    How that correction is truly shared is not known, so half of it counts as error. None if it is too large for that.
    """
    vegas, errors = (each[:-1] for each in pathwise)
    sizes = np.abs(pathwise.values[:-1])
    correction = total.values[0] - pathwise.values[-1]
    noise = math.hypot(total.errors[0], pathwise.errors[-1])
    if abs(correction) - 3 * noise >= LARGEST_CORRECTION * (sizes @ vols):
        return None
    shares = sizes / max(sizes @ vols, 1e-300)
    unknown = math.hypot(total.errors[0], math.sqrt(max(correction**2 - noise**2, 0)) / 2)
    return Estimates(
        vegas + shares * correction, np.hypot(errors * np.sqrt(np.maximum(1 - shares * vols, 0)), shares * unknown)
    )


def mixed(holding: Found, exercise: Found, chance_of_exercise: float) -> Found:
    """The mean and the standard deviation of each Greek, where it is not known which choice is best at t = 0."""
    found = {}
    chance = chance_of_exercise
    for name, (held, errors) in holding.items():
        difference = exercise[name].values - held
        found[name] = Estimates(
            held + chance * difference, np.sqrt((1 - chance) * (errors**2 + chance * difference**2))
        )
    return found


def as_greeks(found: Found, model: Model, sign: int = 1) -> Greeks:
    """`sign` is -1 where `found` are the issuer's."""
    fields: dict[str, Any] = {"names": model.names and list(model.names)}
    found = {name: Estimates(sign * values + 0.0, errors) for name, (values, errors) in found.items()}
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        pair = [each.tolist() for each in found[name]] if name in found else [None, None]
        fields[name], fields[f"{name}_std_error"] = (
            each[0] if each and name in ("rho", "theta") else each for each in pair
        )
    if "vega_by_expiry" in found:
        expiries = [model.quotes[asset].expiries if asset in model.quotes else () for asset in range(len(model.spot))]
        fields["expiries"] = [[each.years for each in own] for own in expiries]
        ends = np.cumsum([len(own) for own in expiries])[:-1]
        for name, values in zip(("vega_by_expiry", "vega_by_expiry_std_error"), found["vega_by_expiry"], strict=True):
            fields[name] = [each.tolist() for each in np.split(values, ends)]
    return Greeks(**fields)
