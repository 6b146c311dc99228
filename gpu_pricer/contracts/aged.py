"""A contract after some time has passed on spots that stood still."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common import checks
from ..models.base import Model
from ..programs.ageing import aged
from ..programs.today import today
from .terms import Contract, Terms


@dataclass(frozen=True, eq=False)
class Aged(Contract):
    """The `option` as it is under its `model`, once the events of today and of so many `years` have happened.

    Nobody has exercised. Its terms are the same under any spots, so what it has fixed stays put.
    """

    option: Contract
    model: Model
    years: float

    def _aged(self, terms: Terms) -> Terms:
        spots = np.array([self.model.spot])
        past = today(terms.program, spots, self.model.after_todays_dividends(spots), self.years)
        return replace(terms, program=aged(terms.program, self.years, past))

    @cached_property
    def _terms_today(self) -> Terms:
        with checks.without_doubts():  # which its own pricing gives
            return self.option.terms(self.model)

    @cached_property
    def _terms(self) -> Terms:
        return self._aged(self._terms_today)

    def terms(self, model: Model) -> Terms:
        return self._terms

    def with_sure_exercises(self, model: Model, terms: Terms) -> Terms | None:
        sure = self.option.with_sure_exercises(self.model, self._terms_today)
        return sure and self._aged(sure)
