"""From the value on some exercise dates to that on very many, or at any time, by Richardson's extrapolation.

What a grid of dates loses falls in proportion to its spacing. Where the payoff has a ridge, a part of it falls only as
the square root of that. Policies on every second and every fourth date show the trend. The first two give the
*correction* that is added, and the third shows the next term of the series, which is the bias that is left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..contracts.date_grid import DateGrid, date_grid
from ..contracts.useful_dates import useful_dates
from ..methods.base import ExercisePolicy
from ..methods.regression import Regression
from ..multilevel.estimator import Level
from ..problems.problem import Problem
from ..programs import reading
from ..simulation.average import Average
from ..simulation.learning import with_control_like
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from ..simulation.sequential import sample
from ..simulation.stopping import path_bytes, path_work
from . import training
from .settings import Settings

MOST_DIRECT_DATES = 100  # an option with more is extrapolated to, since a duality gap's work grows faster than they do
FIRST_DATES = 32
USUAL_RATE, SLOW_RATE = 1.0, 0.5
DEEP = 0.98  # if the coarsest policy stops this share of the paths at its first date, no finer one would wait at t = 0
# The next term can vanish by accident. Exact values of puts near their boundary then leave this share of the correction
# on even dates; and on graded ones seldom more than the correction over their count.
LEFT_ON_EVEN_DATES = 0.2


class Extrapolation(NamedTuple):
    """The `policies` are on all the grid's dates, on every second and on every fourth.

    Their values times `weights` add up to the correction. Times each row of `doubts` they add up to a part of the bias
    that is left, and `bias` is the root of the sum of those squares. It is infinite if it was not measured.
    """

    policies: tuple[ExercisePolicy, ...] = ()
    weights: tuple[float, ...] = ()
    doubts: np.ndarray = np.zeros((2, 0))
    rate: float = USUAL_RATE
    bias: float = 0.0
    is_exercised_today: bool = False

    def levels(self, seed: int, use_sobol: bool, control: OuterControl) -> list[Level]:
        if not self.policies:
            return []
        sampler = Sampler(self.policies[0].problem, Stream.of(seed, Purpose.DATE_LEVELS), use_sobol)
        return [Level(sampler, self.policies[1::-1], control, self.weights[0])]

    def like(self, policy: ExercisePolicy, seed: int) -> "Extrapolation":
        """At the same rate, from another policy that is on all the dates of its own grid."""
        if not self.policies or policy.problem.grid.wanted is None:
            return alone(policy)
        return at_rate(with_coarser(policy, seed), self.rate)

    def growth(self, target: float) -> int:
        """How many times the dates should bring the bias within the target."""
        return 2 if self.bias < 4**self.rate * target else 4


def alone(policy: ExercisePolicy) -> Extrapolation:
    """One policy, to whose value nothing is added."""
    return Extrapolation((policy,), (0.0,), np.zeros((0, 1)))


def to_start_on(problem: Problem, settings: Settings) -> Problem:
    """On the dates where exercise can pay; or on some that stand in for them, if those are too many."""
    model = problem.model
    move = settings.rate_move
    models = [model, *(model.shifted(rate=change) for change in (-move, move) if move)]
    sure_terms = [problem.option.with_sure_exercises(each, problem.terms) for each in models]
    if all(sure_terms):
        problem = problem.varied(terms=sure_terms[0])
    useful, *if_moved = (useful_dates(problem.terms, each) for each in models)
    if useful is not None and len(useful) <= MOST_DIRECT_DATES + 1 and all(each is not None for each in if_moved):
        return problem.varied(grid=DateGrid(useful))
    has_few = problem.last <= MOST_DIRECT_DATES or settings.estimator == "standard"
    if has_few and not problem.terms.is_american:
        return problem
    return problem.varied(grid=date_grid(problem.terms, problem.model, FIRST_DATES, graded=True))


def on_other_dates(policy: ExercisePolicy, count: int, seed: int, *, graded: bool = True) -> ExercisePolicy:
    """Its like on about that many dates: with its training paths, its kind of control and the units of any networks."""
    old = policy.problem
    problem = old.varied(grid=date_grid(old.terms, old.model, count, graded=graded))
    while problem.steps < old.steps and not problem.has_exact_steps:
        problem = problem.varied(steps=problem.time_steps.halved)
    return training.fit(with_control_like(problem, old.control, seed), policy.method, policy.train, seed)


def with_coarser(policy: ExercisePolicy, seed: int) -> tuple[ExercisePolicy, ...]:
    """It, and its likes on every second and on every fourth date. Only regression can train those."""
    problem = policy.problem
    problems = [problem.varied(allowed=dates) for dates in problem.grid.coarser]
    return policy, *training.fit_all(problems, policy.method, policy.train, seed)


def _possible_rates(problem: Problem) -> tuple[float, ...]:
    """A sure exercise has taken the ridge out of the dates' hands."""
    has_ridge = problem.program.can_end or reading.offer_may_have_a_ridge(problem.program)
    return (USUAL_RATE, SLOW_RATE) if has_ridge and problem.terms is problem.stated_terms else (USUAL_RATE,)


