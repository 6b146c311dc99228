"""Routines as functions of arrays."""

from collections.abc import Sequence

import numpy as np

from ..compiler.routes import Action, Route, every
from ..compiler.routines import Routine, slot
from ..programs.expressions import Expr
from .interface import Backend
from .specs import Array, Banks


class Function:
    """Runs routines, at any of their places, on the slots that are `given`, and returns those that are `wanted`."""

    def __init__(
        self, backend: Backend, routines: Sequence[Routine], places: int, given: Sequence[Expr], wanted: Sequence[Expr]
    ) -> None:
        tasks = [task for routine in routines for task in every(routine, np.arange(places))]
        tasks += every(Action.RECORD, np.arange(places))
        self._backend = backend
        self._route = Route(tasks, 1, given, wanted)

    @staticmethod
    def of(backend: Backend, formula: Expr, places: int, given: Sequence[Expr]) -> "Function":
        """Which returns one formula's values, in float64."""
        result = slot("result", formula.size, is_precise=True)
        return Function(backend, [Routine({result: formula})], places, given, [result])

    def __call__(self, place: int, working: Array, precise: Array = None) -> Banks:
        """From (rows, paths) arrays, and to such."""
        return self._backend.at_states(self._route, place, working, precise, None)
