"""The times at which exercise can pay, where the contract and the market rule out the others."""

import numpy as np

from ..backends.specs import GEOMETRIC, LINEAR, MAXIMUM, MINIMUM
from ..models.base import Model
from ..programs import reading
from ..times import SAME_TIME
from .payoffs import Payoff
from .terms import Terms

# The shapes of underlying on which a call, and a put, is convex in the prices.
CONVEX = {1: (MAXIMUM, LINEAR), -1: (MINIMUM, LINEAR, GEOMETRIC)}


def useful_dates(terms: Terms, model: Model) -> np.ndarray | None:
    """With 0 and the maturity. None if nothing is ruled out."""
    times, payoff = terms.exercise_times, terms.payoff
    if isinstance(payoff, Payoff) and _gains_by_waiting(payoff, model):
        dividends = model.until(terms.maturity).drops if payoff.sign > 0 else []
        chances = np.array([drop.time for drop in dividends if times[0] <= drop.time + SAME_TIME < times[-1]])
        if not terms.is_american:
            chances = times[np.searchsorted(times, chances + SAME_TIME) - 1]
    elif terms.is_american and model.rates.values.min() >= 0 and reading.offer_waits_for_events(terms.program):
        events = terms.program.action_times
        chances = np.append(times[0], events[(events > times[0]) & (events < times[-1] - SAME_TIME)])
    else:
        return None
    return np.union1d([0, terms.maturity], chances)


def _gains_by_waiting(payoff: Payoff, model: Model) -> bool:
    """Until the next discrete dividend of a call, or until maturity (Merton, 1973).

    The payoff must be convex, and neither the interest on the strike nor any yield may reward exercise.
    """
    assets = len(model.spot)
    if model.yields is None or (payoff.asset_weights(assets) < 0).any():
        return False
    is_convex = assets == 1 or payoff.shape_on(assets) in CONVEX[payoff.sign]
    interest_favours = bool((payoff.sign * payoff.strike * model.rates.values >= 0).all())
    return is_convex and interest_favours and all((payoff.sign * each.values <= 0).all() for each in model.yields)
