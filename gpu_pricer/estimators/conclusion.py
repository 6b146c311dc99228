"""From an estimate of holding the option to a result: exercise at t = 0, the bracket, the Greeks and the notes."""

import math
import time

from .. import theory
from . import greeks as sensitivities
from .adaptive import Outcome
from .bracket import WIDEST, bracket
from .levels import Telescope
from .result import LevelResult, Result

CLEAR = 4  # standard errors by which exercise at t = 0 must win for the price to be certain


def _extrapolated_bias(telescope: Telescope) -> float | None:
    """What further levels would add if the last one's mean kept falling at the theorem's rate."""
    rules, rates = telescope.levels[-1].rules, telescope.finest.method.rates
    if len(rules) == 1:
        return None
    return abs(telescope.means[-1]) / ((rules[1].train / rules[0].train) ** theory.bias_rate(rates.mu, rates.alpha) - 1)


def conclude(
    outcome: Outcome, *, estimator: str, schedule: str, started: float, upper_bound: bool = False, greeks: bool = False
) -> Result:
    telescope, problem, seed = outcome.telescope, outcome.telescope.problem, outcome.trainer.seed
    unit, now, reason, notes = problem.unit, problem.immediate, outcome.shortfall, list(outcome.notes)
    hold, error = telescope.value * unit, telescope.error * unit
    exercised = now > 0 and now >= hold
    found = None
    if greeks:
        use_sobol = telescope.levels[0].sampler.use_sobol
        found = (
            sensitivities.of_exercise(problem)
            if exercised
            else sensitivities.of_holding(telescope.finest, seed, use_sobol)
        )
    bounds = bracket(outcome) if upper_bound else None
    gap = bounds.gap if bounds else outcome.gap
    bias = gap.bias + outcome.step_bias if gap else _extrapolated_bias(telescope)
    if math.isinf(outcome.step_bias):
        bias = None
        notes.append("there was no room to measure the bias of the model's time steps, so no figure here counts it")

    def held(value: float) -> float:
        """The option's value if holding it is worth `value` units."""
        return max(value * unit, now, 0.0)

    if exercised:
        notes.append("exercise at t = 0 is best; the levels give the value of holding instead")
        if gap and now >= hold + (gap.mean + outcome.step_bias + CLEAR * gap.error) * unit + CLEAR * error:
            reason = None
    elif error and telescope.levels[0].is_sparse[0]:
        if not telescope.control.weight or not problem.guide.mean:
            what = "paid anything"
        elif problem.guide.is_european:
            what = "was exercised early"
        else:
            what = "paid anything beyond the control"
        notes.append(f"no path, or hardly any, {what}; std_error allows for one unseen path that does")
    if not problem.dynamics.exact and schedule != "adaptive":
        notes.append("the bias of the model's time steps is not estimated; the adaptive schedule counts it")
    if upper_bound and bounds is None:
        reason = reason or f"there is no room for an upper bound within {outcome.trainer.budget.name}"
    elif bounds and outcome.eps and held(bounds.high) - held(bounds.low) > WIDEST * outcome.eps * unit:
        reason = reason or f"the bracket could not be brought within {WIDEST} eps"

    price, half = held(telescope.value), telescope.quantile * telescope.error
    levels = tuple(
        LevelResult(
            level.rules[-1].train, level.paths, mean * unit, float(level.variances[0]) * unit**2, level_error * unit,
            "sobol" if level.sampler.use_sobol else "pseudo", float(level.path_cost),
        )
        for level, mean, level_error in zip(telescope.levels, telescope.means, telescope.errors, strict=True)
    )  # fmt: skip
    return Result(
        price=price,
        std_error=0.0 if exercised and now >= hold + CLEAR * error else error,
        interval=(held(telescope.value - half), held(telescope.value + half)),
        bias_estimate=None if bias is None else held(telescope.value + bias) - price,
        converged=reason is None,
        reason=reason,
        notes=tuple(notes),
        eps=outcome.eps and outcome.eps * unit,
        levels=levels,
        cost=float(problem.meter.cost),
        seconds=time.perf_counter() - started,
        method=telescope.finest.method.name,
        estimator=("multilevel" if len(levels) > 1 else "standard") if estimator == "auto" else estimator,
        schedule=schedule,
        control=telescope.control.name(problem),
        control_weight=telescope.control.weight,
        time_steps=problem.steps,
        backend=problem.backend.name,
        device=problem.backend.device,
        dtype=problem.backend.dtype.name,
        seed=seed,
        upper_bound=held(bounds.upper_bound) if bounds else None,
        bracket=(held(bounds.low), held(bounds.high)) if bounds else None,
        greeks=found,
    )
