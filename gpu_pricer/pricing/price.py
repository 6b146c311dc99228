"""The entry point: check the request, run its schedule, return the result."""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from .. import backends, checks, methods
from ..adaptive import schedule as adaptive
from ..backends.sobol import MAX_DIMENSIONS
from ..bounds.dual import GapSampler
from ..budget import Budget
from ..contracts.bermudan import Bermudan
from ..controls import CONTROLS
from ..errors import InputError
from ..methods.base import Method
from ..models.base import Model
from ..multilevel.fixed_levels import run_schedule
from ..problem import Problem
from ..progress import Progress
from ..simulation.learning import with_control
from ..simulation.sampling import MOST_SOBOL_STEPS, sobol_fits
from ..theory import Schedule
from .conclusion import conclude
from .result import Result

ESTIMATORS = ("auto", "standard", "multilevel")
SCHEDULES = ("adaptive", "paper")
SAMPLINGS = ("auto", "pseudo", "sobol")
MOST_LEVELS = 64


def checked_seed(seed: int | None) -> int:
    """The user's seed, or one from the system that survives a trip through any JSON reader."""
    return secrets.randbits(48) if seed is None else checks.count("seed", seed, 0, 2**64 - 1)


def checked_eps(eps: float) -> float:
    return checks.number("eps", eps, 1e-100, 1e100, positive=True)


def checked_max_cost(max_cost: float | None) -> float | None:
    if max_cost is None or max_cost == math.inf:
        return max_cost
    return checks.number("max_cost", max_cost, positive=True)


def checked_sampling(sampling: str, problem: Problem) -> str:
    if checks.choice("sampling", sampling, SAMPLINGS) == "sobol" and not sobol_fits(problem):
        raise InputError(
            f"sampling 'sobol' takes at most {MOST_SOBOL_STEPS:,} time steps and {MAX_DIMENSIONS:,} steps times "
            f"factors, but there are {problem.steps:,} steps of {problem.dynamics.factors:,}; use 'pseudo'"
        )
    return sampling


def _explicit(train: object, paths: object, estimator: str) -> Schedule:
    if train is None or paths is None:
        raise InputError(f"{'paths' if paths is None else 'train'} is missing; give train and paths together")
    schedule = Schedule(
        tuple(checks.count("train", k, 1, checks.MAX_TRAIN) for k in checks.listed(train)),
        tuple(checks.count("paths", n, 2, checks.MAX_PATHS) for n in checks.listed(paths)),
    )
    if len(schedule.train) != len(schedule.paths) or not 0 < len(schedule.train) <= MOST_LEVELS:
        sizes = f"train has {len(schedule.train)} entries and paths has {len(schedule.paths)}"
        raise InputError(f"{sizes}; give one of each for every level, for 1 to {MOST_LEVELS} levels")
    if any(fine <= coarse for coarse, fine in pairwise(schedule.train)):
        raise InputError(f"train must increase from level to level, not {checks.show(list(schedule.train))}")
    if estimator == "standard" and len(schedule.train) > 1:
        raise InputError(f"estimator 'standard' has one level, but train has {len(schedule.train)}; use 'multilevel'")
    return schedule


def price(
    option: Bermudan,
    model: Model,
    *,
    eps: float | None = None,
    method: Method | str | None = "auto",
    estimator: str = "auto",
    schedule: str = "adaptive",
    train: int | Sequence[int] | None = None,
    paths: int | Sequence[int] | None = None,
    upper_bound: bool = False,
    greeks: bool = False,
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    sampling: str = "auto",
    outer_control: bool = True,
    control: str = "auto",
    shared_training: bool = True,
    max_cost: float | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Price a Bermudan option, by default to a root mean square error of `eps` from the true price.

    With no `eps` the target is 0.1% of the price. `schedule="paper"` takes the levels from the paper's formulas for
    `eps` instead, and `train` with `paths` gives them outright; neither promises an accuracy. `upper_bound` adds a 95%
    bracket for the true price, and `greeks` the sensitivities. If `max_cost` or the default limit stops an adaptive
    run short, the result has `converged` false and a `reason`. docs/python.md describes every argument.
    """
    started, seed = time.perf_counter(), checked_seed(seed)
    checks.choice("estimator", estimator, ESTIMATORS)
    checks.choice("schedule", schedule, SCHEDULES)
    checks.choice("control", control, CONTROLS)
    flags = {
        "upper_bound": upper_bound,
        "greeks": greeks,
        "outer_control": outer_control,
        "shared_training": shared_training,
    }
    for name, value in flags.items():
        checks.flag(name, value)
    eps = None if eps is None else checked_eps(eps)
    max_cost = checked_max_cost(max_cost)
    chosen, levels = methods.resolve(method, schedule), None
    if train is not None or paths is not None:
        if eps is not None or schedule == "paper":
            raise InputError("train and paths fix the levels, so eps and schedule have no part; give one or the other")
        levels, schedule = _explicit(train, paths, estimator), "explicit"
    elif schedule == "paper":
        if eps is None:
            raise InputError("eps is missing; schedule 'paper' computes its levels from it")
        estimator = "multilevel" if estimator == "auto" else estimator
        levels = chosen.rates.schedule(eps, estimator)
    elif not shared_training:
        raise InputError(
            "shared_training=False leaves the error unknown, so it needs schedule 'paper' or train and paths"
        )

    engine = backends.select(backend, dtype, batch_size)
    with engine.running(), Progress(progress) as bar:
        problem = Problem(option, model, engine, Budget(max_cost if levels is None else max_cost or math.inf, bar))
        chosen.check(problem)
        use_sobol = checked_sampling(sampling, problem) == "sobol"
        if levels is None:
            choices, target = adaptive.candidates(method, problem), eps and eps / problem.unit
            settings = adaptive.Settings(estimator, sampling, outer_control, control, greeks)
            estimate = adaptive.run(problem, choices, target, seed, settings)
        else:
            multilevel = run_schedule(
                with_control(problem, control, seed),
                chosen,
                levels,
                seed,
                max_cost,
                use_sobol=use_sobol,
                outer_control=outer_control,
                shared=shared_training,
            )
            notes = () if shared_training else ("std_error leaves out the noise of training on independent paths",)
            estimate = adaptive.Estimate(
                multilevel, GapSampler(seed, sampling != "pseudo" and sobol_fits(problem)), notes=notes
            )
        result = conclude(
            estimate, estimator=estimator, schedule=schedule, upper_bound=upper_bound, greeks=greeks, started=started
        )
    return replace(result, eps=eps or result.eps)
