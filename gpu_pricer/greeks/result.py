"""The Greeks as users get them."""

from dataclasses import dataclass

from ..common.display import Displayed, Keyed, Table, with_error


@dataclass(frozen=True, repr=False)
class Greeks(Displayed, Keyed):
    """Derivatives of the price in each spot and vol, the rate, and time. A vol of 1 is 100%; theta is per year.

    `delta`, `gamma` and `vega` have an entry for each asset, whose `names` are the model's. Each Greek has its
    standard error, as `delta_std_error` and so on. A curve moves in parallel.

    Under Heston the vol is sqrt(v0). A `Diffusion` has no vol or rate of its own to move, so those are None.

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

    def _tables(self) -> list[Table]:
        names = [name for name in ("delta", "gamma", "vega") if self[name] is not None]
        rows = [
            [
                self.names[asset] if self.names else str(asset + 1),
                *(with_error(self[name][asset], self[f"{name}_std_error"][asset]) for name in names),
            ]
            for asset in range(len(self.delta))
        ]
        others = [
            [name, with_error(self[name], self[f"{name}_std_error"])]
            for name in ("rho", "theta")
            if self[name] is not None
        ]
        return [Table(rows, ["asset", *names]).shortened(), *([Table(others)] if others else [])]
