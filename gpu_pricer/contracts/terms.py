"""A contract as the engine sees it: a program in years from today, with its assets in the model's order."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array
from ..models.base import Model
from ..programs.program import Program
from ..programs.today import Today, today
from .features import pay


@dataclass(frozen=True, eq=False)
class Terms:
    """`notes` go into every result. To get back less than a `notional` is a loss.

    `payoff` is set where the whole program is the holder's right to one function of the prices. The grid, the mesh and
    the formulas need no more than that, and paths then carry nothing but the model's state.
    """

    program: Program
    payoff: Callable[[Array], Array] | None = None
    notes: tuple[str, ...] = ()
    notional: float | None = None

    @property
    def exercise_times(self) -> np.ndarray:
        """Of an American option, the first and the last."""
        return self.program.dates

    @property
    def is_american(self) -> bool:
        return self.program.is_american

    @property
    def maturity(self) -> float:
        return self.program.maturity

    def pay_now(self, backend: Backend, model: Model, prices: np.ndarray) -> np.ndarray:
        """Of a `payoff`, at (rows, assets) prices. An American option may also wait for any dividend of today."""
        assert self.payoff is not None
        seen = [prices, *[model.after_todays_dividends(prices)] * (self.is_american and bool(model.drops))]
        return np.max([pay(backend, self.payoff, each) for each in seen], axis=0)

    def today(self, model: Model, spots: np.ndarray | None = None) -> Today:
        """On the model's spots, or on each of some rows of others."""
        spots = np.array([model.spot]) if spots is None else spots
        return today(self.program, spots, model.after_todays_dividends(spots))


def discounts(program: Program, model: Model, times: np.ndarray) -> np.ndarray:
    """What the contract's promise of 1 at each of these times is worth today."""
    return np.exp(-model.rates.integral(times) - program.settlement.credit_spread * times)


def payment_discounts(program: Program, model: Model, times: np.ndarray) -> np.ndarray:
    """The same for amounts that fall due at these times, and may be paid later."""
    return discounts(program, model, program.settlement.paid_at(times))


class Contract(ABC):
    """What users price. Subclasses are frozen dataclasses, which keep times and labels as they were given."""

    @abstractmethod
    def terms(self, model: Model) -> Terms: ...

    def with_sure_exercises(self, model: Model, terms: Terms) -> Terms | None:
        """Terms worth the same as its own, in which exercise that is certain needs no choice; if there is any."""
        return None
