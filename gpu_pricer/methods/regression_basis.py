"""The settings of a regression, and the functions that they give it to fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import theory
from ..backends.monomials import MAX_DEGREE, Monomials
from ..backends.specs import Array
from ..common import checks
from ..errors import InputError
from ..problems.problem import Problem
from ..programs.evaluator import Caller
from .base import Method
from .fused import is_known_to_the_kernels

TARGETS = ("cashflow", "value")
DEFAULT_RHO = 0.4
MAX_TERMS = 1500

OwnBasis = Callable[[Array], Array] | Sequence[Callable[[Array], Array]]


def own_basis(basis: OwnBasis, caller: Caller, prices: Array) -> Array:
    """(M, points) values of a user's functions, at (assets, points) prices."""
    xp = caller.xp
    functions = [basis] if callable(basis) else basis
    prices = prices.T
    parts = [xp.asarray(caller.call("basis", function, prices), dtype=np.float64) for function in functions]
    parts = [xp.full(len(prices), 1.0) * part if part.ndim == 0 else part for part in parts]
    for part in parts:
        if part.ndim > 2 or len(part) != len(prices):
            raise InputError(
                f"basis returned the shape {part.shape} for prices of shape {prices.shape}; keep one row a path"
            )
    rows = xp.concatenate([part[None] if part.ndim == 1 else part.T for part in parts])
    if not xp.isfinite(rows).all():
        raise InputError("basis returned NaN or infinity")
    return rows


@dataclass(frozen=True, kw_only=True)
class RegressionBasis(Method):
    """`Regression` describes the fields."""

    name = "regression"
    degree: int | None = None
    rho: float | None = None
    basis: OwnBasis | None = None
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
        return problem.control.is_learned and self.takes_learned_terms

    def needs_state(self, problem: Problem) -> bool:
        """Whether the basis takes more than the features."""
        return self.basis is not None or self.per_asset or self.corrects(problem)

    def terms(self, problem: Problem, train: int) -> int:
        if self.basis is not None:
            return len(own_basis(self.basis, problem.backend.caller, problem.dynamics.prices(problem.start).T))
        extra = problem.features.asset_terms.size if self.per_asset else 0
        if self.corrects(problem):
            extra += problem.control.term_count
        return self.monomial_count(problem, train) + extra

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
