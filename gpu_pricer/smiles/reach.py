"""What a result must say where a contract goes well past the quotes, so that its price rests on their continuation."""

import math
from collections.abc import Sequence

from .quotes import Quotes

WELL_PAST = 1.25  # times the last expiry
# A level is well past the strikes, and yet within reach, by these many deviations.
PAST_THE_STRIKES, WITHIN_REACH = 0.5, 3.5


def notes(whose: str, quotes: Quotes, maturity: float, levels: Sequence[float]) -> list[str]:
    """`levels` are the prices at which the contract has a strike or a barrier."""
    found = []
    last = quotes.expiries[-1]
    if maturity > WELL_PAST * last.years:
        found.append(
            f"the contract runs for {maturity:.3g} years, well past the last expiry of {whose} quotes, at "
            f"{last.years:.3g}; the local vol after that is extrapolated"
        )
    expiry = next((each for each in quotes.expiries if each.years >= maturity), last)
    smile = expiry.smile(0.0)
    for level in sorted(level for level in levels if level > 0):
        moneyness = math.log(level / expiry.forward.price)
        deviation = float(smile.vol_at(moneyness)) * math.sqrt(maturity)
        outside = max(smile.moneyness[0] - moneyness, moneyness - smile.moneyness[-1])
        if outside > PAST_THE_STRIKES * deviation and abs(moneyness) < WITHIN_REACH * deviation:
            found.append(
                f"the contract's level {level:.6g} lies well past the strikes of {whose} quotes, which run from "
                f"{expiry.strikes[0]:g} to {expiry.strikes[-1]:g}; the local vol there is extrapolated"
            )
            break
    return found
