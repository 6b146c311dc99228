"""Which estimator gives each Greek, how much work it gets, and the Greeks of exercise at t = 0."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..contracts.continuous import STEPS_A_YEAR
from ..effort import work
from ..models.base import Model
from ..problems.problem import Problem
from ..simulation.average import parts_are_wanted
from . import shifts
from .parameters import Retrained, has_only_paths
from .pathwise import PAYOFF_BUMP, Pathwise, corrected
from .result import OF_EACH_ASSET, OF_THE_WHOLE, Estimates, Found, Greeks
from .sensitivity import Sensitivity
from .spots import FEW_ASSETS, of_spots
from .valuation import Valuation

# The relative sampling errors to reach beside a price of the default accuracy.
TOLERANCE = 0.008
TOLERANCES = {"delta": 0.002, "correlation": 0.02}
# An estimator's testing paths may take this many times the pricing's work. With few assets, also this much work.
MOST_WORK, MOST_WORK_FOR_FEW = 1.0, 1.5 * work.SECOND
LEAST_WORK = 0.04 * work.SECOND  # about what any pricing takes to set up, which is not counted as work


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
    if shifts.has_a_correlation_slope(model):
        values["correlation"] = np.zeros(1)
    if model.quotes:
        values["vega_by_expiry"] = np.zeros(sum(len(each.expiries) for each in model.quotes.values()))
    for asset, size in enumerate(PAYOFF_BUMP * np.where(spots == 0, unit, np.abs(spots))):
        up, middle, down = pay(spots + np.outer([1, 0, -1], np.arange(assets) == asset) * size)
        values["delta"][asset], bend = (up - down) / (2 * size), up - 2 * middle + down
        values["gamma"][asset] = bend / size**2 if abs(bend) > 1e-13 * unit else 0
    return {name: Estimates(each.round(10), np.zeros_like(each)) for name, each in values.items()}


def allowed_work(problem: Problem) -> float:
    """For the testing paths of each estimator."""
    least = MOST_WORK_FOR_FEW if len(problem.model.spot) <= FEW_ASSETS else LEAST_WORK
    return max(MOST_WORK * problem.budget.work, least)


def of_holding(valuation: Valuation, on_even_dates: Valuation, sharpness: float, allowed: float) -> Found:
    """The second valuation is for the derivatives in the spots.

    `sharpness` is the price's relative accuracy over the default one, and `allowed` is from `allowed_work`.
    """
    problem = valuation.policies[0].problem
    model, budget = problem.model, problem.budget
    assets = len(model.spot)
    wanted = {"vol", "rate"} & set(model.risk_parameters)
    wanted |= {"correlation"} if shifts.has_a_correlation_slope(model) else set()
    with budget.part(1 / 3 if wanted else 1):
        rows = {"delta": assets, "gamma": assets, "theta": 1, "vega": assets * model.vol_in_the_state}
        found = _measured(of_spots(on_even_dates), sharpness, allowed, **rows)
    if "vol" in wanted and assets > FEW_ASSETS and model.is_flat and not problem.path:
        with budget.part(1 / 3):
            found |= _by_differences(valuation, {"all vols", "rate"}, sharpness, allowed / 2)
        with budget.part(1 / 3):
            pathwise = Pathwise(valuation)
            rows = {"vega": assets, "total": 1, "correlation": pathwise.has_correlation}
            found |= corrected(
                _measured(pathwise, sharpness, allowed / 2, **rows), found.pop("total"), model.least_vols
            )
        wanted -= {"rate", *["vol"] * ("vega" in found), *found}
    if "correlation" in wanted and problem.program.watch and not problem.has_step_bias:
        with budget.part(1 / 2):
            found |= _by_differences(_on_fine_steps(valuation), {"correlation"}, sharpness, allowed / 2)
        wanted.remove("correlation")
    return found | (_by_differences(valuation, wanted, sharpness, allowed) if wanted else {})


def _measured(sensitivity: Sensitivity, sharpness: float, allowed: float, **counts: int) -> Found:
    """Its rows are so many of each of these names."""
    tolerances = np.repeat([TOLERANCES.get(name, TOLERANCE) for name in counts], list(counts.values()))
    sensitivity.sharpen(sharpness * tolerances, allowed)
    ends = np.cumsum(list(counts.values())).tolist()
    found = sensitivity.estimates
    return {
        name: found.only(slice(end - count, end))
        for (name, count), end in zip(counts.items(), ends, strict=True)
        if count
    }


def _by_differences(valuation: Valuation, parameters: set[str], sharpness: float, allowed: float) -> Found:
    """In some of "vol", "all vols", "rate" and "correlation"."""
    problem = valuation.finest.problem
    model = problem.model
    assets = range(len(model.spot) * ("vol" in parameters))
    bump = shifts.BUMP
    if valuation.may_jump and has_only_paths(problem):
        passes = 1 + 2 * (len(assets) + len(parameters - {"vol"}))
        bump = shifts.bump_across_jumps(allowed / passes / problem.path_work())
    moves = {"vega": [shifts.vol_shift(problem, asset, bump) for asset in assets]}
    if "all vols" in parameters:
        moves["total"] = [shifts.vol_shift(problem, None, bump)]
    if "rate" in parameters:
        moves["rho"] = [shifts.rate_shift(problem, bump)]
    if "correlation" in parameters:
        moves["correlation"] = [shifts.correlation_shift(model, bump)]
    retrained = Retrained(valuation, [shift for each in moves.values() for shift in each], bump)
    return _measured(retrained, sharpness, allowed, **{name: len(each) for name, each in moves.items()})


def _on_fine_steps(valuation: Valuation) -> Valuation:
    """Continuous monitoring is exact on any steps only while the assets are independent."""
    problem = valuation.policies[0].problem
    halvings = math.ceil(math.log2(2 * STEPS_A_YEAR * problem.times[-1] / problem.steps))
    return replace(valuation, halvings=max(halvings, 1))


def by_expiry(valuation: Valuation, sharpness: float, allowed: float) -> Estimates:
    """The vegas of all assets' expiries in one row. Each may take half the work that the vegas and rho share."""
    problem = valuation.policies[0].problem
    surfaces = problem.model.quotes
    rows = []
    for done, (asset, quotes) in enumerate(surfaces.items()):
        moves = shifts.expiry_shifts(problem, asset)
        with problem.budget.part(1 / (len(surfaces) - done)):
            vegas = Retrained(valuation, moves)
            vegas.sharpen(np.full(len(moves), sharpness * TOLERANCE), allowed * len(moves) / 2)
        rows.append(np.pad([vegas.means, vegas.errors], ((0, 0), (0, len(quotes.expiries) - len(moves)))))
    return Estimates(*np.hstack(rows))


