"""How a contract writes down an event: step by step, as its terms read. Branches become conditions in formulas."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from . import expressions as ex
from . import program
from .expressions import FALSE, TRUE, Expr, Operand
from .program import CALL, ISSUER, Check, Event, Offer, Payment, Variable


class Actions:
    """What happens at one time. `actions[name]` reads or sets a variable.

    `values` holds those of the clause that is being written, by name.
    """

    def __init__(self, assets: int, variables: Sequence[Variable], exercised_by: str) -> None:
        self.prices = program.prices(assets)
        self.values: Mapping[str, Expr] = {}
        self._variables = {variable.name: variable for variable in variables}
        self._held = {variable.name: ex.stored(variable.name, variable.expr) for variable in variables}
        self._by_issuer = exercised_by == ISSUER
        self._branch = TRUE
        self._ends = FALSE
        self._payments: list[Payment] = []
        self._checks: list[Check] = []
        self._offer: Offer | None = None

    def __getitem__(self, name: str) -> Expr:
        return self._held[name]

    def __setitem__(self, name: str, value: Operand) -> None:
        self._held[name] = ex.stored(name, ex.where(self._branch, ex.number(value), self._held[name]))

    @contextmanager
    def when(self, condition: Expr) -> Iterator[None]:
        outer = self._branch
        self._branch = self._branch & condition
        yield
        self._branch = outer

    @property
    def _is_reached(self) -> Expr:
        return self._branch & ~self._ends

    def pay(self, amount: Operand, label: str = "payment", source: str | None = None) -> None:
        amount = ex.number(amount)
        condition = self._is_reached
        if condition is FALSE or amount is ex.ZERO:
            return
        self._payments.append(Payment(amount, condition, label, source))
        if self._offer:  # the choice is made once the event is over, so whoever takes the offer gives this back
            self._offer = self._offer._replace(amount=self._offer.amount - ex.where(condition, amount, 0.0))

    def stop(self) -> None:
        if self._offer:  # this is the last chance to take it
            amount, allowed, source = self._offer
            condition = self._is_reached & allowed
            self._payments.append(Payment(self._better(amount, ex.ZERO), condition, CALL, source))
        self._ends = self._ends | self._branch

    def offer(self, amount: Operand, source: str | None = None) -> None:
        """The contract may be ended here for this amount. The prices in it are those before any dividend."""
        before = program.prices_before_dividend(self.prices.size)
        amount, allowed = ex.replaced(
            [ex.number(amount), self._branch],
            lambda node: node if node.op == "stored" else before if node is self.prices else None,
        )
        if earlier := self._offer:
            of_both = ex.where(allowed, self._better(earlier.amount, amount), earlier.amount)
            amount = ex.where(earlier.allowed, of_both, amount)
            allowed = earlier.allowed | allowed
            if earlier.source and source:  # each is checked by itself, so that a fault is traced to the right one
                self._checks.append(Check(earlier.amount, earlier.allowed & ~self._ends, earlier.source))
        self._offer = Offer(amount, allowed, source)

    def _better(self, first: Expr, second: Expr) -> Expr:
        return ex.minimum(first, second) if self._by_issuer else ex.maximum(first, second)

    def check(self, value: Expr, source: str) -> None:
        """The value must be finite wherever this step is reached."""
        if self._is_reached is not FALSE:
            self._checks.append(Check(value, self._is_reached, source))

    def event(self, times: np.ndarray, values: Mapping[Expr, np.ndarray]) -> Event:
        updates = {self._variables[name]: held for name, held in self._held.items()}
        offer = self._offer and self._offer_from_the_final_state(self._offer, updates)
        marked = Event(times, values, updates, tuple(self._payments), self._ends, tuple(self._checks))
        plain = _without_marks([*marked.actions, self._ends])
        return Event(
            times,
            values,
            {variable: plain[value] for variable, value in updates.items() if plain[value] is not variable.expr},
            tuple(Payment(plain[each.amount], plain[each.condition], *each[2:]) for each in self._payments),
            plain[self._ends],
            tuple(Check(plain[each.value], plain[each.condition], each.source) for each in self._checks),
            offer,
        )

    def _offer_from_the_final_state(self, offer: Offer, updates: dict[Variable, Expr]) -> Offer:
        """A value that the offer read, and that a later step overwrote, gets a variable of its own in `updates`."""
        kept: list[Expr] = []

        def variable_of(node: Expr) -> Expr | None:
            if node.op != "stored":
                return None
            variable = self._variables[node.data]
            if node is not self._held[node.data]:
                kept.append(node)
                variable = variable._replace(name=f"{variable.name} at exercise {len(kept)}")
                updates[variable] = node
            return variable.expr

        amount, allowed = ex.replaced([offer.amount, offer.allowed], variable_of)
        return Offer(amount, allowed, offer.source)


def _without_marks(formulas: Sequence[Expr]) -> dict[Expr, Expr]:
    plain: dict[Expr, Expr] = {}
    for node in ex.nodes(formulas):
        args = [plain[arg] for arg in node.args]
        plain[node] = args[0] if node.op == "stored" else ex.with_args(node, args)
    return plain
