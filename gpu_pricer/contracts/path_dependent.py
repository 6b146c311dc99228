"""The general contract: it remembers a few numbers along the path, and may pay on the way or end by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..backends.specs import Array
from ..common import checks
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs.actions import Actions
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..programs.program import HOLDER, PARTIES, TIME, Variable
from ..programs.timeline import Clause, program_of
from ..programs.tracing import Argument, Trace, trace
from .functions import prices_argument
from .terms import Contract, Terms
from .timetable import AMERICAN, CONTINUOUS, Timetable

PathFunction = Callable[[float, Array, Array], Array]  # of the time, (paths, assets) prices and (paths, numbers) memory
FUNCTIONS = ("update", "cash_flow", "ends", "payoff")  # in the order in which they act
MOST_MEMORY = 64
CHECKED_TIMES = 5  # of a trace that holds at any time
MOST_TRACES = 400  # of one function, which branches on the time and so is traced at each of its times


@dataclass(frozen=True, kw_only=True)
class PathDependent(Contract):
    """A contract of your own, written as array functions of (time, prices, memory).

    `prices` is (paths, assets), and `memory` is (paths, numbers). On a date the order is: `update`, if it is a
    monitoring time; `cash_flow`; `ends`; and then exercise. All amounts are paid to the holder.

    Args:
        payoff: The (paths,) amounts on exercise, and at maturity. If the holder exercises and there are no cash
            flows, a negative amount counts as 0.
        maturity: As for `Bermudan`, as are `dates`, `first_exercise` and `monitoring`.
        memory: Its numbers this morning, before any `update` of today.
        update: The memory after a monitoring time: an array of its shape, or a list of its columns.
        cash_flow: The amounts that are paid on each date while the contract runs. A count of dates starts at T/J.
        ends: True where the contract ends on that date, with no payoff.
        exercised_by: "holder"; "issuer", who exercises to pay the least; or "nobody" before maturity.

    Example:
        >>> drawdown = gp.PathDependent(
        ...     memory=[100.0],
        ...     update=lambda t, prices, memory: np.maximum(memory, prices),
        ...     payoff=lambda t, prices, memory: 0.9 * memory[:, 0] - prices[:, 0],
        ...     maturity=1,
        ...     dates=4,
        ...     monitoring=52,
        ... )
    """

    payoff: PathFunction
    maturity: Any = None
    dates: Any = None
    first_exercise: Any = None
    monitoring: Any = None
    memory: Any = ()
    update: PathFunction | None = None
    cash_flow: PathFunction | None = None
    ends: PathFunction | None = None
    exercised_by: str = "holder"

    def __post_init__(self) -> None:
        for name in FUNCTIONS:
            if not callable(function := getattr(self, name)) and (function is not None or name == "payoff"):
                raise InputError(f"{name} must be a function of (time, prices, memory), not {checks.show(function)}")
        memory = checks.vector("memory", self.memory, MOST_MEMORY) if checks.listed(self.memory) else ()
        if bool(memory) != (self.update is not None):
            raise InputError("memory and update go together: the one gives the start, and the other each change")
        checks.choice("exercised_by", self.exercised_by, PARTIES)
        timetable = Timetable.checked(self.maturity, self.dates, self.first_exercise, self.monitoring)
        if timetable.dates == AMERICAN and (self.cash_flow or self.ends):
            raise InputError('cash_flow and ends act on the dates, so dates cannot be "american"; list them')
        if timetable.dates == AMERICAN and memory and self.monitoring is None:
            raise InputError("monitoring is missing; an American option has no dates to take it from")
        if timetable.monitoring == CONTINUOUS:
            raise InputError('update sees the prices at its times alone, so monitoring cannot be "continuous"')
        checks.settle(self, **vars(timetable), memory=memory)

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.maturity, self.dates, self.first_exercise, self.monitoring)

    def terms(self, model: Model) -> Terms:
        timetable = self.timetable
        calendar = model.calendar
        variables = [Variable(f"memory[{place}]", number, "update") for place, number in enumerate(self.memory)]
        dates = dict.fromkeys(FUNCTIONS, timetable.event_dates(calendar))
        dates |= {"update": timetable.monitoring_dates(calendar), "payoff": timetable.all_dates(calendar)}
        clauses: list[Clause] = []
        notes: list[str] = []
        for name in (name for name in FUNCTIONS if getattr(self, name) is not None):
            own_dates = dates[name].only(dates[name].years >= 0)
            traces = self._traces(name, own_dates.years, model)
            for found in dict.fromkeys(traces):
                places = np.array([each == found for each in traces])
                clauses.append(Clause(own_dates.only(places), partial(self._act, name, found.expr, variables)))
                notes += found.note(name, getattr(self, name))
        program = program_of(
            len(model.spot),
            variables,
            clauses,
            dates["payoff"].years,
            self.exercised_by,
            is_american=self.dates == AMERICAN,
            must_take_last_offer=self.exercised_by != HOLDER or self.cash_flow is not None,
        )
        return Terms(program, notes=tuple(notes))

    def _traces(self, name: str, times: np.ndarray, model: Model) -> list[Trace]:
        """One for each time."""
        numbers = len(self.memory)
        function = partial(updating, self.update) if name == "update" else getattr(self, name)
        arrays = [prices_argument(model), Argument(ex.given("memory", numbers), self.memory)]

        def traced(time: Expr, checked: Any) -> Trace:
            arguments = [Argument(time, checked, is_time=True), *arrays]
            return trace(function, arguments, lambda paths: [(), (paths, numbers) if name == "update" else (paths,)])

        if not len(times):
            return []
        found = traced(TIME, times[np.unique(np.linspace(0, len(times) - 1, CHECKED_TIMES).astype(int))])
        if found.expr is not None or len(times) > MOST_TRACES or (self.dates == AMERICAN and name == "payoff"):
            return [found] * len(times)
        each_time = []
        for time in times.tolist():
            each_time.append(traced(ex.constant(time), [time]))
            if each_time[-1].expr is None:
                return each_time[-1:] * len(times)
        return each_time

    def _act(self, name: str, formula: Expr | None, variables: list[Variable], actions: Actions) -> None:
        memory = [actions[variable.name] for variable in variables]
        if formula is None:
            size = len(memory) if name == "update" else 0
            value = ex.call(_Call(name, getattr(self, name)), [TIME, actions.prices, *memory], size)
        else:
            held = {ex.given("memory", len(memory)): ex.stack(memory)} if memory else {}
            (value,) = ex.replaced([formula], held.get)
        if name == "update":
            for place, variable in enumerate(variables):
                actions[variable.name] = ex.take(value, place)
        elif name == "cash_flow":
            actions.pay(value, source=name)
        elif name == "ends":
            with actions.when(ex.truth(value)):
                actions.stop()
        else:
            actions.offer(value, name)


def updating(update: Any, time: float, prices: Array, memory: Array) -> Array:
    """What `update` returns, in the memory's shape: it may give that, a list of its columns, or its one column."""
    result = update(time, prices, memory)
    if isinstance(result, list | tuple):
        result = np.stack([column + np.zeros_like(memory[:, 0]) for column in result], axis=1)
    return result[:, None] if getattr(result, "ndim", 0) == 1 else result


@dataclass(frozen=True, eq=False)
class _Call:
    """One of the functions, which could not be traced."""

    name: str
    function: PathFunction

    def __call__(self, caller: Caller, time: float, prices: Array, *numbers: Any) -> Array:
        xp = caller.xp
        paths = prices.shape[1]
        memory = xp.empty((len(numbers), paths))
        for place, number in enumerate(numbers):
            memory[place] = number
        seen = time, prices.copy().T, memory.T
        shape: tuple[int, ...]
        if self.name == "update":
            values = caller.call("contract", updating, self.function, *seen)
            shape = (paths, len(numbers))
        else:
            values = caller.call("contract", self.function, *seen)
            shape = (paths,)
        values = xp.asarray(values, dtype=np.float64)
        if values.shape not in (shape, ()):
            raise InputError(f"{self.name} returned the shape {values.shape}, where {shape} is needed")
        return xp.broadcast_to(values, shape).T
