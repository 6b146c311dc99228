"""Drawn routines over every operation that is compiled, and a way to run one on given values."""

import math

import numpy as np

from gpu_pricer import backends
from gpu_pricer.compiler.routes import Action, Route, Task
from gpu_pricer.compiler.routines import Routine, by_place, fixed, slot
from gpu_pricer.programs import algebra
from gpu_pricer.programs import expressions as ex

SIZES = (2, 3, 10, 11, 19, 40)  # on both sides of where loops start, and of where a table stands alone
PATHS, PLACES = 37, 3
BOUNDED = ("sin", "cos", "tanh", "arctan", "sign", "normal_cdf")
ROUNDINGS = ("floor", "ceil", "rint", "trunc")


class Drawing:
    """All values stay of a moderate size, so that rounding errors stay small beside 1."""

    def __init__(self, seed):
        self.dice = np.random.default_rng(seed)
        self.size = SIZES[seed % len(SIZES)]
        self.numbers = [slot("a"), slot("b", is_precise=True), slot("chosen")]
        self.vectors = [slot("x", self.size), slot("y", self.size, is_precise=True)]
        self._drawn = {0: [], self.size: []}  # some are used again, which takes scratch memory

    def _pick(self, *choices):
        return choices[self.dice.integers(len(choices))]

    def _shared(self, size):
        shape = (size,) if size else ()
        return self._pick(by_place(self.dice.normal(size=(PLACES, *shape))), fixed(self.dice.normal(size=shape)))

    def _leaf(self, size):
        own = self._pick(*(self.vectors if size else self.numbers[:2]))
        return self._pick(own, own, own, self._shared(size), *self._drawn[size][-2:])

    def condition(self, size, depth):
        first, second = self.value(size, depth - 1), self.value(self._pick(0, size), depth - 1) + 0.123
        return self._pick(
            lambda: first < second,
            lambda: (first >= second) & ~(first > 1.234),
            lambda: ex.elementwise(self._pick("equal", "not_equal"), ex.elementwise("sign", first), 1.0) | (second < 0),
        )()

    def _by_entry(self, size, depth):
        def one():
            return self.value(size, depth - 1)

        def other():
            return self.value(self._pick(0, size), depth - 1)

        return [
            lambda: ex.elementwise(self._pick("add", "subtract", "minimum", "maximum"), one(), other()),
            lambda: one() * ex.elementwise(self._pick(*BOUNDED), other()),
            lambda: -one() / (1 + abs(other())),
            lambda: ex.elementwise(self._pick("log", "log1p", "sqrt"), 0.5 + abs(one())),
            lambda: ex.elementwise(self._pick("exp", "expm1", "normal_hinge"), ex.minimum(one(), 1.5)),
            lambda: ex.elementwise("power", 0.5 + abs(ex.elementwise("tanh", one())), self._pick(2.0, 0.5, -1.3)),
            lambda: ex.elementwise(self._pick(*ROUNDINGS), 1.7 * one() + 0.123),
            lambda: ex.elementwise(self._pick("remainder", "floor_divide"), one() + 0.123, self._pick(0.7, -0.9)),
            lambda: self._pick(algebra.precise, algebra.working)(one()),
            lambda: ex.where(self.condition(size, depth), one(), other()),
            lambda: ex.number(self.condition(size, depth)) + one(),
            lambda: ex.interp(one(), np.sort(self.dice.normal(size=self.size)), self.dice.normal(size=self.size)),
            lambda: algebra.pick(self.value(self.size, depth - 1), ex.elementwise("floor", 3 * one() + 1.123)),
        ]

    def _numbers_from_vectors(self, depth):
        def vector():
            return self.value(self.size, depth - 1)

        def three():
            return ex.elementwise("tanh", ex.stack([self.value(0, depth - 1) for _ in range(3)]))

        any_length = by_place(self.dice.normal(size=(PLACES, self.dice.integers(1, 30))), any_length=True)
        return [
            lambda: ex.reduced(self._pick("mean", "min", "max"), vector()),
            lambda: ex.reduced("sum", vector()) / self.size + ex.reduced("prod", ex.elementwise("cos", vector() / 4)),
            lambda: ex.number(ex.reduced(self._pick("any", "all"), vector() < self._pick(-1.5, 1.5))),
            lambda: ex.dot(vector(), self.dice.normal(size=self.size) / self.size),
            lambda: ex.take(vector(), int(self.dice.integers(self.size))),
            lambda: ex.take(algebra.leaders(self._pick(*self.vectors) + self._shared(self.size), 2), 1) / self.size,
            lambda: algebra.polynomial(self._shared(math.comb(3 + 2, 2)), 2, three()),
            lambda: algebra.total(ex.elementwise("tanh", any_length * self.value(0, depth - 1))) / 5,
            lambda: algebra.total(algebra.chance_of_any(vector() - 1, vector(), any_length)) / 10,
        ]

    def _vectors(self, depth):
        def vector():
            return self.value(self.size, depth - 1)

        return [
            lambda: ex.sort(vector()),
            lambda: ex.take(vector(), self._pick(range(self.size)[::-1], self.dice.permutation(self.size).tolist())),
            lambda: ex.stack([self.value(0, depth - 1), algebra.part(vector(), 1, self.size)]),
            lambda: algebra.spread(self.value(0, depth - 1), self.size),
            lambda: algebra.product(self._shared(self.size**2), vector()) / self.size,
        ]

    def value(self, size, depth):
        """A number for the size 0, and else a vector."""
        if depth <= 0:
            return self._leaf(size)
        special = self._vectors(depth) if size else self._numbers_from_vectors(depth)
        self._drawn[size].append(self._pick(*self._pick(self._by_entry(size, depth), special))())
        return self._drawn[size][-1]

    def routines(self):
        """The first sets what it reads, and the second runs on some paths only."""
        (a, b, chosen), (x, y) = self.numbers, self.vectors
        first = {each: self.value(each.size, 3) for each in (a, b, x)} | {y: x, chosen: a > 0}
        return [Routine(first), Routine({each: self.value(each.size, 2) for each in (b, x)}, only_where=chosen)]


def route_of(routines, given, recorded):
    """It runs the routines at the last place, and records."""
    tasks = [Task(action, np.zeros(1, int), np.array([PLACES - 1])) for action in (*routines, Action.RECORD)]
    return Route(tasks, 1, given, recorded)


def run(backend, route, working, precise=None):
    """The recorded (rows, paths) values: the working ones, and then the precise ones."""
    return np.vstack([backend.to_host(bank) for bank in backend.at_states(route, 0, working, precise, None)])


def drawn_route(seed):
    drawing = Drawing(seed)
    slots = [*drawing.numbers, *drawing.vectors]
    return route_of(drawing.routines(), slots, slots)


def assert_agrees(backend, seed):
    """With the interpreter, on every path. The backend must be of float64."""
    route, dice = drawn_route(seed), np.random.default_rng(seed)
    assert all(route.compiled)
    starts = [dice.normal(size=(rows, PATHS)) for rows in route.record_rows]
    expected = run(backends.select("numpy", "float64"), route, *starts)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(run(backend, route, *starts), expected, rtol=1e-8, atol=1e-8)
