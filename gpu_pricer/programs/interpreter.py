"""Runs a program's events at given prices, by array operations: today's, and those that a function is probed with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError
from . import program as p
from .evaluator import Caller, Evaluator
from .expressions import FALSE, Expr
from .operations import Value, is_scalar
from .program import Event, Occurrence, Program, Variable

LARGEST = 1e37  # a larger number counts as infinite, as it nearly is in float32


def not_finite(program: Program, source: str, time: float) -> InputError:
    return InputError(f"{source} is NaN or infinite {program.when(time)}")


@dataclass
class Holdings:
    """What the contract holds on each path: its variables, and whether it still runs."""

    variables: dict[Variable, Value]
    running: Value = True


class Paid(NamedTuple):
    """A payment's amounts, which are 0 on the paths where it is not made."""

    label: str
    amounts: Value


class Interpreter:
    def __init__(self, program: Program, caller: Caller) -> None:
        self.program = program
        self._caller = caller
        self._xp = caller.xp
        self._evaluators: dict[tuple[Event, bool], Evaluator] = {}
        self._prices = p.prices(program.assets), p.prices_before_dividend(program.assets)
        self.quantity = Evaluator([program.watch.quantity] if program.watch else [], caller)  # that is watched
        self._leaves = {variable: variable.expr for variable in program.variables}

    def holdings(self, memory: Value, running: Value = True) -> Holdings:
        """From the (numbers, paths) entries of all variables."""
        variables = {}
        row = 0
        for variable in self.program.variables:
            variables[variable] = memory[row : row + variable.size] if variable.size else memory[row]
            row += variable.size or 1
        return Holdings(variables, running)

    def store(self, holdings: Holdings, memory: Value, inputs: Mapping[Expr, Value]) -> None:
        """The reverse, into `memory`."""
        for variable, rows in self.holdings(memory).variables.items():
            rows[...] = self._finite(holdings.variables[variable], variable.source, inputs, holdings.running)

    def inputs(self, time: float, prices: Value, before_dividend: Value) -> dict[Expr, Value]:
        """The prices are (assets, paths)."""
        return {p.TIME: time, self._prices[0]: prices, self._prices[1]: before_dividend}

    def _evaluate(
        self, occurrence: Occurrence, of_offer: bool, inputs: Mapping[Expr, Value], holdings: Holdings
    ) -> dict[Expr, Value]:
        event, place = occurrence
        formulas = event.offered if of_offer else event.actions
        if (event, of_offer) not in self._evaluators:
            self._evaluators[event, of_offer] = Evaluator(formulas, self._caller)
        known = {self._leaves[variable]: value for variable, value in holdings.variables.items()}
        for name, table in event.values.items():
            known[name] = self._xp.asarray(table[place, :, None]) if name.size else float(table[place])
        return dict(zip(formulas, self._evaluators[event, of_offer]({**known, **inputs}), strict=True))

    def perform(self, occurrence: Occurrence, inputs: Mapping[Expr, Value], holdings: Holdings) -> list[Paid]:
        """Update the holdings, and return what is paid. Nothing is paid on a path that has ended."""
        event = occurrence.event
        running = holdings.running
        values = self._evaluate(occurrence, False, inputs, holdings)
        for value, condition, source in event.checks:
            self._finite(values[value], source, inputs, self._both(running, values[condition]))
        paid = []
        for amount, condition, label, paid_by in event.payments:
            amounts = self._only(values[amount], self._both(running, values[condition]))
            paid.append(Paid(label, self._finite(amounts, paid_by, inputs)))
        holdings.variables.update({variable: values[value] for variable, value in event.updates.items()})
        if event.ends is not FALSE:
            ends = values[event.ends]
            holdings.running = self._both(running, not ends if is_scalar(ends) else ~ends)
        return paid

    def offered(self, occurrence: Occurrence, inputs: Mapping[Expr, Value], holdings: Holdings) -> tuple[Value, Value]:
        """The amounts of an event's offer, and where it stands. They are 0 elsewhere."""
        offer = occurrence.event.offer
        values = self._evaluate(occurrence, True, inputs, holdings)
        assert offer is not None
        stands = self._both(holdings.running, values[offer.allowed])
        return self._finite(self._only(values[offer.amount], stands), offer.source, inputs), stands

    @staticmethod
    def _both(first: Value, second: Value) -> Value:
        if is_scalar(first):
            return second if first else False
        return (first if second else False) if is_scalar(second) else first & second

    def _only(self, values: Value, condition: Value) -> Value:
        if is_scalar(condition):
            return values if condition else 0.0
        return self._xp.where(condition, values, 0.0)

    def _finite(self, values: Value, source: str | None, inputs: Mapping[Expr, Value], matters: Value = True) -> Value:
        """The values, with 0 for any that are not finite. That is a fault on the paths where it `matters`."""
        if source is None:
            return values
        is_finite = self._xp.asarray(abs(values) < LARGEST)
        if (~is_finite & matters).any():
            raise not_finite(self.program, source, inputs[p.TIME])
        return values if is_finite.all() else self._xp.where(is_finite, values, 0.0)
