"""Assets whose prices are in another currency than the one that the contract pays in."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..common import checks, labels
from ..common.labels import Names
from ..errors import InputError
from . import curves


@dataclass(frozen=True)
class Quanto:
    """The contract takes the asset's price as a plain number, and pays in the currency of the model's `rate`.

    The asset then grows at its own currency's rate, less its yield, less correlation * fx_vol * its vol.

    Args:
        asset: Its name, or its place from 0. It may be left out if there is only one.
        rate: The interest rate of the asset's currency: a number or a `Curve`.
        fx_vol: The vol of the price of one unit of that currency.
        correlation: Of the asset with that price.

    Example:
        >>> quanto = gp.Quanto("ABC", rate=0.01, fx_vol=0.1, correlation=-0.3)
        >>> model = gp.BlackScholes(spot={"ABC": 100, "XYZ": 50}, rate=0.04, vol=0.25, quanto=[quanto])
    """

    asset: str | int | None = None
    _: KW_ONLY
    rate: Any
    fx_vol: float
    correlation: float

    def __post_init__(self) -> None:
        checks.settle(
            self,
            asset=labels.checked_asset(self.asset),
            rate=curves.checked("rate", self.rate),
            fx_vol=checks.number("fx_vol", self.fx_vol, 0),
            correlation=checks.number("correlation", self.correlation, -1, 1),
        )
        checks.warn_if_percent("fx_vol", [self.fx_vol], 3)


def checked(value: Any) -> tuple[Quanto, ...]:
    """Quantos, or their arguments as tables."""
    example = '{asset = "ABC", rate = 0.01, fx_vol = 0.1, correlation = -0.3}'
    return checks.records("quanto", [] if value is None else checks.listed(value), Quanto, example)


def by_asset(quantos: tuple[Quanto, ...], assets: int, names: Names | None) -> dict[int, Quanto]:
    found: dict[int, Quanto] = {}
    for index, quanto in enumerate(quantos):
        if quanto.asset is None and assets > 1:
            raise InputError(f"quanto[{index}]: asset is missing; name the one that it marks")
        for asset in range(assets)[labels.chosen(f"quanto[{index}]", "marks", quanto.asset, assets, names)]:
            if asset in found:
                raise InputError(f"quanto marks the asset {checks.show(names[asset] if names else asset)} twice")
            found[asset] = quanto
    return found
