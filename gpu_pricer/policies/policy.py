"""A trained exercise policy as users hold it."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import backends, methods
from ..adaptive.estimate import Estimate
from ..backends.specs import Array, Purpose, Stream
from ..bounds.gap_sampler import GapSampler
from ..common import checks
from ..common.display import Displayed, Table
from ..contracts.features import pay
from ..contracts.observation import Observation
from ..contracts.path_features import PathFeatures
from ..contracts.path_state import RUNNING
from ..contracts.terms import Contract
from ..controls import CONTROLS
from ..effort.budget import Budget
from ..effort.progress import Progress
from ..errors import InputError
from ..files import descriptions, policy_file
from ..methods.averaging import AveragingPolicy
from ..methods.base import ExercisePolicy, Method
from ..models.base import Model
from ..multilevel.estimator import Level, MultilevelSum
from ..multilevel.fixed_levels import forecast
from ..pricing.conclusion import conclude
from ..pricing.price import checked_sampling, checked_seed
from ..pricing.result import Result
from ..pricing.understood import lines, understood
from ..problems.problem import Problem, terms_of
from ..programs.program import NOBODY
from ..simulation.learning import with_control
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, sobol_fits
from ..simulation.stopping import follow, path_bytes
from ..theory import Schedule
from . import expected_flows
from .expected_flows import CashFlows
from .life import Life

DEFAULT_TRAIN = {"regression": 100_000, "local": 10_000, "mesh": 4000}


class Policy(Displayed):
    """Made by `train` or `load_policy`.

    A `date` is an index into `times`, whose entry 0 is t = 0. `states` is (points, variables): the prices, then a
    model's other variables, such as Heston's variance, and then any memory of the contract. Values are the holder's,
    in the money of their date.

    Example:
        >>> policy = gp.train(*gp.example("put"), seed=1)
        >>> policy.exercise(25, [[30], [39]]).tolist()
        [True, False]
    """

    def __init__(self, policy: ExercisePolicy, seed: int) -> None:
        self._policy = policy
        self._problem = policy.problem
        self.option = policy.problem.option
        self.model = policy.problem.model
        self.method = policy.method
        self.train = policy.train
        self.seed = seed
        self.backend = policy.problem.backend.name
        self.times: tuple[float, ...] = tuple(policy.problem.times.tolist())

    def _date(self, date: int) -> int:
        if isinstance(date, float):
            raise InputError(f"date must be an index into policy.times, from 0 to {self._problem.last}, not {date!r}")
        return checks.count("date", date, 0, self._problem.last)

    def _at(self, date: int, states: Any, quantity: Callable[[int, Observation], Array]) -> np.ndarray:
        problem = self._problem
        backend = self._problem.backend
        date = self._date(date)
        states = checks.table("states", states, self._variables)
        own = len(problem.dynamics.start)
        encoded = [problem.dynamics.encode(states[:, :own]), states[:, own:].T]
        if problem.path:  # the contract runs, and has paid nothing
            encoded.append(np.repeat([[1], [0]], len(states), axis=1))
        with backend.running():
            observed = problem.simulator.observe(date, backend.asarray(np.concatenate(encoded)))
            if problem.terms.payoff is not None:
                # The payoff comes from the prices as given: rounding in the state would move some across the strike.
                paid = pay(backend, problem.terms.payoff, states[:, : len(self.model.spot)])
                observed.payoff[:] = backend.asarray(paid / problem.unit, np.float64)
                observed.exercisable[:] = observed.payoff > 0
            problem.faults.check()
            return backend.to_host(quantity(date, observed))

    @property
    def _variables(self) -> int:
        return self._problem.rows + (RUNNING if self._problem.path else 0)

    def payoff(self, date: int, states: Any) -> np.ndarray:
        """What exercise would pay."""
        problem = self._problem
        features = self._problem.features

        def amounts(date: int, observed: Observation) -> Array:
            if isinstance(features, PathFeatures) and problem.least_value:
                return features.amounts(date, observed.state)
            return observed.payoff * (problem.sign * problem.unit)

        return self._at(date, states, amounts)

    def continuation(self, date: int, states: Any) -> np.ndarray:
        """The estimated value of not exercising. It is 0 at maturity."""

        def values(date: int, observed: Observation) -> Array:
            if date == self._problem.last:
                return 0 * observed.payoff
            return self._policy.continuation(date, observed)

        return self._at(date, states, values) * (self._problem.sign * self._problem.unit)

    def exercise(self, date: int, states: Any) -> np.ndarray:
        """Whether the policy exercises."""

        def decisions(date: int, observed: Observation) -> Array:
            if date == self._problem.last:
                return observed.exercisable > 0
            return (observed.payoff >= self._policy.threshold(date, observed)) & (
                date > 0 or self._problem.exercise_now
            )

        return self._at(date, states, decisions)

    def weights(self, date: int, states: Any) -> np.ndarray:
        """The (points, train) weights of the training paths, for the mesh and local regression."""
        policy = self._policy
        if not isinstance(policy, AveragingPolicy):
            raise InputError(f"method {self.method.name} has no weights; train with method mesh or local")

        def matrix(date: int, observed: Observation) -> Array:
            checks.count("date", date, 0, self._problem.last - 1)
            checks.count("states times train", len(observed) * self.train, 0, checks.MAX_MATRIX)
            return policy.method.weights(self._problem, date, policy.layer(date), observed.state)

        return self._at(date, states, matrix)

    def _simulate(self, stream: Stream, paths: int) -> np.ndarray:
        problem = self._problem
        backend = self._problem.backend
        paths = checks.count("paths", paths, 1, 4 * checks.MAX_MATRIX // (len(self.times) * problem.rows))
        later = (
            problem.varied(control=problem.no_control)
            .simulator.observed(problem.paths(stream, 0, paths), problem.last)
            .state
        )
        problem.faults.check()
        assets = len(self.model.spot)
        dates = []
        for state in (backend.xp.repeat(problem.start, paths, axis=1), *later):
            prices = backend.to_host(problem.dynamics.prices(state))
            dates.append(np.hstack([prices, backend.to_host(state)[assets : self._variables].T]))
        return np.stack(dates)

    def training_paths(self, paths: int | None = None) -> np.ndarray:
        """The (dates, paths, variables) states that the policy was trained on, or the first `paths` of them."""
        paths = self.train if paths is None else checks.count("paths", paths, 1, self.train)
        return self._simulate(Stream.of(self.seed, Purpose.TRAIN), paths)

    def testing_paths(self, paths: int, *, seed: int | None = None) -> np.ndarray:
        """(dates, paths, variables) fresh states: the pseudo-random ones that `value` takes with the same seed."""
        return self._simulate(Stream.of(checked_seed(seed), Purpose.TEST), paths)

    def stopping_times(self, paths: int, *, seed: int | None = None) -> np.ndarray:
        """The time at which each fresh path is exercised; infinity where the option expires worthless or ends first."""
        dates, is_exercised, _ = self._stops(paths, seed)
        return np.where(is_exercised, self._problem.times[dates], np.inf)

    def life(self, paths: int = 100_000, *, seed: int | None = None) -> Life:
        """The chance of being exercised or called, or of being knocked out, by each date; and the expected life."""
        dates, _, has_ended = self._stops(paths, seed)
        return Life.of(self._problem.times, dates, has_ended, by_issuer=self._problem.sign < 0)

    def cash_flows(self, paths: int = 100_000, *, seed: int | None = None) -> CashFlows:
        """What is expected to be paid on each date, and the chances of a coupon, of a call and of a loss."""
        paths = checks.count("paths", paths, 2, checks.MAX_PATHS)
        terms = self._problem.terms
        start = self._start
        exercised_for = float(self.payoff(0, start)[0]) if self.exercise(0, start)[0] else None
        sums = {time: paths * each for time, each in expected_flows.of_today(terms, self.model, exercised_for).items()}
        if exercised_for is None and terms.today(self.model).runs[0]:
            sums |= expected_flows.of_later_dates(self._policy, paths, checked_seed(seed))
        return CashFlows.of(sums, paths, terms, self.model)

    @property
    def _start(self) -> np.ndarray:
        return self.training_paths(1)[0]

    def _stops(self, paths: int, seed: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each fresh path: the date at which it stops, whether it is exercised, and whether it ended by itself."""
        problem = self._problem
        backend = self._problem.backend
        paths = checks.count("paths", paths, 1, checks.MAX_TRAIN)
        if self.exercise(0, self._start)[0]:
            return np.zeros(paths, int), np.ones(paths, bool), np.zeros(paths, bool)
        sampler = Sampler(problem, Stream.of(checked_seed(seed), Purpose.TEST), False)

        def run(first: int, count: int) -> np.ndarray:
            (stops,) = follow(problem, [self._policy], sampler.paths(first, count), keep_state=bool(problem.path))
            has_ended = backend.to_host(stops.state[RUNNING]) == 0 if problem.path else np.zeros(count, bool)
            pays = backend.to_host(stops.payoff) > problem.least_value
            return np.stack([backend.to_host(stops.date), pays & ~has_ended, has_ended])

        with backend.running():
            sizes = path_bytes([self._policy]), self._policy.effort.path_work
            dates, is_exercised, has_ended = np.hstack(list(backend.batches(run, 0, paths, *sizes)))
        return dates, is_exercised > 0, has_ended > 0

    def value(
        self,
        paths: int = 100_000,
        *,
        seed: int | None = None,
        sampling: str = "pseudo",
        outer_control: bool = True,
        upper_bound: bool = False,
        greeks: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """The policy's value on fresh paths, which is a lower bound of the price; an upper one if the issuer exercises.

        `paths` is their number. The other arguments are those of `price`.
        """
        started = time.perf_counter()
        seed = checked_seed(seed)
        problem = self._problem
        paths = checks.count("paths", paths, 2, checks.MAX_PATHS)
        control = OuterControl(float(checks.flag("outer_control", outer_control)))
        use_sobol = checked_sampling(sampling, problem) != "pseudo" and sobol_fits(problem)
        forecast(problem, self.method, Schedule((self.train,), (paths,)))
        with problem.backend.running(), Progress(progress) as bar:
            problem.budget = Budget(progress=bar)
            level = Level(Sampler(problem, Stream.of(seed, Purpose.TEST), use_sobol), [self._policy], control)
            problem.progress.stage("testing paths", paths * level.path_work)
            estimate = Estimate(MultilevelSum(problem, [level.extend(paths)], control), GapSampler(seed, use_sobol))
            return conclude(
                estimate,
                estimator="standard",
                schedule="explicit",
                upper_bound=upper_bound,
                greeks=greeks,
                started=started,
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to one file, atomically. Python functions are not stored: `load_policy` asks for them."""
        policy_file.write(path, self._policy, self.seed)

    def _tables(self) -> list[Table]:
        problem = self._problem
        label = descriptions.method_label(self.method)
        rows = [
            ["policy", f"{label}, trained on {self.train:,} paths with seed {self.seed}"],
            *lines(understood(self.option, self.model, problem.terms)),
            ["backend", f"{self.backend}, {problem.backend.dtype.name}"],
        ]
        return [Table(rows)]


def train(
    option: Contract,
    model: Model,
    *,
    method: Method | str | None = "auto",
    train: int | None = None,
    control: str = "auto",
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    progress: bool | None = None,
) -> Policy:
    """Train an exercise policy, to query, plot, value or save. An American option's has 100 dates.

    Args:
        option: The contract.
        model: The model of the assets.
        method: As for `price`, as are `seed`, `backend`, `dtype` and `progress`.
        train: The number of training paths. By default 100,000 for regression, 10,000 for local and 4,000 for mesh.
        control: As for `price`. With no pilot to choose by, "auto" learns one where there is no formula and the method
            is the default regression.

    Example:
        >>> policy = gp.train(*gp.example("max-call-2"), train=20_000, seed=1)
        >>> round(policy.value(seed=2).price, 1)
        13.9
    """
    checks.choice("control", control, CONTROLS)
    chosen = methods.resolve(method)
    seed = checked_seed(seed)
    engine = backends.select(backend, dtype)
    paths = checks.count(
        "train", DEFAULT_TRAIN.get(chosen.name, 10_000) if train is None else train, 1, checks.MAX_TRAIN
    )
    with engine.running(), Progress(progress) as bar:
        problem = Problem(option, model, engine, Budget(progress=bar))
        chosen.check(problem)
        if control == "auto" and problem.control.is_absent and chosen == methods.Regression():
            control = "learned"
        problem = with_control(problem, control, seed)
        bar.stage("training", forecast(problem, chosen, Schedule((paths,), (0,))).work)
        policy = chosen.fit(problem, Stream.of(seed, Purpose.TRAIN), paths, everywhere=True)
    problem.budget = Budget()
    return Policy(policy, seed)


def cash_flows(
    option: Contract, model: Model, *, paths: int = 100_000, seed: int | None = None, **settings: Any
) -> CashFlows:
    """What a contract is expected to pay on each date, and the chances of a coupon, of a call and of a loss.

    Args:
        option: The contract. Where it can be exercised or called, a policy is trained for that.
        model: The model of the assets. Any time steps are its own `steps`, whose bias is not counted.
        paths: How many to follow.
        seed: As for `train`, as are any further `settings`.

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%", callable=True)
        >>> flows = gp.cash_flows(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.3), seed=1)
        >>> round(sum(flows.call), 1)
        0.7
    """
    terms = terms_of(option, model)
    paths = checks.count("paths", paths, 2, checks.MAX_PATHS)
    if not terms.today(model).runs[0]:
        return CashFlows.of(expected_flows.of_today(terms, model), 1, terms, model)
    if terms.program.exercised_by == NOBODY:  # so there is nothing to learn
        settings = {"train": 1, "control": "formula"} | settings
    return train(option, model, seed=seed, **settings).cash_flows(paths, seed=seed)


def load_policy(path: str | os.PathLike[str], *, backend: str = "auto", **functions: Any) -> Policy:
    """Read a saved policy onto any backend.

    Args:
        path: The file that `Policy.save` wrote.
        backend: As for `price`.
        functions: Each Python function of the contract, the model or the method, again and under its argument's name.

    Example:
        >>> gp.train(*gp.example("put"), train=1000, seed=1).save("put.npz")
        >>> gp.load_policy("put.npz", backend="numpy").train
        1000
    """
    return Policy(*policy_file.read(path, backend, functions))
