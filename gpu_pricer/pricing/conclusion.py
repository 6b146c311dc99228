"""From an estimate of holding the option to a result: exercise at t = 0, the bracket, the Greeks and the notes."""

import math
import time

from .. import theory
from ..adaptive.schedule import Estimate
from ..adaptive.shares import SHARE
from ..bounds.bracket import WIDEST, Bracket, bracket
from ..greeks import estimator as sensitivities
from ..greeks.result import Greeks
from ..multilevel.estimator import MultilevelSum
from .result import LevelResult, Result

CLEAR = 4  # standard errors by which exercise at t = 0 must win for the price to be certain


def _extrapolated_bias(multilevel: MultilevelSum) -> float | None:
    """What further levels would add if the last one's mean kept falling at the theorem's rate."""
    policies, rates = multilevel.levels[-1].policies, multilevel.finest.method.rates
    if len(policies) == 1:
        return None
    fall = (policies[1].train / policies[0].train) ** theory.bias_rate(rates.mu, rates.alpha)
    return abs(multilevel.means[-1]) / (fall - 1)


def _greeks(estimate: Estimate, exercised: bool) -> Greeks:
    multilevel = estimate.multilevel
    if exercised:
        return sensitivities.of_exercise(multilevel.problem)
    return sensitivities.of_holding(multilevel.finest, estimate.gaps.seed, multilevel.levels[0].sampler.use_sobol)


def _bracket(estimate: Estimate) -> Bracket | None:
    eps = max(estimate.eps or 0, estimate.multilevel.error / SHARE, 1e-12)
    step_bias = estimate.step_bias if math.isfinite(estimate.step_bias) else 0
    insist = estimate.eps is not None and not estimate.shortfall
    return bracket(estimate.multilevel, estimate.gaps, eps, estimate.gap, step_bias, insist=insist)


def _notes(estimate: Estimate, schedule: str, exercised: bool) -> tuple[str, ...]:
    multilevel, problem, notes = estimate.multilevel, estimate.multilevel.problem, list(estimate.notes)
    if math.isinf(estimate.step_bias):
        notes.append("there was no room to measure the bias of the model's time steps, so no figure here counts it")
    if exercised:
        notes.append("exercise at t = 0 is best; the levels give the value of holding instead")
    elif multilevel.error and multilevel.levels[0].is_sparse[0]:
        if not multilevel.control.weight or not problem.control.mean:
            what = "paid anything"
        elif problem.control.european_value is not None:
            what = "was exercised early"
        else:
            what = "paid anything beyond the control"
        notes.append(f"no path, or hardly any, {what}; std_error allows for one unseen path that does")
    if not problem.dynamics.exact and schedule != "adaptive":
        notes.append("the bias of the model's time steps is not estimated; the adaptive schedule counts it")
    return tuple(notes)


def _levels(multilevel: MultilevelSum) -> tuple[LevelResult, ...]:
    unit = multilevel.problem.unit
    return tuple(
        LevelResult(
            train=level.policies[-1].train,
            paths=level.paths,
            mean=mean * unit,
            variance=float(level.variances[0]) * unit**2,
            std_error=error * unit,
            sampling="sobol" if level.sampler.use_sobol else "pseudo",
            path_cost=float(level.path_cost),
            time_steps=level.sampler.problem.steps,
        )
        for level, mean, error in zip(multilevel.levels, multilevel.means, multilevel.errors, strict=True)
    )


def conclude(
    estimate: Estimate,
    *,
    estimator: str,
    schedule: str,
    started: float,
    upper_bound: bool = False,
    greeks: bool = False,
) -> Result:
    multilevel, problem = estimate.multilevel, estimate.multilevel.problem
    unit, now, reason = problem.unit, problem.immediate, estimate.shortfall
    hold, error = multilevel.value * unit, multilevel.error * unit
    exercised = now > 0 and now >= hold
    found = _greeks(estimate, exercised) if greeks else None
    bounds = _bracket(estimate) if upper_bound else None
    gap = bounds.gap if bounds else estimate.gap
    bias = gap.bias + estimate.step_bias if gap else _extrapolated_bias(multilevel)
    if math.isinf(estimate.step_bias):
        bias = None

    def held(value: float) -> float:
        """The option's value if holding it is worth `value` units."""
        return max(value * unit, now, 0.0)

    if exercised and gap and now >= hold + (gap.mean + estimate.step_bias + CLEAR * gap.error) * unit + CLEAR * error:
        reason = None  # whatever holding is worth, it is less
    if upper_bound and bounds is None:
        reason = reason or f"there is no room for an upper bound within {problem.budget.name}"
    elif bounds and estimate.eps and held(bounds.high) - held(bounds.low) > WIDEST * estimate.eps * unit:
        reason = reason or f"the bracket could not be brought within {WIDEST} eps"
    if estimator == "auto":
        estimator = "multilevel" if len(multilevel.levels) > 1 else "standard"

    price, half = held(multilevel.value), multilevel.quantile * multilevel.error
    return Result(
        price=price,
        std_error=0.0 if exercised and now >= hold + CLEAR * error else error,
        interval=(held(multilevel.value - half), held(multilevel.value + half)),
        bias_estimate=None if bias is None else held(multilevel.value + bias) - price,
        converged=reason is None,
        reason=reason,
        notes=_notes(estimate, schedule, exercised),
        eps=estimate.eps and estimate.eps * unit,
        levels=_levels(multilevel),
        cost=float(problem.budget.cost),
        seconds=time.perf_counter() - started,
        method=multilevel.finest.method.name,
        estimator=estimator,
        schedule=schedule,
        control=multilevel.control.name(problem),
        control_weight=multilevel.control.weight,
        time_steps=multilevel.finest.problem.steps,
        backend=problem.backend.name,
        device=problem.backend.device,
        dtype=problem.backend.dtype.name,
        seed=estimate.gaps.seed,
        upper_bound=held(bounds.upper_bound) if bounds else None,
        bracket=(held(bounds.low), held(bounds.high)) if bounds else None,
        greeks=found,
    )
