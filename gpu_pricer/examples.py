"""Named contracts whose prices are known."""

from typing import NamedTuple

from .common import checks
from .contracts.bermudan import Bermudan
from .contracts.payoffs import GeometricCall, MaxCall, Put
from .contracts.terms import Contract
from .models.base import Model
from .models.black_scholes import BlackScholes
from .models.heston import Heston


class Example(NamedTuple):
    option: Bermudan
    model: Model
    reference: float


def _max_call(assets: int, dates: int, reference: float) -> Example:
    model = BlackScholes(spot=100, assets=assets, rate=0.05, dividend=0.10, vol=0.20)
    return Example(Bermudan(MaxCall(100), 3, dates), model, reference)


# docs/contracts.md gives the source of each reference.
EXAMPLES = {
    "paper": _max_call(5, 3, 25.278),
    "max-call-2": _max_call(2, 9, 13.9018),
    "put": Example(Bermudan(Put(40), 1, 50), BlackScholes(spot=36, rate=0.06, vol=0.20), 4.4778),
    "geometric": Example(
        Bermudan(GeometricCall(100), 1, 10),
        BlackScholes(spot=100, assets=5, rate=0.03, dividend=0.05, vol=0.40),
        4.2908,
    ),
    "heston": Example(
        Bermudan(Put(100), 0.25, 20),
        Heston(spot=100, rate=0.04, v0=0.0348, kappa=1.15, theta=0.0348, vol_of_vol=0.39, rho=-0.64),
        3.2038,
    ),
}


def example(name: str = "paper") -> tuple[Bermudan, Model]:
    """A named option and model whose price is known.

    Args:
        name: "paper", "max-call-2", "put", "geometric" or "heston".

    Example:
        >>> result = gp.price(*gp.example("paper"))
    """
    return EXAMPLES[checks.choice("example", name, EXAMPLES)][:2]


def known_reference(option: Contract, model: Model) -> float | None:
    return next((known.reference for known in EXAMPLES.values() if known[:2] == (option, model)), None)