def mixed(holding: Found, exercise: Found, chance_of_exercise: float) -> Found:
    """The mean and the standard deviation of each Greek, where it is not known which choice is best at t = 0."""
    found = {}
    chance = chance_of_exercise
    for name, (held, errors, parts) in holding.items():
        difference = exercise[name].values - held
        found[name] = Estimates(
            held + chance * difference,
            np.sqrt((1 - chance) * (errors**2 + chance * difference**2)),
            None if parts is None else (1 - chance) * parts,
        )
    return found


def as_greeks(found: Found, model: Model, sign: int = 1) -> Greeks:
    """`sign` is -1 where `found` are the issuer's."""
    fields: dict[str, Any] = {"names": model.names and list(model.names)}
    if parts_are_wanted():
        fields["_error_parts"] = {name: (sign * x.parts).tolist() for name, x in found.items() if x.parts is not None}
    signed = {name: (sign * values + 0.0, errors) for name, (values, errors, _) in found.items()}
    for name in (*OF_EACH_ASSET, *OF_THE_WHOLE):
        pair = [each.tolist() for each in signed[name]] if name in found else [None, None]
        fields[name], fields[f"{name}_std_error"] = (
            each[0] if each and name in OF_THE_WHOLE else each for each in pair
        )
    if "vega_by_expiry" in found:
        expiries = [model.quotes[asset].expiries if asset in model.quotes else () for asset in range(len(model.spot))]
        fields["expiries"] = [[each.years for each in own] for own in expiries]
        ends = np.cumsum([len(own) for own in expiries])[:-1]
        for name, values in zip(("vega_by_expiry", "vega_by_expiry_std_error"), signed["vega_by_expiry"], strict=True):
            fields[name] = [each.tolist() for each in np.split(values, ends)]
    return Greeks(**fields)
