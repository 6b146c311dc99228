"""Control variates: martingales of known mean that follow the option's value."""

from collections.abc import Callable

from ..backends.specs import Array
from ..contracts.payoffs import Payoff
from ..models.dynamics import Dynamics
from ..models.heston import HestonDynamics
from ..models.lognormal import LognormalDynamics
from .base import Control
from .heston import HestonControl
from .lognormal import lognormal_control

CONTROLS = ("auto", "formula", "learned", "both")


def by_formula(payoff: Callable[[Array], Array] | None, dynamics: Dynamics) -> Control | None:
    """The control that a European formula gives, if there is one."""
    if not isinstance(payoff, Payoff) or dynamics.pays_cash:
        return None
    if isinstance(dynamics, LognormalDynamics):
        return lognormal_control(payoff, dynamics)
    is_vanilla = dynamics.assets == 1 and payoff.asset_weights(1)[0] == 1 and payoff.strike > 0
    has_known_growth = dynamics.model.yields is not None  # a quanto's depends on the variance
    if isinstance(dynamics, HestonDynamics) and is_vanilla and has_known_growth:
        return HestonControl(payoff, dynamics)
    return None
