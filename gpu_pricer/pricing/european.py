"""The European value by formula."""

from .. import backends
from ..contracts.bermudan import European
from ..contracts.payoffs import Call, Put
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..problems.problem import Problem, terms_of
from ..times import SAME_TIME


def european(option: Contract, model: Model) -> float:
    """The value if the option could be exercised at maturity alone. It is an error where there is no exact formula.

    Args:
        option: A `European`, a `Bermudan` or an `American` with a built-in payoff.
        model: The model of the assets.

    Example:
        >>> round(gp.european(*gp.example("put")), 4)
        3.8443
    """
    terms = terms_of(option, model)
    payoff = terms.payoff
    cash = [each for each in model.discrete_dividends if each.cash]
    are_last = all(abs(model.calendar.years("time", each.time) - terms.maturity) <= SAME_TIME for each in cash)
    if isinstance(payoff, Call | Put) and cash and are_last:
        # Cash on the last day raises the strike. A put gets no more for the prices that it would take below 0.
        rest = model.changed(discrete_dividends=[each for each in model.discrete_dividends if not each.cash])
        drop = sum(each.cash for each in cash)
        value = european(European(type(payoff)(payoff.strike + drop), terms.maturity), rest)
        return value - (european(European(Put(drop), terms.maturity), rest) if payoff.sign < 0 else 0)
    problem = Problem(option, model, backends.select("numpy", "float64"), terms=terms)
    if problem.control.european_value is None:
        raise InputError("this payoff and model have no exact European formula; price it as a gp.European")
    return problem.control.european_value * problem.unit
