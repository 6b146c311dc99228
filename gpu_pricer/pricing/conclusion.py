"""From an estimate of holding the option to a result: exercise at t = 0, the bracket, the Greeks and the notes."""

import math
import time
from dataclasses import replace

import numpy as np

from .. import theory
from ..adaptive.estimate import Estimate
from ..adaptive.shares import SHARE
from ..bounds.bracket import WIDEST, Bracket, bracket
from ..greeks.result import Greeks
from ..multilevel.estimator import MultilevelSum
from ..problems.problem import Problem
from ..programs import reading
from ..simulation.average import parts_are_wanted
from ..smiles import reach
from .result import LevelResult, Result
from .sensitivities import chance_of_exercise, greeks_of, prepared
from .understood import understood

MOST_NOTES = 6  # on quotes that fall short of the contract


def _extrapolated_bias(multilevel: MultilevelSum) -> float | None:
    """What further levels would add if the last one's mean kept falling at the theorem's rate."""
    policies = multilevel.levels[-1].policies
    rates = multilevel.finest.method.rates
    if len(policies) == 1:
        return None
    fall = (policies[1].train / policies[0].train) ** theory.bias_rate(rates.mu, rates.alpha)
    return abs(multilevel.means[-1]) / (fall - 1)


def _bracket(estimate: Estimate) -> Bracket | None:
    eps = max(estimate.eps or 0, estimate.multilevel.error / SHARE, 1e-12)
    grid_bias = estimate.grid_bias if math.isfinite(estimate.grid_bias) else 0
    insist = estimate.eps is not None and not estimate.shortfall
    return bracket(estimate.multilevel, estimate.policy, estimate.gaps, eps, estimate.gap, grid_bias, insist=insist)


def _note_on_dates(estimate: Estimate) -> str:
    problem = estimate.multilevel.problem
    dates = estimate.dates
    wanted = "exercise at any time" if problem.grid.is_continuous else f"all {len(problem.terms.exercise_times):,}"
    if dates.policies:
        rate = "their spacing" if dates.rate == 1 else "the square root of their spacing"
        return f"priced on {problem.last} dates, and extrapolated to {wanted} in {rate}"
    if dates.is_exercised_today:
        return f"priced on {problem.last} dates; with {wanted}, waiting would be no better"
    return f"priced on {problem.last} dates; no figure here counts the distance to {wanted}"


def _past_the_quotes(problem: Problem) -> list[str]:
    model = problem.model
    levels = reading.levels(problem.stated_terms.program) if model.quotes else {}
    notes = []
    for asset, quotes in model.quotes.items():
        whose = f"{model.names[asset]}'s" if model.names else f"asset {asset}'s" if len(model.spot) > 1 else "the"
        notes += reach.notes(whose, quotes, problem.terms.maturity, list(levels[asset]))
    return notes if len(notes) <= MOST_NOTES else [*notes[:MOST_NOTES], "further assets' quotes fall short likewise"]


def _notes(estimate: Estimate, schedule: str) -> tuple[str, ...]:
    multilevel = estimate.multilevel
    problem = estimate.multilevel.problem
    notes = list(estimate.notes)
    if math.isinf(estimate.step_bias):
        notes.append("the bias of the model's time steps was not measured, so no figure here counts it")
    if problem.sign < 0:
        notes.append("the issuer exercises, so the policy's value is an upper bound, and the dual a lower one")
    if problem.grid.wanted is not None:
        notes.append(_note_on_dates(estimate))
    if 0 < (chance := chance_of_exercise(estimate)) < 1:
        notes.append(f"exercise at t = 0 is too close to call: the chance that it is best is about {100 * chance:.2g}%")
    elif chance:
        notes.append("exercise at t = 0 is best; the levels give the value of holding instead")
    elif multilevel.error and multilevel.levels[0].is_sparse[0]:
        if not multilevel.control.weight or not problem.control.mean:
            what = "paid anything"
        elif problem.control.european_value is not None:
            what = "was exercised early"
        else:
            what = "paid anything beyond the control"
        notes.append(f"no path, or hardly any, {what}; std_error allows for one unseen path that does")
    if not problem.has_exact_steps and schedule != "adaptive":
        notes.append("the bias of the model's time steps is not estimated; the adaptive schedule counts it")
    if any(event.times[0] == 0 and event.actions for event in problem.program.events):
        notes.append(
            f"today's events happened on today's spots; they pay {problem.paid_today:.6g}, which is part of the price. "
            "The Greeks hold what they fixed"
        )
    return (*notes, *problem.terms.notes, *problem.dynamics.notes, *_past_the_quotes(problem))


