"""Prices drawn contracts, holds the results against independent values, and sums that up for a family."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import gpu_pricer as gp

from .drawn_contracts import build
from .references import GREEKS

ROUNDING = 1e-6  # of a price, in single precision


class Outcome(NamedTuple):
    """Of one contract. A figure is None where it has no independent value, or none that is sharp enough."""

    converged: bool
    error: float | None  # over eps
    interval_covers: bool | None
    bracket_covers: bool | None
    greek_errors: dict[str, float]  # over their standard errors


def priced(contract, **settings):
    with warnings.catch_warnings(action="ignore", category=gp.InputWarning):  # a missed target is counted instead
        return gp.price(*build(contract), **settings)


def outcome(result, truth):
    """`truth` is from `true_values`. An interval is for the sampling error, so the bias estimate is added to it."""
    error = interval_covers = bracket_covers = None
    if truth and truth["price_error"] <= result.eps / 2:
        value, slack = truth["price"], truth["price_error"] + ROUNDING * abs(truth["price"])
        error = (result.price - value) / result.eps
        interval_covers = _covers(result.interval, value, slack + abs(result.bias_estimate or 0))
        bracket_covers = result.bracket and _covers(result.bracket, value, slack)
    greek_errors = _greek_errors(result.greeks, truth) if result.greeks and truth else {}
    return Outcome(result.converged, error, interval_covers, bracket_covers, greek_errors)


def _covers(ends, value, slack):
    return bool(ends[0] - slack <= value <= ends[1] + slack)


def _greek_errors(greeks, truth):
    """Of the first asset. A Greek that is certain, and right, says nothing of the error bars, and is left out."""
    errors = {}
    for name in GREEKS:
        if greeks[name] is None or name not in truth:
            continue
        both = greeks[name], greeks[f"{name}_std_error"], truth[name], truth[f"{name}_error"]
        found, own_error, value, reference_error = (float(np.ravel(each)[0]) for each in both)
        allowed = math.hypot(own_error, reference_error, ROUNDING * max(abs(value), 1e-2))
        if own_error or abs(found - value) > allowed:
            errors[name] = (found - value) / allowed
    return errors


def root_mean_square(values):
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


class Summary(NamedTuple):
    """Of some outcomes. The errors and the intervals are those of the runs that claim to have converged."""

    missed: int
    errors: list[float]
    intervals: list[bool]
    brackets: list[bool]
    greek_errors: list[float]

    @staticmethod
    def of(outcomes):
        judged = [each for each in outcomes if each.converged and each.error is not None]
        return Summary(
            missed=sum(not each.converged for each in outcomes),
            errors=[each.error for each in judged],
            intervals=[each.interval_covers for each in judged],
            brackets=[each.bracket_covers for each in outcomes if each.bracket_covers is not None],
            greek_errors=[error for each in outcomes for error in each.greek_errors.values()],
        )
