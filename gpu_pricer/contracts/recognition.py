"""A program that is no more than the holder's right to one function of the prices, and perhaps a built-in one.

Such a script gets all that the built-in option has: its formulas and fused kernels, the grid and the mesh.
"""

import math
from collections.abc import Callable

import numpy as np

from ..backends.specs import Array
from ..common import checks
from ..programs import expressions as ex
from ..programs import program as p
from ..programs import reading
from ..programs.expressions import FALSE, Expr
from ..programs.profiles import BASKET, GEOMETRIC, OTHER, RANKED, Profile, Reader
from ..programs.program import ISSUER, Event, Program
from ..programs.tracing import ArrayFunction
from .payoffs import PAYOFFS, Payoff


def plain_payoff(program: Program) -> Callable[[Array], Array] | None:
    """That function, if there is one."""
    if program.variables or program.exercised_by == ISSUER or reading.can_be_negative(program):
        return None
    amounts, sources = [], []
    for event in program.events:
        ends_early = event.times[0] < program.maturity and bool(event.payments or event.ends is not FALSE)
        if ends_early or event.checks or event.values or (event.offer and event.ends is not FALSE):
            return None
        if event.offer or event.times[-1] == program.maturity:
            amounts.append(_amount(event, program.assets))
            sources += [each.source for each in (*event.payments, event.offer) if each and each.source]
    reader = Reader(program.assets)
    profiles = [reader.read(amount)[0] for amount in amounts]
    is_the_same = len(set(amounts)) == 1 or (len(set(profiles)) == 1 and profiles[0].underlying.kind != OTHER)
    if not is_the_same or not sources or p.TIME in ex.nodes(amounts):
        return None
    function = ArrayFunction(amounts[0], [p.prices(program.assets)], source=sources[0])
    return _built_in(profiles[0], program.assets) or function


def _amount(event: Event, assets: int) -> Expr:
    """All that the holder gets who takes an event's offer where that pays. At maturity no dividend comes between."""
    amount = ex.ZERO
    for payment in event.payments:
        amount += ex.where(payment.condition, payment.amount, 0.0)
    if event.offer:
        offered = ex.where(event.offer.allowed, event.offer.amount, 0.0)
        amount += offered if offered.op == "maximum" and ex.ZERO in offered.args else ex.maximum(offered, 0.0)
    return ex.replaced([amount], {p.prices_before_dividend(assets): p.prices(assets)}.get)[0]


def _built_in(profile: Profile, assets: int) -> Payoff | None:
    """A call or a put has one knot, and is 0 on one side of it."""
    underlying, curve = profile
    sloping = [line for line in curve.lines if line != (0, 0)]
    if len(curve.knots) != 1 or len(sloping) != 1 or curve.jumps or not sloping[0].slope:
        return None
    slope, intercept = sloping[0]
    weights = underlying.all_weights(assets)
    side, strike = ("call", -intercept) if slope > 0 else ("put", intercept)
    if underlying.kind == BASKET:
        return _linear(side, strike, weights * abs(slope))
    if not math.isclose(abs(slope), 1) or strike < 0:
        return None
    if underlying.kind == GEOMETRIC and math.isclose(weights.sum(), 1):
        return PAYOFFS[f"geometric-{side}"](strike, weights)
    if underlying.kind == RANKED and (weights == 1).all() and underlying.rank in (0, assets - 1):
        return PAYOFFS[f"{'max' if underlying.rank else 'min'}-{side}"](strike)
    return None


def _linear(side: str, strike: float, weights: np.ndarray) -> Payoff:
    if weights.tolist() == [1] and strike >= 0:
        return PAYOFFS[side](strike)
    if weights.tolist() == [1, -1]:
        return PAYOFFS[f"spread-{side}"](strike)
    with checks.without_doubts():  # of weights that do not sum to 1, which is no slip here
        return PAYOFFS[f"basket-{side}"](strike, weights)
