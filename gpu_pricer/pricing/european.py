"""The European value by formula."""

from .. import backends
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..problem import Problem


def european(option: Contract, model: Model) -> float:
    """The value if the option could be exercised at maturity alone. It is an error where there is no exact formula.

    Args:
        option: A `Bermudan` or an `American` with a built-in payoff.
        model: The model of the assets.

    Example:
        >>> round(gp.european(*gp.example("put")), 4)
        3.8443
    """
    problem = Problem(option, model, backends.select("numpy", "float64"))
    if problem.control.european_value is None:
        raise InputError("this payoff and model have no exact European formula; price the option with dates=[maturity]")
    return problem.control.european_value * problem.unit
