"""Many small pricings under the paper's schedule, side by side, for the kernel launches of one."""

import time
from collections.abc import Sequence
from dataclasses import replace

from .. import backends
from ..adaptive.estimate import Estimate
from ..bounds.gap_sampler import GapSampler
from ..contracts.terms import Contract
from ..methods.base import Method
from ..models.base import Model
from ..multilevel.fixed_levels import Forecast, partial_sums
from ..problems.problem import Problem
from ..theory import Schedule
from .conclusion import conclude
from .result import Result

MOST_REPETITIONS = 128
MOST_BYTES = 2**28  # of training; a constant, because the size of a pack must not depend on what memory is free


def largest_pack(problem: Problem, method: Method, levels: Schedule, size: Forecast) -> int:
    """How many repetitions fit in one pack."""
    normals = 8 * levels.train[-1] * problem.steps * problem.dynamics.factors
    return max(min(MOST_REPETITIONS, int(MOST_BYTES / (size.memory + normals))), 1) if method.packs else 1


def price_pack(
    option: Contract,
    model: Model,
    seeds: Sequence[int],
    *,
    eps: float,
    method: Method,
    estimator: str,
    backend: str,
    dtype: str,
    sampling: str,
    max_cost: float | None,
) -> list[Result]:
    """What `price` gives for each seed, up to rounding, from arguments that it accepts. The time is shared evenly."""
    started = time.perf_counter()
    engine = backends.select(backend, dtype)
    with engine.running():
        problem = Problem(option, model, engine, seeds=seeds)
        schedule = method.rates.schedule(eps, estimator)
        *_, multilevel = partial_sums(problem, method, schedule, seeds[0], max_cost, use_sobol=sampling == "sobol")
    results = [
        conclude(
            Estimate(
                replace(multilevel, levels=[level.only(index) for level in multilevel.levels]),
                GapSampler(seed, False),
            ),
            estimator=estimator,
            schedule="paper",
            started=started,
        )
        for index, seed in enumerate(seeds)
    ]
    return [replace(result, eps=eps, seconds=results[-1].seconds / len(seeds)) for result in results]
