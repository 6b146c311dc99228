"""Results that take no Monte Carlo: by the grid, and on a contract's last day."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import backends
from ..adaptive.first_look import FINEST_DEFAULT, RELATIVE_EPS
from ..contracts.features import pay
from ..contracts.terms import Contract, Terms
from ..greeks import estimator
from ..grid import refinement
from ..grid.factors import Factors
from ..models.base import Model
from .result import Result
from .understood import understood


def _result(price: float, error: float, upper_bound: bool, started: float, **fields: Any) -> Result:
    ends = max(price - 2 * error, min(price, 0.0)), price + 2 * error
    usual: dict[str, Any] = {
        "bias_estimate": None,
        "converged": True,
        "reason": None,
        "notes": (),
        "levels": (),
        "cost": 0.0,
    }
    usual |= {"estimator": "none", "schedule": "adaptive", "control": "none", "control_weight": 0.0, "time_steps": 0}
    usual |= {"backend": "numpy", "device": backends.select("numpy").device, "dtype": "float64"}
    bounds = {"lower_bound": ends[0], "upper_bound": ends[1], "bracket": ends} if upper_bound else {}
    fields = {**usual, **bounds, **fields}
    return Result(price=price, std_error=error, interval=ends, seconds=time.perf_counter() - started, **fields)


def _host_payoff(terms: Terms) -> Callable[[np.ndarray], np.ndarray]:
    return partial(pay, backends.select("numpy", "float64"), terms.payoff)


def on_the_last_day(
    option: Contract, model: Model, terms: Terms, *, eps: float | None, seed: int, upper_bound: bool, greeks: bool
) -> Result:
    """The memory already holds today's fixing, and a note's last coupon is paid with it."""
    started, paid, rules = time.perf_counter(), _host_payoff(terms), terms.path
    if rules:

        def paid(prices: np.ndarray) -> np.ndarray:
            seen = 0.0, prices, np.repeat([rules.memory], len(prices), axis=0)
            amounts = rules.payoff(*seen) + np.zeros(len(prices))
            return amounts + rules.cash_flow(*seen) if rules.cash_flow else np.maximum(amounts, 0)

    price = float(paid(np.array([model.spot]))[0])
    return _result(
        price,
        0.0,
        upper_bound,
        started,
        contract=understood(option, model, terms),
        method="payoff",
        eps=eps or RELATIVE_EPS * abs(price),
        seed=seed,
        notes=("this is the contract's last day, so it is worth its payoff",),
        greeks=estimator.as_greeks(estimator.of_exercise(model, paid), model) if greeks else None,
    )


def by_the_grid(
    option: Contract,
    model: Model,
    terms: Terms,
    *,
    eps: float | None,
    seed: int,
    upper_bound: bool,
    greeks: bool,
    max_cost: float | None,
) -> Result:
    started, factors, paid = time.perf_counter(), Factors(terms, model), _host_payoff(terms)
    solution = refinement.solve(factors, eps, RELATIVE_EPS, max_cost or np.inf)
    now = float(paid(np.array([model.spot]))[0]) if terms.exercise_times[0] == 0 else 0.0
    # Where an American option is exercised, holding it for an instant is worth the same, to within the error.
    exercised = now > 0 and now >= solution.value - (solution.error if terms.is_american else 0)
    price = now if exercised else max(solution.value, 0.0)
    eps = eps or max(RELATIVE_EPS * abs(solution.value), FINEST_DEFAULT * max(model.spot))
    error = 0.0 if now >= solution.value + 4 * solution.error and exercised else solution.error
    found = None
    if greeks:
        found = estimator.of_exercise(model, paid) if exercised else refinement.greeks(factors, solution.level)
    return _result(
        price,
        error,
        upper_bound,
        started,
        contract=understood(option, model, terms),
        method="grid",
        eps=eps,
        seed=seed,
        cost=float(solution.work),
        converged=error <= eps,
        reason=None if error <= eps else "the grid cannot be refined enough within its limit on work, or max_cost",
        notes=("exercise at t = 0 is best",) if exercised else (),
        greeks=found and estimator.as_greeks(found, model),
    )
