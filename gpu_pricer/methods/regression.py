"""Global regression of the exercise premium: the continuation value less the baseline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks, theory, work
from ..backends import specs
from ..backends.monomials import MAX_DEGREE, Monomials
from ..backends.specs import Array, Stream, Subset
from ..contracts.features import Observation
from ..controls.learned.control import LearnedControl
from ..errors import InputError
from ..problem import Problem
from ..work import Effort
from .base import ExercisePolicy, Method
from .corrected_policy import CorrectedPolicy
from .regression_policy import RegressionPolicy, own_basis

TARGETS = ("cashflow", "value")
DEFAULT_RHO = 0.4
MAX_TERMS = 1500


class _Rows(NamedTuple):
    """The training paths that the fit of one date may need, what is observed of them, and their inner control."""

    paths: Subset
    observed: Observation
    control: Array


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    """Least squares on polynomials in five features of the state, or on the user's own functions.

    Give at most one of `degree`, `rho` and `basis`. By default the degree rises with the k training paths.

    Args:
        degree: Take all monomials up to this degree.
        rho: Take the first k^rho monomials.
        basis: A function from (paths, assets) prices to (paths, M) values, or a list of functions to (paths,) values.
        target: "cashflow" fits realised cash flows (Longstaff and Schwartz, 2001). "value" fits the larger of the
            payoff and the continuation value (Tsitsiklis and Van Roy, 2001), as the paper does.
        inner_control: Whether to train on values less the control variate, which is far less noisy.
        per_asset: Add terms for each asset to the polynomials, which helps where the assets are unlike each other.

    Example:
        >>> result = gp.price(*gp.example("paper"), method=gp.Regression(degree=3), seed=1)
    """

    name = "regression"
    degree: int | None = None
    rho: float | None = None
    basis: Callable[[Array], Array] | Sequence[Callable[[Array], Array]] | None = None
    target: str = "cashflow"
    inner_control: bool = True
    per_asset: bool = False

    def __post_init__(self) -> None:
        given = [name for name in ("degree", "rho", "basis") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the basis; give only one")
        checks.choice("target", self.target, TARGETS)
        checks.flag("inner_control", self.inner_control)
        if checks.flag("per_asset", self.per_asset) and self.basis is not None:
            raise InputError("per_asset adds to the polynomials, which basis replaces; give only one")
        if self.degree is not None:
            checks.settle(self, degree=checks.count("degree", self.degree, 0, MAX_DEGREE))
        if self.rho is not None:
            checks.settle(self, rho=checks.number("rho", self.rho, high=1, positive=True))
        if self.basis is not None:
            functions = checks.listed(self.basis)
            if not functions or not all(map(callable, functions)):
                raise InputError(f"basis must be a function or a list of functions, not {checks.show(self.basis)}")
            checks.settle(self, basis=self.basis if callable(self.basis) else tuple(functions))

    @property
    def rates(self) -> theory.Rates:
        fixed = self.degree is not None or self.basis is not None
        return theory.regression_rates(0 if fixed else self.rho or DEFAULT_RHO)

    @property
    def takes_learned_terms(self) -> bool:
        return self.inner_control and self.basis is None

    def first_train(self, spread_over_eps: float) -> int:
        return max(2048, math.ceil(64 * spread_over_eps))

    def corrects(self, problem: Problem) -> bool:
        """Whether it only corrects a learned value near the boundary, with that value's units as further terms."""
        return isinstance(problem.control, LearnedControl) and self.takes_learned_terms

    def needs_state(self, problem: Problem) -> bool:
        """Whether the basis takes more than the features."""
        return self.basis is not None or self.per_asset or self.corrects(problem)

    def terms(self, problem: Problem, train: int) -> int:
        if self.basis is not None:
            return len(own_basis(self.basis, problem, problem.start))
        extra = len(problem.features.asset_terms(0, problem.start)) if self.per_asset else 0
        if isinstance(problem.control, LearnedControl) and self.corrects(problem):
            extra += problem.control.term_count
        return self.monomial_count(problem, train) + extra

    def _policy(self, problem: Problem, train: int) -> RegressionPolicy:
        return (CorrectedPolicy if self.corrects(problem) else RegressionPolicy)(self, problem, train)

    def monomial_count(self, problem: Problem, train: int) -> int:
        active = problem.active_features
        if self.rho is not None:
            return min(math.ceil(train**self.rho - 1e-9), Monomials.up_to(active, MAX_DEGREE), MAX_TERMS)
        if self.degree is not None:
            return Monomials.up_to(active, self.degree)
        full = (True,) * len(active)
        degree = max(p for p in range(2, 8) if p == 2 or Monomials.up_to(full, p) <= 0.6 * train**DEFAULT_RHO)
        return Monomials.up_to(active, degree)

    def check(self, problem: Problem) -> None:
        if (terms := self.terms(problem, 1)) > MAX_TERMS:
            field = "per_asset" if self.per_asset else "basis" if self.degree is None else f"degree {self.degree}"
            raise InputError(f"{field} gives {terms:,} functions, past the limit of {MAX_TERMS:,}; use fewer")

    def fuses(self, problem: Problem) -> bool:
        return problem.fused is not None and self.inner_control and not self.needs_state(problem)

    def effort(self, problem: Problem, train: int) -> Effort:
        terms, dates, baseline, fused = (
            self.terms(problem, train),
            problem.last - 1,
            problem.control.work,
            self.fuses(problem),
        )
        decision = baseline + terms * (work.FUSED_TERM if fused else work.STEPWISE_TERM)
        path = problem.path_work(fused) + dates * work.NEAR_THE_BOUNDARY * decision + problem.control.work_at_stop
        row = baseline + work.REGRESSION_ROW + terms * (work.STEPWISE_TERM + terms * work.GRAM_ENTRY)
        training = train * (problem.path_work() + dates * row) + work.REGRESSION_DATE * problem.last
        row_bytes = 64 + 8 * problem.rows if self.needs_state(problem) else 64
        return Effort(float(train) * terms**2, terms, training, path, train * (problem.last * row_bytes + 100.0))

    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> ExercisePolicy:
        backend, policy, by_value = problem.backend, self._policy(problem, train), self.target == "value"
        if problem.control.is_absent or self.corrects(problem):
            policy.ceilings[:] = problem.ceilings
        dates = self._training_rows(policy, stream, everywhere or by_value)
        # What each path goes on to collect, less the control at that time, discounted to t = 0.
        _, observed, control = dates.pop()
        collected = (observed.payoff - control) * float(problem.discounts[-1])
        for date in range(problem.last - 1, 0, -1):
            (paths, observed, control), discount = dates.pop(), float(problem.discounts[date])
            if not policy.allowed[date]:
                policy.tables[:, date] = policy.tables[:, date + 1]
                continue
            later = paths.take(collected)
            realised = backend.elementwise(_realised, later, control, discount)
            values, exercised = policy.fit_date(date, observed, realised, everywhere or by_value)
            if by_value:
                collected = (observed.best_of(backend.xp, values) - control) * discount
            else:
                now = backend.elementwise(_collected, exercised, observed.payoff, control, discount, later)
                collected = paths.put(collected, now)
            problem.budget.spend(0, policy.effort.train_work / 2 / problem.last)
        if everywhere:
            start = problem.with_baseline(0, problem.observe(0, problem.start))
            policy.fit_start(start, policy.inner_control(0, start) + backend.totals(collected[None])[0, 0] / train)
        problem.budget.spend(policy.effort.train_cost, 0)
        return policy.finished()

    def _training_rows(self, policy: RegressionPolicy, stream: Stream, everywhere: bool) -> list[_Rows]:
        """For each date after 0. States are kept only for a basis that needs them, since they grow with the assets."""
        problem, backend, xp = policy.problem, policy.problem.backend, policy.problem.backend.xp
        gathers = not everywhere and backend.gathers(policy.train * policy.row_work)

        def rows_of(date: int, observed: Observation, first: int) -> list[Array]:
            paths = None
            if gathers and date < problem.last:
                paths = xp.flatnonzero(observed.exercisable) if policy.allowed[date] else xp.arange(0)
                observed = problem.with_baseline(date, observed.only(Subset(paths)))
                kept = xp.flatnonzero(policy.trains_on(date, observed))
                paths, observed = paths[kept] + first, observed.only(Subset(kept))
            else:
                observed = problem.with_baseline(date, observed)
            control = policy.inner_control(date, observed)
            state = observed.state if self.needs_state(problem) else xp.empty((0, len(observed)))
            kept = replace(observed, state=state, repetition=None, carried=None, collected=None)
            return [paths, *vars(kept).values(), control]

        def run(first: int, count: int) -> list[list[Array]]:
            dates = enumerate(problem.simulate_carrying(stream, first, count), 1)
            return [
                rows_of(date, problem.observe(date, state, None, carried), first) for date, (state, carried) in dates
            ]

        batches, path_work = [], policy.effort.train_work / policy.train / 2
        for batch in backend.batches(run, 0, policy.train, 24 * problem.rows + 200, path_work):
            batches.append(batch)
            problem.budget.spend(0, path_work * len(batch[-1][-1]))
        problem.features.check()
        dates = []
        for _ in range(problem.last):  # from the last date back, so that each batch's part is freed once it is joined
            parts = zip(*(batch.pop() for batch in batches), strict=True)
            paths, *fields, control = (_joined(xp, each) for each in parts)
            dates.append(_Rows(Subset(paths), Observation(*fields), control))
        return dates[::-1]

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy:
        shape = 2, problem.last + 1, specs.COEFFICIENTS + self.terms(problem, train)
        tables, policy = checks.shaped("tables", arrays, shape), self._policy(problem, train)
        policy.tables[:] = tables
        policy.ceilings[:] = checks.shaped("ceilings", arrays, shape[1:2])
        policy.intercepts[:] = checks.shaped("intercepts", arrays, shape[1:2])
        return policy.finished()


def _joined(xp: Any, parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 or parts[0] is None else xp.concatenate(parts, axis=-1)


def _realised(xp: Any, collected: Array, control: Array, discount: float) -> Array:
    return collected / discount + control


def _collected(xp: Any, exercised: Array, payoff: Array, control: Array, discount: float, later: Array) -> Array:
    return xp.where(exercised, (payoff - control) * discount, later)
