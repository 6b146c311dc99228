"""Global regression of the exercise premium: the continuation value less the baseline."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import theory
from ..backends.monomials import MAX_DEGREE, Monomials
from ..backends.specs import COEFFICIENTS, Array, Stream
from ..common import checks
from ..controls.learned.control import LearnedControl
from ..effort import work
from ..effort.work import Effort
from ..errors import InputError
from ..problems.problem import Problem
from .base import ExercisePolicy, Method
from .corrected_policy import CorrectedPolicy, CorrectingInduction
from .fused import is_known_to_the_kernels
from .induction import Induction
from .regression_policy import RegressionPolicy, own_basis

TARGETS = ("cashflow", "value")
DEFAULT_RHO = 0.4
MAX_TERMS = 1500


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
            return len(own_basis(self.basis, problem.backend.caller, problem.dynamics.prices(problem.start).T))
        extra = problem.features.asset_terms.size if self.per_asset else 0
        if isinstance(problem.control, LearnedControl) and self.corrects(problem):
            extra += problem.control.term_count
        return self.monomial_count(problem, train) + extra

    def _policy(self, problem: Problem, train: int) -> RegressionPolicy:
        return (CorrectedPolicy if self.corrects(problem) else RegressionPolicy)(self, problem, train)

    def monomial_count(self, problem: Problem, train: int) -> int:
        active = problem.active_features
        if self.basis is not None:
            return 0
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
        return is_known_to_the_kernels(problem) and self.inner_control and not self.needs_state(problem)

    def effort(self, problem: Problem, train: int) -> Effort:
        terms, dates, baseline = self.terms(problem, train), problem.last - 1, problem.control.work
        decision = baseline + terms * (work.COMPILED_TERM if self.basis is None else work.STEPWISE_TERM)
        decisions = dates * work.NEAR_THE_BOUNDARY * decision if problem.has_a_choice else 0
        path = problem.path_work(self.fuses(problem)) + decisions + problem.control.work_at_stop
        row = baseline + work.REGRESSION_ROW + terms * (work.STEPWISE_TERM + terms * work.GRAM_ENTRY)
        training = train * (problem.path_work() + dates * row) + work.REGRESSION_DATE * problem.last
        row_bytes = 64 + 8 * problem.rows if self.needs_state(problem) else 64
        return Effort(float(train) * terms**2, terms, training, path, train * (problem.last * row_bytes + 100.0))

    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> ExercisePolicy:
        return self.fit_all([problem], stream, train, everywhere)[0]

    def fit_all(
        self, problems: Sequence[Problem], stream: Stream, train: int, everywhere: bool = False
    ) -> list[ExercisePolicy]:
        policies = [self._policy(problem, train) for problem in problems]
        alike: dict[Hashable, list[RegressionPolicy]] = {}
        for policy in policies:
            problem = policy.problem
            if problem.control.is_absent or self.corrects(problem):
                policy.ceilings[:] = problem.ceilings
            if everywhere or problem.has_a_choice:
                alike.setdefault((type(policy), policy.monomials, policy.terms, policy.least_fit), []).append(policy)
        for group in alike.values():
            first, size = group[0], self._side_by_side(group[0])
            induction = CorrectingInduction if self.corrects(first.problem) else Induction
            for start in range(0, len(group), size):
                induction(group[start : start + size], everywhere).run(stream)
        for policy in policies:
            policy.problem.budget.spend(policy.effort.train_cost, 0)
        return list(policies)

    def _side_by_side(self, policy: RegressionPolicy) -> int:
        """How many such policies to fit at once. A user's basis must see only the rows that it is fitted on."""
        backend, design_bytes = policy.problem.backend, 8 * policy.train * policy.terms
        room = min(backend.side_by_side_bytes / policy.effort.memory, backend.working_bytes / design_bytes)
        return max(int(room), 1) if self.basis is None else 1

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy:
        shape = 2, problem.last + 1, COEFFICIENTS + self.terms(problem, train)
        tables, policy = checks.shaped("tables", arrays, shape), self._policy(problem, train)
        policy.tables[:] = tables
        policy.ceilings[:] = checks.shaped("ceilings", arrays, shape[1:2])
        policy.intercepts[:] = checks.shaped("intercepts", arrays, shape[1:2])
        return policy
