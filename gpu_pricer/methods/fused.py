"""The hand-written kernels `walk` and `walk_nodes`. For built-in payoffs under Black-Scholes they beat routes."""

import numpy as np

from ..backends.specs import Formula, FusedProblem, Lognormal, PayoffTerms
from ..problems.problem import Problem


def is_known_to_the_kernels(problem: Problem) -> bool:
    return None not in (problem.dynamics.lognormal, problem.features.terms, problem.control.formula)


def fused_problem(problem: Problem) -> FusedProblem:
    """On the device."""
    model = problem.dynamics.lognormal
    payoff = problem.features.terms
    formula = problem.control.formula
    assert model is not None and payoff is not None and formula is not None
    asarray = problem.backend.asarray
    loadings = np.pad(model.loadings, ((0, 0), (0, 0), (0, -model.loadings.shape[2] % 4)))
    tables = asarray(payoff.exact, np.float64), asarray(payoff.table)
    return FusedProblem(
        Lognormal(asarray(model.drift), asarray(model.vol), asarray(loadings), model.factors),
        PayoffTerms(payoff.shape, *tables, payoff.gap_vol, asarray(payoff.pair_vols)),
        Formula(formula.shape, asarray(formula.terms), asarray(formula.table), asarray(formula.nodes)),
        asarray([problem.times, problem.discounts], np.float64),
    )
