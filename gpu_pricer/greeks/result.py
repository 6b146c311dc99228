"""The Greeks as users get them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.display import Displayed, Keyed, Table, with_error


class Estimates(NamedTuple):
    """`parts` are those of the sampling errors, as `Average.parts` gives them."""

    values: np.ndarray
    errors: np.ndarray
    parts: np.ndarray | None = None

    def only(self, rows: slice) -> "Estimates":
        return Estimates(self.values[rows], self.errors[rows], None if self.parts is None else self.parts[rows])


Found = dict[str, Estimates]  # by the names of the Greeks
OF_EACH_ASSET, OF_THE_WHOLE = ("delta", "gamma", "vega"), ("rho", "theta", "correlation")


def without_error_parts(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """For `asdict`."""
    return {name: value for name, value in fields if name != "_error_parts"}


@dataclass(frozen=True, repr=False)
class Greeks(Displayed, Keyed):
    """Derivatives of the price in each spot and vol, the rate, and time. A vol of 1 is 100%; theta is per year.

    `delta`, `gamma` and `vega` have an entry for each asset, whose `names` are the model's. Each Greek has its
    standard error, as `delta_std_error` and so on. A curve moves in parallel.

    On several assets, `correlation` is the slope as all pairs' correlations rise together, where 1 is 100 points. It is
    None for a singular matrix, which cannot move both ways.

    Under Heston the vol is sqrt(v0). A `Diffusion` has no vol or rate of its own to move, so those are None.

    Under a `LocalVol`, delta, gamma and theta hold the local vol fixed, as a function of time and price. Vega moves
    the quotes, rho moves the rate beside them, and both fit again. On request, `vega_by_expiry` has a list for each
    asset, with the vega of each of its `expiries`. The first at or after the maturity takes in the later ones.

    Example:
        >>> greeks = gp.price(*gp.example("max-call-2"), greeks=True, seed=1).greeks
        >>> [round(delta, 1) for delta in greeks.delta]
        [0.3, 0.3]
    """

    delta: list[float]
    delta_std_error: list[float]
    gamma: list[float]
    gamma_std_error: list[float]
    vega: list[float] | None
    vega_std_error: list[float] | None
    rho: float | None
    rho_std_error: float | None
    theta: float | None = None
    theta_std_error: float | None = None
    names: list[str] | None = None
    expiries: list[list[float]] | None = None
    vega_by_expiry: list[list[float]] | None = None
    vega_by_expiry_std_error: list[list[float]] | None = None
    correlation: float | None = None
    correlation_std_error: float | None = None
    _error_parts: dict[str, list[list[float]]] | None = field(default=None, compare=False)  # for a book's totals alone

    def _tables(self) -> list[Table]:
        names = [name for name in OF_EACH_ASSET if self[name] is not None]
        rows = [
            [
                self._label(asset),
                *(with_error(self[name][asset], self[f"{name}_std_error"][asset]) for name in names),
            ]
            for asset in range(len(self.delta))
        ]
        others = [
            [name, with_error(self[name], self[f"{name}_std_error"])] for name in OF_THE_WHOLE if self[name] is not None
        ]
        by_expiry = [
            [self._label(asset), f"{years:.4g}", with_error(vega, error)]
            for asset, expiries in enumerate(self.expiries or ())
            for years, vega, error in zip(
                expiries, self["vega_by_expiry"][asset], self["vega_by_expiry_std_error"][asset], strict=True
            )
            if error
        ]
        tables = Table(rows, ["asset", *names]), Table(others), Table(by_expiry, ["asset", "expiry", "vega"])
        return [table.shortened() for table in tables if table.rows]

    def _label(self, asset: int) -> str:
        return self.names[asset] if self.names else str(asset + 1)
