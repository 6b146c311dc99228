"""Fits of the exponents that the theorems assume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.display import Displayed, Table, with_error
from ..errors import InputError
from ..policies.policy import Policy
from ..pricing.result import Result

MARGIN_SHARES = np.geomspace(0.005, 0.08, 9)
MARGIN_GROUPS = 8


class PowerLaw(NamedTuple):
    """y = factor * x^exponent. `error` is the exponent's standard error; None with only two points."""

    exponent: float
    error: float | None
    factor: float


def power_law(x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray) -> PowerLaw | None:
    """Least squares in logarithms, over the points where y > 0; None if fewer than two differ in x."""
    kept = np.asarray(y, float) > 0
    u, v = np.log(np.asarray(x, float)[kept]), np.log(np.asarray(y, float)[kept])
    if len(set(u)) < 2:
        return None
    slope, intercept = np.polyfit(u, v, 1)
    scatter = np.sum((v - slope * u - intercept) ** 2) / np.sum((u - u.mean()) ** 2)
    return PowerLaw(float(slope), math.sqrt(scatter / (len(u) - 2)) if len(u) > 2 else None, math.exp(intercept))


@dataclass(frozen=True, repr=False)
class FittedRates(Displayed):
    """Powers of k. The theorems have -mu (1 + alpha) / 2, -mu alpha / 2 and kappa_2."""

    bias: PowerLaw | None
    variance: PowerLaw | None
    cost: PowerLaw | None

    def _tables(self) -> list[Table]:
        rows = [[name, "no fit" if law is None else with_error(*law[:2])] for name, law in vars(self).items()]
        return [Table(rows, ["quantity", "power of k"])]


def fit_rates(*results: Result) -> FittedRates:
    """How a level's mean (and so the bias), its variance and its cost for one path scale with k.

    The results must have the same three or more levels. Several seeds average out the luck of training.

    Args:
        results: Of `price`, on fixed levels.

    Example:
        >>> result = gp.price(*gp.example("paper"), method="mesh", train=[10, 40, 160], paths=[9000] * 3, seed=1)
        >>> round(gp.fit_rates(result).cost.exponent, 6)
        1.0
    """
    ladders = {tuple(level.train for level in result.levels) for result in results}
    if len(ladders) != 1 or len(train := ladders.pop()[1:]) < 2:
        raise InputError(
            "fit_rates needs results with the same three or more levels; price with train=[...] and paths=[...]"
        )
    levels = [[[level.mean, level.variance, level.path_cost] for level in result.levels[1:]] for result in results]
    return FittedRates(*(power_law(train, values) for values in np.mean(levels, axis=0).T))


def margin_exponent(policy: Policy, *, paths: int = 50_000, seed: int | None = None) -> PowerLaw:
    """Fit P(|continuation - payoff| <= delta) = A delta^alpha over the dates between the first and the last.

    States out of the money are left out: both values are near 0 there, yet no decision is close.

    Args:
        policy: A trained one.
        paths: The fresh paths to take, with their `seed`.

    Example:
        >>> round(gp.margin_exponent(gp.train(*gp.example("paper"), seed=1), seed=2).exponent)
        1
    """
    states = policy.testing_paths(paths, seed=seed)
    margins = []
    for date in range(1, len(states) - 1):
        payoff = policy.payoff(date, states[date])
        margins.append(np.where(payoff > 0, np.abs(policy.continuation(date, states[date]) - payoff), np.inf))

    def fit(sample: np.ndarray) -> PowerLaw:
        inside = sample[np.isfinite(sample) & (sample > 0)]
        law = len(inside) * MARGIN_SHARES[0] >= 2 and power_law(
            np.quantile(inside, MARGIN_SHARES), MARGIN_SHARES * len(inside) / sample.size
        )
        if not law:
            raise InputError(
                f"paths = {paths} gives too few states in the money before maturity to fit alpha; raise it"
            )
        return law

    table = np.array(margins).reshape(-1, len(states[0]))
    parts = [fit(part).exponent for part in np.array_split(table, MARGIN_GROUPS, axis=1)]
    return fit(table)._replace(error=float(np.std(parts, ddof=1) / math.sqrt(MARGIN_GROUPS)))
