"""What looks wrong in an asset's quotes: an arbitrage among them, or a forward that lies far from them."""

from itertools import pairwise

import numpy as np

from ..common import checks
from ..errors import InputError
from ..times import shown
from . import black
from .quotes import Expiry, Quotes
from .smile import Smile

ROUNDING = 0.5e-4  # of a quoted vol. An arbitrage that this explains is none
MOST_NAMED = 8
# How far the forward lies outside an expiry's strikes, in deviations, for a warning and for an error.
ODD, TOO_FAR = 0.5, 3.0


def check(field: str, quotes: Quotes, *, is_square: bool) -> None:
    """A grid that `is_square` could be transposed without its shape telling."""
    _check_forwards(field, quotes)
    if found := arbitrages(quotes):
        more = f"; and {len(found) - MOST_NAMED} more" if len(found) > MOST_NAMED else ""
        transposed = ". If the grid is transposed, give a row for each time" if is_square else ""
        checks.doubt(
            f"{field}: these quotes hold an arbitrage, and are fitted as nearly as can be: "
            f"{'; '.join(found[:MOST_NAMED])}{more}{transposed}"
        )


def _check_forwards(field: str, quotes: Quotes) -> None:
    distances = [max(smile.moneyness[0], -smile.moneyness[-1], 0) / smile.deviation for smile in quotes.smiles]
    nearest = quotes.expiries[int(np.argmin(distances))]
    if min(distances) < ODD:
        return
    fault = (
        f"{field}: at the expiry {shown(nearest.time)} the forward is {nearest.forward.price:g}, far from the strikes, "
        f"which run from {nearest.strikes[0]:g} to {nearest.strikes[-1]:g}. Check the spot, the rate and the "
        "dividends; strikes that are shares of the spot go under moneyness"
    )
    if min(distances) > TOO_FAR:
        raise InputError(fault)
    checks.doubt(fault)


def arbitrages(quotes: Quotes) -> list[str]:
    """Each kind at each expiry, with its strikes."""
    found = []
    smiles = quotes.smiles
    calendars = [np.zeros(len(smiles[0].vols), bool), *(_falls(*pair) for pair in pairwise(smiles))]
    for expiry, smile, falls in zip(quotes.expiries, smiles, calendars, strict=True):
        spreads, butterflies = _across_strikes(smile)
        kinds = {"a negative call spread": spreads, "a negative butterfly": butterflies}
        kinds["a negative calendar spread"] = falls
        found += [_named(kind, expiry, where) for kind, where in kinds.items() if where.any()]
    return found


def _named(kind: str, expiry: Expiry, where: np.ndarray) -> str:
    strikes = [f"{strike:g}" for strike in expiry.strikes[where]]
    listed = ", ".join(strikes[:MOST_NAMED]) + ", ..." * (len(strikes) > MOST_NAMED)
    return f"{kind} at expiry {shown(expiry.time)}, strike {listed}"


def _leeway(smile: Smile) -> np.ndarray:
    """Of each deviation."""
    return smile.deviations * (smile.doubts + ROUNDING / smile.vols)


def _across_strikes(smile: Smile) -> tuple[np.ndarray, np.ndarray]:
    """Where the calls' prices rise, and where they are not convex. The strike 0 counts as quoted."""
    strikes = np.append(0, np.exp(smile.moneyness))
    calls = np.maximum(1 - strikes, 0) + np.sqrt(strikes) * np.append(0, smile.time_values)
    leeway = np.sqrt(strikes) * np.append(0, black.vega(smile.moneyness, smile.deviations) * _leeway(smile)) + 1e-14
    lowest = calls - leeway
    highest = calls + leeway
    share = np.diff(strikes)[:-1] / (strikes[2:] - strikes[:-2])
    chords = (1 - share) * highest[:-2] + share * highest[2:]
    return lowest[1:] > highest[:-1], np.append(lowest[1:-1] > chords, False)


def _falls(before: Smile, after: Smile) -> np.ndarray:
    """Where the later smile lies under the earlier one, at the same moneyness."""
    from scipy.interpolate import PchipInterpolator

    if len(before.vols) < 2:
        return np.zeros(len(after.vols), bool)
    earlier = PchipInterpolator(before.moneyness, before.deviations - _leeway(before), extrapolate=False)
    return (after.deviations + _leeway(after) < earlier(after.moneyness)) & after.has_a_price
