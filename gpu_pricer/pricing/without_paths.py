"""A result that takes no Monte Carlo, as that of a contract that ends today does."""

import time
from typing import Any

import numpy as np

from .. import backends
from ..adaptive.first_look import RELATIVE_EPS
from ..contracts.terms import Contract, Terms, payment_discounts
from ..greeks import estimator
from ..models.base import Model
from .result import Result
from .understood import understood


def result_without_paths(price: float, error: float, upper_bound: bool, started: float, **fields: Any) -> Result:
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
    started = time.perf_counter()
    discount = float(payment_discounts(terms.program, model, np.zeros(())))

    def paid(spots: np.ndarray) -> np.ndarray:
        return terms.today(model, spots).total * discount

    price = float(paid(np.array([model.spot]))[0]) + 0.0
    why = "today's events end the contract" if terms.maturity else "this is the contract's last day"
    found = estimator.of_exercise(model, paid) if greeks else None
    return result_without_paths(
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