def at_rate(policies: tuple[ExercisePolicy, ...], rate: float) -> Extrapolation:
    grid = policies[0].problem.grid
    rates = _possible_rates(policies[0].problem)
    wanted, fine, half, quarter = grid.coarseness(rate)
    near = (fine - wanted) / (half - fine)
    far = (half - wanted) / max(quarter - half, 1e-300)
    correction = np.array([near, -near, 0])
    discrepancy = np.array([1 + near, -1 - near - far, far])  # from an extrapolation of the last two
    if len(rates) > 1:  # the next term is that of the other rate
        terms = np.array([np.ones(4), *map(grid.coarseness, rates)])
        next_term = np.linalg.lstsq(terms[:, 1:], terms[:, 0])[0] - correction - [1, 0, 0]
    elif grid.is_graded:  # it is of twice the order
        next_term = discrepancy / (4**rate - 1)
    else:
        next_term = discrepancy * min(near * (2**rate - 1), 1)
    least = correction * (1 / len(grid.times) if grid.is_graded else LEFT_ON_EVEN_DATES)
    return Extrapolation(policies, tuple(correction.tolist()), np.array([next_term, least]), rate)


def extrapolate(policy: ExercisePolicy, control: OuterControl, target: float, seed: int) -> Extrapolation:
    """`policy` is on all the grid's dates. The bias that is left is measured well enough to hold it to `target`."""
    problem = policy.problem
    backend = policy.problem.backend
    if problem.grid.wanted is None:
        return Extrapolation()
    method, train = policy.method, policy.train
    if not isinstance(method, Regression):  # what further dates add does not depend on the method
        method = Regression()
        train = Regression().first_train(problem.dynamics.move / 10 / target)
    if not training.is_affordable(problem, method, train, 2 * training.RESERVE):
        return Extrapolation(bias=math.inf)
    policies = with_coarser(policy if method is policy.method else training.fit(problem, method, train, seed), seed)
    choices = [at_rate(policies, rate) for rate in _possible_rates(problem)]
    doubts = backend.asarray(np.concatenate([choice.doubts for choice in choices]), np.float64)
    first_date = int(np.flatnonzero(policies[-1].allowed)[1])

    def quantity(paths: Paths) -> Array:
        values, stops = control.follow(policies, paths, values_only=True)
        return backend.xp.concatenate([doubts @ backend.xp.stack(values), (stops[-1].date == first_date)[None] * 1.0])

    sampler = Sampler(problem, Stream.of(seed, Purpose.DATE_LEVELS, problem.last), False)
    sizes = 3 * policies[0].effort.path_cost, path_work(policies), path_bytes(policies)
    check = Average(sampler, quantity, *sizes)

    def is_deep() -> bool:
        return check.means[-1] > DEEP and problem.immediate > problem.least_value

    def row() -> int:
        """Of the next term, at the rate that leaves the least."""
        return 2 * int(np.argmin(np.abs(check.means[:-1:2])))

    def needed() -> float:
        """A bias that is far too large need be known only roughly."""
        error = max(target, math.hypot(*check.means[row() : row() + 2]) / 2) / 2
        return 0 if is_deep() else check.paths_for(error, 0)[row()]

    sample([check], needed, "exercise dates", training.RESERVE)
    if is_deep():
        return Extrapolation(is_exercised_today=True)
    return choices[row() // 2]._replace(bias=math.hypot(check.size(0, row()), check.means[row() + 1]))
