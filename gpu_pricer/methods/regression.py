"""Global regression of the exercise premium: the continuation value less the baseline."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.specs import COEFFICIENTS, Stream
from ..common import checks
from ..effort import work
from ..effort.work import Effort
from ..problems.problem import Problem
from .base import ExercisePolicy
from .corrected_policy import CorrectedPolicy, CorrectingInduction
from .induction import Induction
from .regression_basis import RegressionBasis
from .regression_policy import RegressionPolicy


@dataclass(frozen=True, kw_only=True)
class Regression(RegressionBasis):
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

    def _policy(self, problem: Problem, train: int) -> RegressionPolicy:
        return (CorrectedPolicy if self.corrects(problem) else RegressionPolicy)(self, problem, train)

    def effort(self, problem: Problem, train: int) -> Effort:
        terms = self.terms(problem, train)
        dates = problem.last - 1
        baseline = problem.control.work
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
            first = group[0]
            size = self._side_by_side(group[0])
            induction = CorrectingInduction if self.corrects(first.problem) else Induction
            for start in range(0, len(group), size):
                induction(group[start : start + size], everywhere).run(stream)
        for policy in policies:
            policy.problem.budget.spend(policy.effort.train_cost, 0)
        return list(policies)

    def _side_by_side(self, policy: RegressionPolicy) -> int:
        """How many such policies to fit at once. A user's basis must see only the rows that it is fitted on."""
        backend = policy.problem.backend
        design_bytes = 8 * policy.train * policy.terms
        room = min(backend.side_by_side_bytes / policy.effort.memory, backend.working_bytes / design_bytes)
        return max(int(room), 1) if self.basis is None else 1

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> ExercisePolicy:
        shape = 2, problem.last + 1, COEFFICIENTS + self.terms(problem, train)
        tables = checks.shaped("tables", arrays, shape)
        policy = self._policy(problem, train)
        policy.tables[:] = tables
        policy.ceilings[:] = checks.shaped("ceilings", arrays, shape[1:2])
        policy.intercepts[:] = checks.shaped("intercepts", arrays, shape[1:2])
        return policy
