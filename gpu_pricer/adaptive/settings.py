"""What one run of the schedule was asked for."""

from dataclasses import dataclass

from ..methods.base import Method


@dataclass(frozen=True)
class Settings:
    """The user's choices, as `gp.price` names them. `eps` is in the problem's units, and None for the default."""

    method: Method
    eps: float | None
    seed: int
    estimator: str = "auto"
    sampling: str = "auto"
    outer_control: bool = True
    control: str = "auto"
    rate_move: float = 0.0  # by which rho moves a rate near 0, where that may change when exercise can pay

    @property
    def may_learn(self) -> bool:
        """A control."""
        return self.control != "formula" and (self.control != "auto" or self.outer_control)
