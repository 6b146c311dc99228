"""Control variates: martingales of known mean that follow the option's value."""

from collections.abc import Callable

from ..backends.specs import Array
from ..contracts.payoffs import Payoff
from ..models.base import Dynamics
from ..models.black_scholes import LognormalDynamics
from ..models.heston import HestonDynamics
from .base import Control
from .heston import HestonControl
from .lognormal import lognormal_control

CONTROLS = ("auto", "formula", "learned", "both")


def by_formula(payoff: Callable[[Array], Array], dynamics: Dynamics) -> Control:
    """The control that a European formula gives. Where there is no formula, its values are 0."""
    if not isinstance(payoff, Payoff):
        return Control(dynamics)
    if isinstance(dynamics, LognormalDynamics):
        return lognormal_control(payoff, dynamics)
    if isinstance(dynamics, HestonDynamics) and payoff.asset_weights(1)[0] == 1 and payoff.strike > 0:
        return HestonControl(payoff, dynamics)
    return Control(dynamics)
