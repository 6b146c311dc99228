"""The European formulas of the built-in payoffs, for one path. docs/methods.md derives them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..backends import specs as s
from ..backends.specs import Formula
from ..compiler.routines import by_place, fixed
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.algebra import normal_cdf, total
from ..programs.evaluator import Caller, Evaluator
from ..programs.expressions import Expr


class _Constants(NamedTuple):
    """Those of a `Formula`. It `has_common_term` unless the assets of a max or a min are independent."""

    shape: int
    has_common_term: bool
    terms: Sequence[Expr]
    table: Sequence[Expr]
    nodes: Sequence[Expr]


def _black(terms: Sequence[Expr], mean: Expr, deviation: Expr) -> Expr:
    """Undiscounted, on a log-price with this mean and this standard deviation."""
    sign = terms[s.SIGN]
    d = (mean - terms[s.THRESHOLD]) * (1 / deviation)
    forward = ex.exp(mean + 0.5 * deviation * deviation)
    return sign * (forward * normal_cdf(sign * (d + deviation)) - terms[s.STRIKE] * normal_cdf(sign * d))


def _of_an_extreme(constants: _Constants, means: Expr, root: Expr, common: Expr) -> Expr:
    """`root` is that of the time left, and `common` the deviation of the term that all assets share."""
    shape, has_common_term, terms, table, (points, weights) = constants
    side = ex.constant(1 if shape == s.MAXIMUM else -1)
    sign = terms[s.SIGN]
    reach = terms[s.REACH]
    means = side * means
    spreads = table[s.OWN_VOL] * root
    # The range in which the extreme of the assets' own terms lies, cut to where the option can pay.
    kink = side * terms[s.THRESHOLD]
    blur = (reach + common) * common
    pays_beyond = sign * side > 0
    low = ex.maximum(ex.reduced("max", means - reach * spreads), ex.where(pays_beyond, kink - blur, -s.NEVER))
    high = ex.reduced("max", means + (reach + spreads) * spreads)
    span = ex.maximum(ex.minimum(high, ex.where(pays_beyond, s.NEVER, kink + blur)) - low, 0.0)
    precisions, levels = table[s.PRECISION] / root, side * low + side * span * points
    integrand = ex.exp(levels) * algebra.chance_of_any((means - low) * precisions, span * precisions, points)
    if has_common_term:
        integrand = integrand * normal_cdf((levels - terms[s.THRESHOLD]) * (sign / common) + sign * common)
    scale = sign * side * ex.exp(0.5 * common * common)
    return _black(terms, side * low, common) + scale * span * total(weights * integrand)


def _value(constants: _Constants, x: Expr, left: Expr) -> Expr:
    terms = constants.terms
    table = constants.table
    root = ex.sqrt(ex.maximum(left, s.TINY**2))
    means = x + table[s.DRIFT] * left
    common = ex.maximum(terms[s.COMMON_VOL] * root, s.TINY)
    if constants.shape == s.GEOMETRIC:
        value = _black(terms, total(table[s.WEIGHT] * means), common)
    elif constants.shape == s.LINEAR:
        sign = terms[s.SIGN]
        d = (total(table[s.DIRECTION] * means) - terms[s.THRESHOLD]) * (1 / common)
        forwards = table[s.WEIGHT] * ex.exp(x + table[s.CARRY] * left)
        assets = total(forwards * normal_cdf(sign * (d + table[s.OWN_VOL] * root)))
        value = sign * (assets - terms[s.STRIKE] * normal_cdf(sign * d))
    else:
        value = _of_an_extreme(constants, means, root, common)
    return ex.exp(-terms[s.RATE] * left) * value


def european(formula: Formula, x: Expr, left: Expr) -> Expr:
    """At the log-prices `x`, with that time to maturity. The formula has a set of constants for each place, or one."""
    terms, table = ([by_place(row) for row in each.swapaxes(0, 1)] for each in (formula.terms, formula.table))
    nodes = [fixed(row, any_length=True) for row in formula.nodes if len(row)]
    return _value(_Constants(formula.shape, bool(formula.terms[:, s.COMMON_VOL].any()), terms, table, nodes), x, left)


@lru_cache(32)
def _evaluator(shape: int, has_common_term: bool, assets: int) -> tuple[Evaluator, list[Expr]]:
    """With its inputs. Arrays need no vector's size to be right, so it serves any count of nodes."""
    terms = [ex.given(("term", row)) for row in range(s.REACH + 1)]
    table = [ex.given(("row", row), assets) for row in range(s.DIRECTION + 1)]
    nodes = [ex.given(name, 2) for name in ("points", "weights")]
    x = ex.given("x", assets)
    left = ex.given("left")
    value = _value(_Constants(shape, has_common_term, terms, table, nodes), x, left)
    return Evaluator([value], Caller()), [*terms, *table, *nodes, x, left]


def on_the_host(formula: Formula, states: np.ndarray, left: np.ndarray) -> np.ndarray:
    """In float64, under one set of constants, at (assets, paths) log-prices and each one's time to maturity."""
    evaluator, inputs = _evaluator(formula.shape, bool(formula.terms[s.COMMON_VOL]), len(states))
    values = [*formula.terms.tolist(), *formula.table[..., None], *formula.nodes[..., None], states, left]
    return evaluator(dict(zip(inputs, values, strict=True)))[0]
