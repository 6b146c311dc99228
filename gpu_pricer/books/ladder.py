"""Contracts that differ in their strikes or their spots alone, priced on the same paths.

A few rungs are priced in full, which shows the training and the testing paths that `eps` needs. Then every rung gets
that many of the same paths. So the prices are smooth along the ladder, and most rungs need no pilot and no check of
their own bias. Close rungs also share one training, since the features of a built-in payoff are free of scale.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import backends, methods
from ..adaptive import schedule as adaptive
from ..adaptive.estimate import Estimate, Interim
from ..adaptive.first_look import FINEST_DEFAULT, RELATIVE_EPS
from ..adaptive.levels import sample_levels
from ..adaptive.settings import Settings
from ..adaptive.shares import SHARE
from ..backends.specs import Noise, Purpose, Stream
from ..bounds.gap_sampler import GapSampler
from ..contracts.bermudan import Bermudan
from ..contracts.payoffs import Payoff
from ..contracts.terms import Contract
from ..effort.budget import Budget
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..multilevel.estimator import Level, MultilevelSum
from ..pricing.conclusion import conclude
from ..pricing.result import Result
from ..problems.problem import Problem
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler

FEWEST_RUNGS, MOST_RUNGS = 4, 128
CHECKED_EVERY = 24  # rungs
KEPT_BYTES = 2**28  # of Sobol normals
CLOSE = 0.1  # in usual moves of a price: how far apart the spots and strikes of rungs with one training may be
LEEWAY = 1.25  # a rung whose standard error passes its share of eps by more than this gets further paths


class Rung(NamedTuple):
    option: Contract
    model: Model
    eps: float | None


def family(rung: Rung) -> Any:
    """The same for the rungs of one ladder. None for a contract whose control is not a formula with exact steps."""
    option, model, eps = rung
    if not (isinstance(option, Bermudan) and isinstance(option.payoff, Payoff) and isinstance(model, BlackScholes)):
        return None
    if option.depends_on_path or any(drop.cash.any() for drop in model.drops):
        return None
    payoff = tuple(value for name, value in vars(option.payoff).items() if name != "strike")
    return type(option.payoff), payoff, option.timetable, model.law, eps


def moneyness(rung: Rung) -> float:
    payoff = vars(rung.option)["payoff"].under(rung.model)
    return float((payoff.underlying(np.array([rung.model.spot]))[0] - payoff.strike) / max(rung.model.spot))


class _SharedSampler(Sampler):
    """It makes each batch of Sobol normals once for all rungs, as far as the memory allows."""

    def __init__(self, problem: Problem, like: Sampler, kept: dict[Any, Noise]) -> None:
        super().__init__(problem, like.stream, like.use_sobol)
        self._kept = kept

    def noise(self, first: int, count: int) -> Noise:
        if (noise := self._kept.get(key := (self.stream, first, count))) is None:
            noise = super().noise(first, count)
            if sum(each.shocks.nbytes for each in list(self._kept.values())) < KEPT_BYTES:
                self._kept[key] = noise
        return noise


class _SharedTraining:
    """Trains the policies of one rung after another, or takes those of the last trained rung if that is close."""

    def __init__(self, checked: list[Estimate]) -> None:
        """On the most dates and training paths that any checked rung took."""
        self.plan = max(checked, key=lambda each: (len(each.dates.policies), each.policy.problem.last))
        self._train = max(each.policy.train for each in checked)
        self._trained: list[ExercisePolicy] = []

    def policies(self, problem: Problem) -> list[ExercisePolicy]:
        """One, or else one for each set of dates that the plan extrapolates from."""
        method = self.plan.policy.method
        stream = Stream.of(self.plan.gaps.seed, Purpose.TRAIN)
        problems = [problem.varied(allowed=each.allowed) for each in self.plan.dates.policies] or [problem]
        if self._trained and _is_close(problem, self._trained[0].problem):
            pairs = zip(problems, self._trained, strict=True)
            return [method.restore(each, self._train, policy.arrays()) for each, policy in pairs]
        self._trained = [method.fit(each, stream, self._train) for each in problems]
        return self._trained


def _is_close(one: Problem, other: Problem) -> bool:
    strikes = [vars(each.terms.payoff)["strike"] for each in (one, other)]
    distance = (
        np.abs(np.log(np.divide(one.model.spot, other.model.spot))).max() + abs(strikes[0] - strikes[1]) / one.unit
    )
    return distance <= CLOSE * one.dynamics.move and one.active_features == other.active_features


def price_ladder(
    rungs: Sequence[Rung], *, seed: int, greeks: bool, backend: str, dtype: str, max_cost: float | None
) -> list[Result] | None:
    """The rungs come in the order of their moneyness. None if the full pricings were too unlike to share a plan."""
    engine = backends.select(backend, dtype)

    def problem_of(rung: Rung) -> Problem:
        return Problem(rung.option, rung.model, engine, Budget(max_cost, default_work=engine.default_work))

    with engine.running():
        places = np.linspace(0, len(rungs) - 1, math.ceil((len(rungs) - 1) / CHECKED_EVERY) + 1).round().astype(int)
        checked = []
        for rung in (rungs[place] for place in places):
            if not (problem := problem_of(rung)).control.is_floor:
                return None
            settings = Settings(methods.Regression(), rung.eps and rung.eps / problem.unit, seed, control="formula")
            checked.append(adaptive.run(problem, settings, Interim()))
        if any(estimate.shortfall for estimate in checked):
            return None
        kept: dict[Any, Noise] = {}
        training = _SharedTraining(checked)
        results = []
        for place, rung in enumerate(rungs):
            started = time.perf_counter()
            problem = problem_of(rung)
            weight = float(np.interp(place, places, [each.multilevel.control.weight for each in checked]))
            nearest = checked[int(np.argmin(np.abs(places - place)))]
            estimate = _replayed(problem, rung.eps, checked, nearest, training, OuterControl(weight), kept)
            results.append(conclude(estimate, estimator="auto", schedule="adaptive", greeks=greeks, started=started))
    return results


def _replayed(
    problem: Problem,
    eps: float | None,
    checked: list[Estimate],
    nearest: Estimate,
    training: _SharedTraining,
    control: OuterControl,
    kept: dict[Any, Noise],
) -> Estimate:
    """On the mean count of testing paths that the checked rungs took."""
    plan = training.plan
    seed = nearest.gaps.seed
    if not np.array_equal(problem.times, plan.policy.problem.times):
        problem = problem.varied(grid=plan.policy.problem.grid)
    policies = training.policies(problem)
    dates = plan.dates._replace(policies=tuple(policies) if plan.dates.policies else ())
    first = Level(_SharedSampler(problem, plan.multilevel.levels[0].sampler, kept), policies[:1], control)
    first.extend(first.rounded(sum(each.multilevel.levels[0].paths for each in checked) / len(checked)))
    levels = [first, *(level.extend(plan.multilevel.levels[-1].paths) for level in dates.levels(seed, False, control))]
    multilevel = MultilevelSum(problem, levels, control)
    eps = (
        eps / problem.unit
        if eps
        else max(RELATIVE_EPS * max(multilevel.value, problem.immediate / problem.unit), FINEST_DEFAULT)
    )
    shortfall = None
    if multilevel.error > LEEWAY * SHARE * eps and not sample_levels(multilevel, SHARE * eps):
        shortfall = f"the sampling error cannot be brought within eps under {problem.budget.name}"
    note = "its bias was checked on nearby rungs of its ladder"
    return replace(
        nearest,
        multilevel=multilevel,
        gaps=GapSampler(seed, False),
        eps=eps,
        shortfall=shortfall,
        notes=(note,),
        dates=dates,
    )
