"""From the value on some exercise dates to that on very many, or at any time, by Richardson's extrapolation.

What a grid of dates loses falls in proportion to its spacing, or to the square root of that where the payoff jumps.
Policies on every second and every fourth date show the trend. Each pair of grids gives an extrapolation, and the
difference of the two, their misfit, checks the rate and estimates the bias that is left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..methods.base import ExercisePolicy
from ..methods.regression import Regression
from ..multilevel.estimator import Level
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from .training import Trainer

MOST_DIRECT_DATES = 100  # an option with more is extrapolated to, since a duality gap's work is their square
FIRST_DATES = 32
DATES_FOR_GREEKS = 96  # on one or two assets, whose gamma is sharp enough to show the first dates' spacing
RATES = (1.0, 0.5)
FIRST_PATHS = 4096
DEEP = 0.98  # if this share of the paths stops at the first date, no finer grid would wait at t = 0 either
MOST_GROWTH = 4


class Extrapolation(NamedTuple):
    """The `policies` are on all the grid's dates, on every second and on every fourth.

    Their values times `weights` add up to what the option's other dates add, and times `misfits` to the misfit.
    `bias` is what is left. It is infinite if the budget ended before it was measured.
    """

    policies: tuple[ExercisePolicy, ...] = ()
    weights: tuple[float, ...] = ()
    misfits: tuple[float, ...] = ()
    rate: float = 1.0
    bias: float = 0.0

    def levels(self, seed: int, use_sobol: bool, control: OuterControl) -> list[Level]:
        if not self.policies:
            return []
        sampler = Sampler(self.policies[0].problem, Stream.of(seed, Purpose.DATE_LEVELS), use_sobol)
        return [Level(sampler, self.policies[1::-1], control, self.weights[0])]

    def growth(self, target: float) -> int:
        """How many times the dates should bring the bias within the target."""
        return 2 if self.bias < 2 ** (self.rate + 0.5) * target else MOST_GROWTH


def _at_rate(policies: tuple[ExercisePolicy, ...], rate: float) -> Extrapolation:
    wanted, fine, half, quarter = policies[0].problem.grid.coarseness(rate)
    near, far = (fine - wanted) / (half - fine), (half - wanted) / max(quarter - half, 1e-300)
    misfits = np.array([1 + near, -1 - near - far, far]) * min(near * (2**rate - 1), 1)
    return Extrapolation(policies, (near, -near, 0.0), tuple(misfits.tolist()), rate)


def extrapolate(policy: ExercisePolicy, trainer: Trainer, target: float, control: OuterControl) -> Extrapolation:
    """`policy` is on all the grid's dates. The misfit is measured well enough to hold it against `target`."""
    problem, backend, method, train = policy.problem, policy.problem.backend, policy.method, policy.train
    if problem.grid.wanted is None:
        return Extrapolation()
    if not isinstance(method, Regression):  # what further dates add does not depend on the method
        method, train = Regression(), Regression().first_train(problem.dynamics.move / 10 / target)
    if problem.budget.room_to_train(method.effort(problem, train)) < 2 * len(problem.grid.coarser):
        return Extrapolation(bias=math.inf)
    finest = policy if method is policy.method else trainer.fit(method, train, problem)
    policies = finest, *trainer.fit_all(method, train, [problem.allowing(dates) for dates in problem.grid.coarser])
    choices = [_at_rate(policies, rate) for rate in RATES]
    misfits = backend.asarray([choice.misfits for choice in choices], np.float64)

    def quantity(paths: Paths) -> Array:
        values, stops = control.follow(policies, paths, values_only=True)
        return backend.xp.concatenate([misfits @ backend.xp.stack(values), (stops[0].date == 1)[None] * 1.0])

    sampler = Sampler(problem, Stream.of(trainer.seed, Purpose.DATE_LEVELS, problem.last), False)
    sizes = 3 * finest.effort.path_cost, control.path_work(policies), control.path_bytes(policies)
    check, paths, found = Average(sampler, quantity, *sizes), FIRST_PATHS, Extrapolation(bias=math.inf)
    problem.progress.stage("exercise dates", math.inf)
    while problem.budget.room((paths - check.paths) * check.path_cost, (paths - check.paths) * check.path_work) >= 3:
        (usual, slow, at_once), errors = check.extend(paths).means, check.errors
        if at_once > DEEP and problem.immediate > problem.least_value:
            return Extrapolation()
        chosen = int(usual > 3 * errors[0] and abs(slow) / choices[1].misfits[0] < usual / choices[0].misfits[0])
        found = choices[chosen]._replace(bias=check.size(chosen))
        wanted = max(target, abs(check.means[chosen]) / 4)
        if errors[chosen] <= wanted:
            break
        paths = math.ceil(check.paths * min(1.2 * (errors[chosen] / wanted) ** 2, 4))
    return found
