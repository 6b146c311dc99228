"""Global regression of the exercise premium: the continuation value less the guide."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks, theory
from ..backends.specs import Array, Stream
from ..errors import InputError
from ..problem import Points, Problem
from .base import Effort, Method, Rule
from .polynomials import MAX_DEGREE, MAX_TERMS, Monomials
from .regression_rule import RegressionRule, own_basis

TARGETS = ("cashflow", "value")
DEFAULT_RHO = 0.4


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    """Least squares on polynomials in five features of the state, or on the user's own functions.

    Give at most one of: `degree`; `rho`, for the first k^rho monomials; `basis`, a function from (paths, assets) prices
    to (paths, M) values, or a list of functions to (paths,) values. By default the degree rises with k.
    `per_asset` adds terms for each asset to the polynomials, which helps where the assets are unlike each other.
    `target` is "cashflow" for realised cash flows (Longstaff and Schwartz, 2001), or "value" for the larger of the
    payoff and the continuation value (Tsitsiklis and Van Roy, 2001), as in the paper.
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

    def first_train(self, spread_over_eps: float) -> int:
        return max(2048, math.ceil(64 * spread_over_eps))

    @property
    def needs_state(self) -> bool:
        """Whether the basis takes more than the features."""
        return self.basis is not None or self.per_asset

    def terms(self, problem: Problem, train: int) -> int:
        if self.basis is not None:
            return len(own_basis(self.basis, problem, problem.start))
        extra = len(problem.guide.asset_terms(0, problem.start)) if self.per_asset else 0
        return self.monomial_count(problem, train) + extra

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
        return problem.guide.claim is not None and self.inner_control and not self.needs_state

    def effort(self, problem: Problem, train: int) -> Effort:
        terms, dates, guide = self.terms(problem, train), problem.last - 1, problem.guide.work
        # About a fifth of the paths pass the screen at a date, and a third are rows of its fit.
        fused = self.fuses(problem)
        path = problem.path_work(fused) + dates * 0.2 * (guide + terms * (0.2 if fused else 2))
        path += guide * (not problem.guide.is_control)
        training = train * (problem.path_work() + dates * (guide + 40 + terms * (2 + terms / 40))) + 1e6 * problem.last
        memory = train * (problem.last * (64 + 8 * problem.rows * self.needs_state) + 100.0)
        return Effort(float(train) * terms**2, terms, training, path, memory)

    def fit(self, problem: Problem, stream: Stream, train: int, *, everywhere: bool = False) -> Rule:
        xp, rule = problem.backend.xp, RegressionRule(self, problem, train)
        by_value = self.target == "value"
        observed = self._observe(rule, stream, everywhere or by_value)
        # What each path goes on to collect, less the control at that time, discounted to t = 0.
        _, points, control = observed.pop()
        collected = (points.payoff - control) * float(problem.discounts[-1])
        for date in range(problem.last - 1, 0, -1):
            (paths, points, control), discount = observed.pop(), float(problem.discounts[date])
            value = rule.fit_date(date, points, collected[paths] / discount + control)
            if by_value:
                collected = (xp.maximum(points.payoff, value) - control) * discount
            else:
                stops = xp.flatnonzero(rule.worth(points) & (points.payoff >= value))
                collected[paths[stops]] = (points.payoff - control)[stops] * discount
            problem.meter.spend(0, rule.effort.train_work / 2 / problem.last)
        if everywhere:
            points = problem.guided(0, problem.observe(0, problem.start))
            rule.fit_start(points, collected.mean() + rule.control(0, points))
        problem.meter.spend(rule.effort.train_cost, 0)
        return rule.finished(screened=not everywhere)

    def _observe(self, rule: RegressionRule, stream: Stream, everywhere: bool) -> list[tuple[Array, Points, Array]]:
        """For each date after 0: the paths that the fit needs, their points and their controls.

        Unless the basis needs the state only features are kept, so memory does not grow with the assets.
        """
        problem, backend, xp = rule.problem, rule.problem.backend, rule.problem.backend.xp

        def run(first: int, count: int) -> list[tuple[Array, ...]]:
            dates = []
            for date, state in enumerate(problem.simulate(stream, first, count), 1):
                paths, points = xp.arange(first, first + count), problem.observe(date, state)
                whole = everywhere or date == problem.last
                if not whole:
                    kept = xp.flatnonzero(points.payoff > 0)
                    paths, points = paths[kept], points.take(kept)
                points = problem.guided(date, points)
                if not whole:
                    kept = xp.flatnonzero(rule.worth(points))
                    paths, points = paths[kept], points.take(kept)
                control = rule.control(date, points)
                if not self.needs_state:
                    points = replace(points, state=xp.empty((0, len(points))))
                dates.append((paths, points.state, points.payoff, points.size, points.features, points.guide, control))
            return dates

        pieces, work = [], rule.effort.train_work / rule.train / 2
        for piece in backend.batches(run, 0, rule.train, 24 * problem.rows + 200, work):
            pieces.append(piece)
            problem.meter.spend(0, work * len(piece[-1][0]))
        observed: list[Any] = []
        for _ in range(problem.last):
            parts = zip(*(piece.pop() for piece in pieces), strict=True)
            paths, *fields, control = (xp.concatenate(part, axis=-1) for part in parts)
            observed.append((paths, Points(*fields), control))
        return observed[::-1]

    def restore(self, problem: Problem, train: int, arrays: dict[str, np.ndarray]) -> Rule:
        rule = RegressionRule(self, problem, train)
        rule.tables[:] = arrays["tables"].reshape(rule.tables.shape)
        rule.ceilings[:] = arrays["ceilings"].reshape(rule.ceilings.shape)
        return rule.finished(screened=True)