def _levels(multilevel: MultilevelSum) -> tuple[LevelResult, ...]:
    unit = multilevel.problem.unit
    return tuple(
        LevelResult(
            train=level.policies[-1].train,
            paths=level.paths,
            mean=multilevel.problem.sign * mean * unit,
            variance=float(level.variances[0]) * unit**2,
            std_error=error * unit,
            sampling="sobol" if level.sampler.use_sobol else "pseudo",
            path_cost=float(level.path_cost),
            time_steps=level.sampler.problem.steps,
        )
        for level, mean, error in zip(multilevel.levels, multilevel.means, multilevel.errors, strict=True)
    )


def _parts(multilevel: MultilevelSum) -> list[list[float]]:
    """Of the price's sampling error. The levels are independent, whatever their groups show by chance."""
    parts = np.sum([level.parts[0] for level in multilevel.levels], axis=0)
    error = math.hypot(*(level.sample_errors[0] for level in multilevel.levels))
    return [(parts * multilevel.problem.sign * multilevel.problem.unit * error / (math.hypot(*parts) or 1)).tolist()]


def to_the_holder(problem: Problem, holding: float) -> float:
    """The price, if holding is worth that many units to the side that exercises."""
    return problem.paid_today + problem.sign * max(holding * problem.unit, problem.immediate, problem.least_value)


def price_and_error(estimate: Estimate) -> tuple[float, float]:
    multilevel = estimate.multilevel
    problem = estimate.multilevel.problem
    if chance_of_exercise(estimate) == 1:
        return to_the_holder(problem, -math.inf), 0.0
    return to_the_holder(problem, multilevel.value), multilevel.error * problem.unit


def _with_the_rest(
    estimate: Estimate, upper_bound: bool, greeks: bool, by_expiry: bool
) -> tuple[Estimate, Bracket | None, Greeks | None]:
    """The bracket and the Greeks, which share what is left of the budget. The shortfall says if one is missing."""
    problem = estimate.multilevel.problem
    budget = estimate.multilevel.problem.budget
    bounds, found, reason = None, None, None
    if greeks:
        with budget.part(0.5 if upper_bound else 1), budget.until_time_is_up():
            estimate = prepared(estimate)
            found = greeks_of(estimate, by_expiry)
    if upper_bound:
        with budget.until_time_is_up():
            bounds = _bracket(estimate)
        if bounds is None:
            reason = f"there is no room for an upper bound within {budget.name}"
        elif estimate.eps:
            width = abs(to_the_holder(problem, bounds.high) - to_the_holder(problem, bounds.low))
            if width > WIDEST * estimate.eps * problem.unit:
                reason = f"the bracket could not be brought within {WIDEST} eps"
    return replace(estimate, shortfall=estimate.shortfall or budget.time_shortfall or reason), bounds, found


def conclude(
    estimate: Estimate,
    *,
    estimator: str,
    schedule: str,
    started: float,
    upper_bound: bool = False,
    greeks: bool = False,
    by_expiry: bool = False,
) -> Result:
    estimate, bounds, found = _with_the_rest(estimate, upper_bound, greeks, by_expiry)
    multilevel = estimate.multilevel
    problem = estimate.multilevel.problem
    unit = estimate.multilevel.problem.unit
    gap = bounds.gap if bounds else estimate.gap
    bias = gap.bias + estimate.grid_bias if gap else _extrapolated_bias(multilevel)
    if math.isinf(estimate.grid_bias):
        bias = None
    if estimator == "auto":
        estimator = "multilevel" if len(multilevel.levels) > 1 else "standard"

    def to_holder(*values: float) -> tuple[float, float]:
        low, high = sorted(to_the_holder(problem, value) for value in values)
        return low, high

    price, std_error = price_and_error(estimate)
    value = multilevel.value
    half = multilevel.quantile * multilevel.error
    if estimate.dates.is_exercised_today:
        value = min(value, problem.immediate / unit)
    lower_bound, highest = to_holder(value, bounds.upper_bound) if bounds else (None, None)
    return Result(
        contract=understood(problem.option, problem.model, problem.stated_terms),
        price=price,
        std_error=std_error,
        interval=to_holder(value - half, value + half) if std_error else (price, price),
        bias_estimate=None if bias is None else to_the_holder(problem, value + bias) - price,
        converged=estimate.shortfall is None,
        reason=estimate.shortfall,
        notes=_notes(estimate, schedule),
        eps=estimate.eps and estimate.eps * unit,
        levels=_levels(multilevel),
        cost=float(problem.budget.cost),
        seconds=time.perf_counter() - started,
        method=estimate.policy.method.name,
        estimator=estimator,
        schedule=schedule,
        control=multilevel.control.name(problem),
        control_weight=multilevel.control.weight,
        time_steps=multilevel.finest.problem.steps,
        backend=problem.backend.name,
        device=problem.backend.device,
        dtype=problem.backend.dtype.name,
        seed=estimate.gaps.seed,
        upper_bound=highest,
        lower_bound=lower_bound,
        bracket=to_holder(bounds.low, bounds.high) if bounds else None,
        greeks=found,
        _error_parts={"price": _parts(multilevel)} if parts_are_wanted() and std_error else None,
    )
