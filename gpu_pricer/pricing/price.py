"""The entry point: check the request, run its schedule, return the result."""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .. import backends, methods
from ..adaptive import schedule as adaptive
from ..adaptive.estimate import Estimate, Interim
from ..adaptive.settings import Settings
from ..backends.sobol import MAX_DIMENSIONS
from ..bounds.gap_sampler import GapSampler
from ..common import checks
from ..contracts.terms import Contract
from ..controls import CONTROLS
from ..effort.budget import Budget
from ..effort.progress import Progress
from ..effort.work import SECOND
from ..errors import AccuracyWarning, InputError
from ..greeks.shifts import MOST_RATE_BUMP
from ..methods.base import Method
from ..models.base import Model
from ..multilevel.fixed_levels import partial_sums
from ..problems.problem import Problem, terms_of
from ..simulation.learning import with_control
from ..simulation.sampling import MOST_SOBOL_STEPS, sobol_fits
from ..theory import Schedule
from . import so_far
from .by_the_grid import by_the_grid, grid_is_fastest
from .conclusion import conclude
from .result import Result
from .without_paths import ending_today

METHOD_NAMES = ("auto", *methods.METHODS, "grid", "fastest")
ESTIMATORS = ("auto", "standard", "multilevel")
SCHEDULES = ("adaptive", "paper")
SAMPLINGS = ("auto", "pseudo", "sobol")
MOST_LEVELS = 64
PRICE_SHARE = 0.5  # of max_cost and of max_seconds, where a bracket or the Greeks are to follow
SLOW = 2 * SECOND  # of work
GRID_HINT = 'the grid takes this contract, and is likely far faster: use method="fastest"'


def checked_seed(seed: int | None) -> int:
    """The user's seed, or one from the system that survives a trip through any JSON reader."""
    return secrets.randbits(48) if seed is None else checks.count("seed", seed, 0, 2**64 - 1)


def checked_eps(eps: float) -> float:
    return checks.number("eps", eps, 1e-100, 1e100, positive=True)


def checked_max_cost(max_cost: float | None) -> float | None:
    if max_cost is None or max_cost == math.inf:
        return max_cost
    return checks.number("max_cost", max_cost, positive=True)


def checked_max_seconds(max_seconds: float | None) -> float:
    if max_seconds is None or max_seconds == math.inf:
        return math.inf
    return checks.number("max_seconds", max_seconds, positive=True)


