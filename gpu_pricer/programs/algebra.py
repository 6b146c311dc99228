"""The operations that the engine's own formulas take beyond those of contracts: for models, controls and policies."""

import numpy as np

from . import expressions as ex
from .expressions import Expr, Operand


def precise(value: Operand) -> Expr:
    """In float64, as is all that is computed from it."""
    return ex.elementwise("precise", value)


def working(value: Operand) -> Expr:
    """In the floating type of the paths."""
    return ex.elementwise("working", value)


def normal_cdf(value: Operand) -> Expr:
    return ex.elementwise("normal_cdf", value)


def normal_hinge(value: Operand) -> Expr:
    """x Phi(x) + phi(x): the mean of max(x + Z, 0) for a standard normal Z."""
    return ex.elementwise("normal_hinge", value)


def clip(value: Operand, low: Operand, high: Operand) -> Expr:
    return ex.minimum(ex.maximum(value, low), high)


def is_finite(value: Expr, largest: float = np.inf) -> Expr:
    """Whether every entry is smaller in size than `largest`, which NaN is not."""
    return ex.reduced("all", abs(value) < largest)


def total(vector: Expr) -> Expr:
    return ex.reduced("sum", vector)


def entries(vector: Expr) -> list[Expr]:
    return [ex.take(vector, place) for place in range(vector.size or 1)]


def part(vector: Expr, start: int, stop: int) -> Expr:
    return ex.take(vector, range(start, stop))


def spread(value: Operand, size: int) -> Expr:
    """A vector of that size as it is, and a single number in each of its entries."""
    value = ex.number(value)
    return value if value.size == size else ex.stack([ex.take(value, 0)] * size)


def product(matrix: Expr, vector: Expr) -> Expr:
    """The matrix is the vector of its rows, one after another."""
    return ex.compound("product", [matrix, vector], matrix.size // vector.size)


def pick(vector: Expr, places: Expr) -> Expr:
    """The entries at places that differ from path to path. One that is out of range counts as the nearer end."""
    return ex.compound("pick", [vector, places], places.size)


def leaders(scores: Expr, count: int) -> Expr:
    """The places of the largest scores, largest first. Of equals, the earlier wins."""
    return ex.compound("leaders", [scores], count, count)


def polynomial(coefficients: Expr, degree: int, variables: Expr) -> Expr:
    """The coefficients of all monomials up to that degree come in Horner's order.

    That is by falling powers, with the first variable's falling slowest.
    """
    return ex.compound("polynomial", [coefficients, float(degree), variables], 0)


def chance_of_any(scores: Expr, slopes: Expr, points: Expr) -> Expr:
    """At each point: that any of some independent events happens, each with the chance Phi(score - slope * point)."""
    return ex.compound("chance_of_any", [scores, slopes, points], points.size)
