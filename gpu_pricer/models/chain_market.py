"""The rate and the dividend yields that chains of option prices imply."""

from typing import NamedTuple

import numpy as np

from ..common import checks
from ..errors import InputError
from ..smiles.parity import parities
from ..smiles.quotes import years_of
from ..times import SAME_TIME
from .curves import Curve
from .smile_model import SmileModel

ROUNDS = 30  # each takes the error in the forwards down by the share of the spot that cash dividends are
MOST_MISS = 0.002  # of a forward, by a model that has a dividend of its own


class _Pillars(NamedTuple):
    years: np.ndarray
    forwards: np.ndarray
    discounts: np.ndarray


def _pillars(model: SmileModel, asset: int) -> _Pillars | None:
    """None unless the asset has a chain in which parity tells something."""
    chain = model.surfaces.get(asset)
    if chain is None or not chain.is_a_chain:
        return None
    pairs = zip(years_of(chain, model.calendar), parities(chain, model.spot[asset]), strict=True)
    rows = sorted({years: (years, *each[:2]) for years, each in pairs if each and years > SAME_TIME}.values())
    return _Pillars(*np.transpose(rows)) if rows else None


def rate(model: SmileModel) -> Curve:
    """Of the first chain in the contract's currency."""
    for asset in model.surfaces:
        if asset not in model.quantos and (pillars := _pillars(model, asset)):
            return Curve(pillars.years, discount=pillars.discounts)
    raise InputError("rate is missing; only a chain with calls and puts of the same strikes can stand in for it")


def dividend(model: SmileModel, asset: int) -> float | Curve:
    """The yield that gives the chain's forwards, beside any discrete dividends."""
    if (pillars := _pillars(model, asset)) is None:
        return 0.0
    zero = np.zeros(len(pillars.years))
    for _ in range(ROUNDS):
        forwards = model.forward_curve(asset, Curve(pillars.years, zero=zero)).prices(pillars.years)
        misses = np.log(forwards / pillars.forwards)
        zero = zero + misses / pillars.years
        if np.abs(misses).max() < 1e-12:
            break
    if abs(first := np.log(pillars.forwards[0] / model.spot[asset])) > 0.05 + pillars.years[0] / 4:
        checks.doubt(
            f"{model.field_of('vol', asset)}: the chain's first forward is {pillars.forwards[0]:g}, which is "
            f"{abs(np.expm1(first)):.0%} from the spot of {model.spot[asset]:g}; is the spot right?"
        )
    return Curve(pillars.years, zero=zero)


def doubt_forwards(model: SmileModel) -> None:
    for asset in model.surfaces:
        if pillars := _pillars(model, asset):
            own = model.forward_curve(asset).prices(pillars.years)
            worst = int(np.argmax(np.abs(np.log(own / pillars.forwards))))
            if abs(own[worst] / pillars.forwards[worst] - 1) > MOST_MISS:
                checks.doubt(
                    f"{model.field_of('vol', asset)}: at {pillars.years[worst]:.4g} years the chain's forward is "
                    f"{pillars.forwards[worst]:g} and the model's {own[worst]:g}, so the chain's vols are met and its "
                    "prices are not; leave out dividend to take the chain's forwards"
                )
