"""What makes a saved policy of an earlier version one of today's. All but the last function are for those before 4."""

import datetime
from typing import Any

import numpy as np

from ..backends.specs import CENTRE, COEFFICIENTS, HIGHEST, NEVER
from ..common import checks
from ..contracts.terms import Contract
from ..methods.base import Method
from ..methods.corrected_policy import BAND
from ..models.base import Model
from ..problems.problem import Problem
from ..programs.program import NOBODY
from ..times import MOMENT, SAME_TIME

Arrays = dict[str, np.ndarray]
ROUNDING = 1e-9  # by which a payoff must pass the deepest of training, where subtracting the level has rounded that


def description(stored: dict[str, Any]) -> dict[str, Any]:
    """An Asian could list some of its past dates and give the fixings of more. Those dates had no part in its price."""
    option = stored.get("option", {})
    today = stored["model"].get("valuation_date")
    key = "monitoring" if "monitoring" in option else "dates"
    if not (today and str(option.get("payoff")).startswith("asian") and isinstance(option[key], list)):
        return stored
    to_come = [time for time in option[key] if not (_is_a_date(time) and time < today)]
    fixings = option.get("past_fixings", 0)
    count = len(fixings) if isinstance(fixings, list) else fixings
    if count <= len(option[key]) - len(to_come) + (today in to_come):
        return stored
    return stored | {"option": option | {key: to_come}}


def _is_a_date(time: Any) -> bool:
    try:
        return bool(datetime.date.fromisoformat(time))
    except (TypeError, ValueError):
        return False


def model(option: Contract, stored: Model) -> Model:
    """A plain option's payoff did not see a dividend of its last day, and its baseline rests on that."""
    terms = option.terms(stored)
    times = [stored.calendar.years("time", each.time) for each in stored.discrete_dividends]
    kept = [
        each
        for each, time in zip(stored.discrete_dividends, times, strict=True)
        if abs(time - terms.maturity) > SAME_TIME
    ]
    if terms.payoff is None or len(kept) == len(times):
        return stored
    checks.doubt(
        "this policy was trained by a version that ignored a dividend on the last day, so its model is opened without "
        "that dividend; train it again to count it"
    )
    return stored.changed(discrete_dividends=kept)


def times(problem: Problem, stored: Arrays) -> np.ndarray:
    """Only an American option's were stored. Under 30/360 tomorrow could count as today."""
    return stored["times"] if problem.terms.is_american else problem.times[problem.times != MOMENT]


def arrays(header: dict[str, Any], stored: Arrays, problem: Problem, method: Method) -> Arrays:
    """Version 3 raised all values of a contract that may be negative by a `level`, in the money of t = 0."""
    dates = problem.last + 1
    found = {"ceilings": np.full(dates, NEVER)} | stored | {"intercepts": np.zeros(dates)}
    if not (level := checks.number("level", header.get("level", 0), 0)):
        return found
    levels = level / problem.discounts
    tables = stored["tables"].copy()
    if tables.ndim != 3 or tables.shape[1] != dates or tables.shape[2] < COEFFICIENTS:
        raise ValueError(f"the array tables has the shape {tables.shape}")
    if problem.program.exercised_by == NOBODY:  # the payoff, feature 0, was 0; and feature 1 is that less the baseline
        tables[..., CENTRE + 1] += levels
    else:
        tables[..., CENTRE] -= levels
        tables[..., HIGHEST] -= levels - ROUNDING
    ceilings = checks.shaped("ceilings", found, (dates,)) - levels
    return found | {
        "tables": tables,
        "ceilings": ceilings,
        "intercepts": 0 * levels if method.inner_control else -levels,
    }


def learned_control(stored: Arrays, problem: Problem) -> Arrays:
    """Before version 5, a contract with a memory had its learned value corrected only within one of its errors."""
    errors = stored["network_errors"] / (BAND if problem.path else 1)
    return stored | {"network_errors": errors, "layout_soft_maxima": stored["layout_crowds"]}
