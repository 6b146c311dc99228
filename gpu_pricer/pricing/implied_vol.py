"""The vol at which an option has a given price."""

import math
from functools import cache
from typing import Any

from ..common import checks
from ..common.display import with_error
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.black_scholes import BlackScholes
from ..problems.problem import terms_of
from .by_the_grid import grid_is_fastest
from .price import checked_eps, checked_seed, price_quietly
from .result import Result

LADDER = (0.0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # the vols between which a solution is sought
WIDEST = 3.5  # vol * sqrt(years): beyond it prices hardly change, and are hard to compute
BUMP = 0.05
ROUGH = 10  # the search's eps, over that of its last steps
# The default eps, as shares of the price: of the grid for a plain payoff on one asset, for others, and of Monte Carlo.
RELATIVE_EPS = {"one asset": 1e-5, "grid": 2e-4, "auto": 1e-3}


class ImpliedVol(float):
    """A vol, as a number that also has its `std_error`, and the `result` of the last pricing.

    Example:
        >>> vol = gp.implied_vol(*gp.example("put"), price=5.0)
        >>> round(vol.result.price, 2)
        5.0
    """

    std_error: float
    result: Result

    @property
    def vol(self) -> float:
        return float(self)

    def __repr__(self) -> str:
        return with_error(self.vol, self.std_error)


def implied_vol(
    option: Contract,
    model: BlackScholes,
    price: float,
    *,
    eps: float | None = None,
    method: Any = "auto",
    seed: int | None = None,
    **settings: Any,
) -> ImpliedVol:
    """The one constant vol, for all assets, at which the option is worth `price`.

    A price outside the attainable range is refused with that range. Of several solutions it finds one near the model's
    own vol.

    Args:
        option: The contract.
        model: A `BlackScholes`, whose vol is replaced.
        price: The price to match.
        eps: The accuracy of the pricings, from which that of the vol follows.
        method: As for `price`, but "auto" takes the grid where that applies.
        seed: As for `price`, as are any further `settings`.

    Example:
        >>> option, model = gp.example("put")
        >>> vol = gp.implied_vol(option, model, 4.4778)
        >>> round(vol, 3), vol.std_error < 1e-4
        (0.2, True)
    """
    terms = terms_of(option, model)
    target = checks.number("price", price)
    seed = checked_seed(seed)
    if not isinstance(model, BlackScholes):
        raise InputError(f"implied_vol needs a gp.BlackScholes, whose vol it replaces, not a {type(model).__name__}")
    if method in ("auto", "fastest"):
        method = "grid" if grid_is_fastest(terms, model.changed(vol=0.2)) else "auto"
    kind = "auto" if method != "grid" else "one asset" if len(model.spot) == 1 and terms.payoff else "grid"
    sharp = max(RELATIVE_EPS[kind] * abs(target), 1e-7 * max(model.spot)) if eps is None else checked_eps(eps)

    @cache
    def priced(vol: float, eps: float) -> Result:
        return price_quietly(option, model.changed(vol=vol), eps=eps, method=method, seed=seed, **settings)

    def rough(vol: float) -> float:
        """A pricing that is too close to the target to tell the side is made sharp. High vols are slow to price."""
        for accuracy in (max(ROUGH * sharp, 0.01 * vol * max(model.spot) * (kind == "auto")), ROUGH * sharp, sharp):
            if abs((value := priced(vol, accuracy).price) - target) > 4 * accuracy:
                break
        return value

    low, high = _bracket(rough, target, float(model.between(0, terms.maturity).vol.mean()), terms.maturity, sharp)
    return _solved(priced, target, low, high, sharp)


def _bracket(value: Any, target: float, guess: float, maturity: float, eps: float) -> tuple[float, float]:
    """Two vols between which the price passes the target, searched outwards from the guess."""
    top = min(WIDEST / math.sqrt(maturity or 1), LADDER[-1])
    vols = [*(vol for vol in LADDER if vol < top), top]
    first = min(range(len(vols) - 1), key=lambda index: abs((vols[index] + vols[index + 1]) / 2 - guess))
    falls_short = value(vols[first + 1]) < target
    above, below = list(range(first + 1, len(vols) - 1)), list(range(first - 1, -1, -1))
    for index in [first, *(above + below if falls_short else below + above)]:
        least, most = sorted(map(value, vols[index : index + 2]))
        if least < target <= most and most - least > eps:
            return vols[index], vols[index + 1]
    values = [value(vol) for vol in vols]
    raise InputError(
        f"price is {target:g}, but vols from 0 to {top:.0%} give only prices above {min(values):.6g} and below "
        f"{max(values):.6g}"
    )


def _solved(priced: Any, target: float, low: float, high: float, eps: float) -> ImpliedVol:
    from scipy.optimize import brentq

    def miss(vol: float, accuracy: float) -> float:
        found = priced(vol, accuracy).price - target
        return found if abs(found) > accuracy / 2 else 0.0  # which ends the search

    accuracy = ROUGH * eps if miss(low, ROUGH * eps) * miss(high, ROUGH * eps) < 0 else eps
    vol = brentq(miss, low, high, (accuracy,), xtol=1e-7) if miss(low, accuracy) * miss(high, accuracy) <= 0 else low
    for _ in range(8):  # Newton's steps on sharp prices; the last is small enough to trust without a check
        step = BUMP * max(vol, 0.01)
        slope = (priced(vol + step, eps).price - priced(max(vol - step, 0.0), eps).price) / (step + min(step, vol))
        result = priced(vol, eps)
        change = (target - result.price - (result.bias_estimate or 0)) / slope if slope else 0.0
        vol = min(max(vol + change, low * (1 - BUMP)), high * (1 + BUMP))
        if abs(change) < step / 20:
            break
    found = ImpliedVol(vol)
    error = math.hypot(result.std_error, (result.bias_estimate or 0) / 2) / abs(slope) if slope else math.inf
    found.std_error = min(math.hypot(error, 0.01 * change), high - low)
    found.result = result
    return found
