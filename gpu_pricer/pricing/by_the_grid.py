"""A result by the grid, and where that is the fastest way to one."""

import math
import time

from .. import backends
from ..adaptive.first_look import FINEST_DEFAULT, RELATIVE_EPS
from ..contracts.terms import Contract, Terms
from ..errors import InputError
from ..greeks import estimator
from ..grid import refinement, sensitivities
from ..grid.refinement import FEWEST_LEVELS, Grids
from ..models.base import Model
from ..problems.problem import Problem
from .result import Result
from .understood import understood
from .without_paths import result_without_paths

QUICK = 3e7  # of the grid's work, or a second or two. Two assets that are watched daily take more


def grid_is_fastest(terms: Terms, model: Model) -> bool:
    """Whether it takes the contract; but not one with a memory whose coarsest grids are slower than paths."""
    if not terms.today(model).runs[0]:
        return False
    try:
        return Grids(terms, model).work(FEWEST_LEVELS - 1) <= (QUICK if terms.payoff is None else math.inf)
    except InputError:
        return False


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
    """Until the result, values are those of the side that exercises."""
    started = time.perf_counter()
    problem = Problem(option, model, backends.select("numpy", "float64"), terms=terms)
    now = problem.immediate
    grids = Grids(option.with_sure_exercises(model, terms) or terms, model)
    least_eps = FINEST_DEFAULT * min(max(model.spot), terms.notional or math.inf)
    solution = refinement.solve(grids, eps or least_eps, 0 if eps else RELATIVE_EPS, max_cost or math.inf, max_seconds)
    eps = eps or max(RELATIVE_EPS * abs(solution.value), least_eps)
    # Where an American option is exercised, holding it for an instant is worth the same, to within the error.
    is_exercised = now > problem.least_value and now >= solution.value - solution.error * terms.is_american
    value = now if is_exercised else max(solution.value, problem.least_value)
    error = 0.0 if is_exercised and now >= solution.value + 4 * solution.error else solution.error
    found = None
    if greeks and is_exercised:
        found = estimator.of_exercise(model, problem.pay_now)
    elif greeks:
        found = sensitivities.greeks(grids, solution.levels)
    reason = "the grid cannot be refined enough within its limit on work, max_cost or max_seconds"
    return result_without_paths(
        problem.paid_today + problem.sign * value,
        error,
        upper_bound,
        started,
        contract=understood(option, model, terms),
        method="grid",
        eps=eps,
        seed=seed,
        cost=float(solution.work),
        converged=error <= eps,
        reason=None if error <= eps else reason,
        notes=(("exercise at t = 0 is best",) if is_exercised else ()) + terms.notes,
        greeks=found and estimator.as_greeks(found, model, problem.sign),
    )