def checked_sampling(sampling: str, problem: Problem) -> str:
    if checks.choice("sampling", sampling, SAMPLINGS) == "sobol" and not sobol_fits(problem):
        raise InputError(
            f"sampling 'sobol' takes at most {MOST_SOBOL_STEPS:,} time steps and {MAX_DIMENSIONS:,} steps times "
            f"factors, not counting monitoring times, but there are {problem.last:,} dates and "
            f"{problem.noise_steps:,} steps of {problem.dynamics.factors:,} factors; use 'pseudo'"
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
    option: Contract,
    model: Model,
    *,
    eps: float | None = None,
    method: Method | str | None = "auto",
    estimator: str = "auto",
    schedule: str = "adaptive",
    train: int | Sequence[int] | np.ndarray | None = None,
    paths: int | Sequence[int] | np.ndarray | None = None,
    upper_bound: bool = False,
    greeks: bool = False,
    vega_by_expiry: bool = False,
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    sampling: str = "auto",
    outer_control: bool = True,
    control: str = "auto",
    shared_training: bool = True,
    max_cost: float | None = None,
    max_seconds: float | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Price an option, by default to a root mean square error of `eps` from the true price.

    If a limit stops a run short, it warns, and its result has `converged` false. A KeyboardInterrupt carries the
    estimate so far as its `result`.

    Args:
        option: A `European`, a `Bermudan`, an `American`, a `Note`, a `Script` or a `PathDependent`.
        model: A `BlackScholes`, a `LocalVol`, a `Heston` or a `Diffusion`.
        eps: The error to reach, in the money of the prices. By default 0.1% of the price.
        method: "regression", which "auto" means; "mesh"; "local"; an object of one of those methods with its
            settings; "grid", which takes no paths and is far faster on one or two log-normal factors; or "fastest",
            which is the grid where that applies and else "auto".
        estimator: "standard" for one policy, "multilevel" for a telescoping sum of several, or the cheaper.
        schedule: "adaptive" reaches `eps`. "paper" takes the levels from the paper's formulas, and promises nothing.
        train: With `paths`, the training and the testing paths of each level, in place of `eps`.
        paths: See `train`.
        upper_bound: Add the dual bound, and a 95% bracket for the true price.
        greeks: Add delta, gamma, vega, rho and theta, and on several assets the slope in the correlation.
        vega_by_expiry: Add those, and under a `LocalVol` the vega of each expiry's quotes.
        seed: From 0 to 2^64 - 1. It repeats a run. By default it comes from the system, and the result reports it.
        backend: "cupy", "numba" or "numpy". "auto" takes the first that can run.
        dtype: "float32" or "float64", for paths and continuation values. Sums are always in float64.
        sampling: "pseudo" or "sobol" testing paths, or the better of them.
        outer_control: Whether to subtract the control variate from each path's payoff.
        control: "formula", "learned", "both", or the cheapest of them.
        shared_training: False gives each of the fixed levels training paths of its own, as the paper does.
        max_cost: A limit on the result's `cost`, or math.inf. By default, the work of some 15 minutes of one core,
            and 100 times that on a GPU.
        max_seconds: End the run after about this long, with its best estimate. Such a result does not repeat.
        batch_size: The paths to take at a time. By default it follows from the memory.
        progress: Whether to draw a bar. By default one appears after two seconds in a terminal or a notebook.

    Example:
        >>> option = gp.Bermudan(gp.MaxCall(strike=100), maturity=3, dates=9)
        >>> model = gp.BlackScholes(spot=[100, 100], rate=0.05, dividend=0.1, vol=0.2)
        >>> round(gp.price(option, model, eps=0.01, seed=1).price, 1)
        13.9
    """
    started = time.perf_counter()
    seed = checked_seed(seed)
    checks.choice("estimator", estimator, ESTIMATORS)
    checks.choice("schedule", schedule, SCHEDULES)
    checks.choice("control", control, CONTROLS)
    if not isinstance(backend, backends.Backend):  # a method that needs none would let a slip pass
        checks.choice("backend", backend, ("auto", *backends.NAMES))
    checks.choice("sampling", sampling, SAMPLINGS)
    flags = {
        "upper_bound": upper_bound,
        "greeks": greeks,
        "vega_by_expiry": vega_by_expiry,
        "outer_control": outer_control,
        "shared_training": shared_training,
    }
    for name, value in flags.items():
        checks.flag(name, value)
    eps = None if eps is None else checked_eps(eps)
    max_cost = checked_max_cost(max_cost)
    max_seconds = checked_max_seconds(max_seconds)
    terms = terms_of(option, model)
    if vega_by_expiry and not model.quotes:
        raise InputError("vega_by_expiry needs a gp.LocalVol with a surface, whose expiries it moves")
    greeks = greeks or vega_by_expiry
    levels = None
    asked: dict[str, Any] = {"eps": eps, "seed": seed, "upper_bound": upper_bound, "greeks": greeks}
    if isinstance(method, str):
        method = checks.choice("method", method, METHOD_NAMES)
    if not terms.today(model).runs[0]:
        return ending_today(option, model, terms, **asked)
    has_fixed_levels = train is not None or paths is not None or schedule == "paper"
    if method == "fastest":
        method = "grid" if not has_fixed_levels and grid_is_fastest(terms, model) else "auto"
    if method == "grid":
        if has_fixed_levels:
            raise InputError("method grid takes no paths, so train, paths and schedule have no part; give eps")
        return _warned(by_the_grid(option, model, terms, **asked, max_cost=max_cost, max_seconds=max_seconds))
    chosen = methods.resolve(method, schedule)
    if train is not None or paths is not None:
        if eps is not None or schedule == "paper":
            raise InputError("train and paths fix the levels, so eps and schedule have no part; give one or the other")
        levels = _explicit(train, paths, estimator)
        schedule = "explicit"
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
    concluded = partial(conclude, estimator=estimator, schedule=schedule, started=started)
    with engine.running(), Progress(progress) as bar, so_far.watched(bar, concluded) as interim:
        budget = Budget(max_cost if levels is None else max_cost or math.inf, bar, engine.default_work, max_seconds)
        problem = Problem(option, model, engine, budget, terms=terms)
        chosen.check(problem)
        sampling = checked_sampling(sampling, problem)
        settings = Settings(chosen, eps and eps / problem.unit, seed, estimator, sampling, outer_control, control)
        if greeks and "rate" in model.risk_parameters:
            settings = replace(settings, rate_move=MOST_RATE_BUMP)
        with budget.part(PRICE_SHARE if upper_bound or greeks else 1):
            if levels is None:
                interim.estimate = adaptive.run(problem, settings, interim)
            else:
                interim.estimate = _on_fixed_levels(problem, levels, settings, shared_training, max_cost, interim)
        result = concluded(interim.estimate, upper_bound=upper_bound, greeks=greeks, by_expiry=vega_by_expiry)
    if method == "auto" and levels is None and budget.work > SLOW and grid_is_fastest(terms, model):
        result = replace(result, notes=(*result.notes, GRID_HINT))
    return _warned(replace(result, eps=eps or result.eps))


def _on_fixed_levels(
    problem: Problem, levels: Schedule, settings: Settings, shared: bool, max_cost: float | None, interim: Interim
) -> Estimate:
    """If time runs out, it has the levels and the paths that were reached."""
    problem = with_control(problem, settings.control, settings.seed)
    seed = settings.seed
    gaps = GapSampler(seed, settings.sampling != "pseudo" and sobol_fits(problem))
    notes = () if shared else ("std_error leaves out the noise of training on independent paths",)
    choices = {"use_sobol": settings.sampling == "sobol", "outer_control": settings.outer_control, "shared": shared}
    sums = partial_sums(problem, settings.method, levels, seed, max_cost, **choices)
    interim.estimate = Estimate(next(sums), gaps, notes=notes)
    with problem.budget.until_time_is_up():
        for multilevel in sums:
            interim.estimate = Estimate(multilevel, gaps, notes=notes)
    return interim.estimate


def _warned(result: Result) -> Result:
    if not result.converged:
        checks.warn_of_a_miss(result.reason)
    return result


def price_quietly(option: Contract, model: Model, **settings: Any) -> Result:
    """For callers that report a missed target in their own way."""
    with checks.without_doubts(AccuracyWarning):
        return price(option, model, **settings)
