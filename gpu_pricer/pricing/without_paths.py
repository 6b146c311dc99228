"""Results that take no Monte Carlo: by the grid, and for a contract that ends today."""

import time
from functools import partial
from typing import Any

import numpy as np

from .. import backends
from ..adaptive.first_look import FINEST_DEFAULT, RELATIVE_EPS
from ..contracts.terms import Contract, Terms, payment_discounts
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


def ending_today(
    option: Contract, model: Model, terms: Terms, *, eps: float | None, seed: int, upper_bound: bool, greeks: bool
) -> Result:
    """Of a contract on its last day, or one that today's events end."""
    started, discount = time.perf_counter(), float(payment_discounts(terms.program, model, np.zeros(())))

    def paid(spots: np.ndarray) -> np.ndarray:
        return terms.today(model, spots).total * discount

    price = float(paid(np.array([model.spot]))[0]) + 0.0
    why = "today's events end the contract" if terms.maturity else "this is the contract's last day"
    found = estimator.of_exercise(model, paid) if greeks else None
    return _result(
        price,
        0.0,
        upper_bound,
        started,
        contract=understood(option, model, terms),
        method="payoff",
        eps=eps or RELATIVE_EPS * abs(price),
        seed=seed,
        notes=(f"{why}, so it is worth what it pays today: {price:.6g}", *terms.notes),
        greeks=found and estimator.as_greeks(found, model),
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
    max_seconds: float,
) -> Result:
    started, factors = time.perf_counter(), Factors(terms, model)
    paid = partial(terms.pay_now, backends.select("numpy", "float64"), model)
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
        notes=(("exercise at t = 0 is best",) if exercised else ()) + terms.notes,
        greeks=found and estimator.as_greeks(found, model),
    )
