"""The interpreter against Python itself on drawn scripts, and what is read from programs against their values."""

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.controls import probing
from gpu_pricer.problems.problem import Problem
from gpu_pricer.programs import expressions as ex
from gpu_pricer.programs import reading
from gpu_pricer.programs.evaluator import Caller, Evaluator
from gpu_pricer.programs.profiles import Reader
from gpu_pricer.programs.program import prices
from gpu_pricer.simulation.learning import structure_of

from . import random_scripts, recorded
from .contracts import SECTORS, market
from .term_sheets import PHOENIX, PHOENIX_MARKET

THREE = market([100, 95, 105], [0.2, 0.3, 0.25], correlation=0.3)
NUMPY = backends.select("numpy", "float64")


def drawn(seed, offers=None):
    return random_scripts.events(seed, offers), random_scripts.script(seed, offers)


@pytest.mark.parametrize("offers", [None, "exercise", "redeem"])
@pytest.mark.parametrize("seed", range(20))
def test_a_drawn_script_pays_what_python_says(seed, offers):
    """On each date: all that a path has by holding to the end of it, and by taking the best offer of that date."""
    events, script = drawn(seed, offers)
    problem, best = Problem(script, THREE, NUMPY), min if offers == "redeem" else max
    states = list(problem.simulate(Stream.of(seed, Purpose.TEST), 0, 12))
    seen = [problem.simulator.observe(date, state) for date, state in enumerate(states, 1)]
    scales = problem.discounts[1:] * problem.sign * problem.unit
    totals = [(each.collected + each.payoff) * scale for each, scale in zip(seen, scales, strict=True)]
    for path in range(12):
        paid, offered, last = random_scripts.run(events, [problem.dynamics.prices(s)[path] for s in states], THREE.rate)
        assert totals[-1][path] == pytest.approx(best([paid, *offered.get(last, [])]), rel=1e-9, abs=1e-7)
        for date in range(1, last):
            assert seen[date - 1].exercisable[path] == (date in offered) or problem.least_value == 0
            if seen[date - 1].exercisable[path]:
                assert totals[date - 1][path] == pytest.approx(best(offered[date]), rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_drawn_scripts_agree_between_backends(fast_backend, seed):
    settings = {"train": 300, "paths": 300, "seed": 1, "dtype": "float64"}
    script = drawn(seed, [None, "exercise", "redeem"][seed])[1]
    found, expected = (gp.price(script, THREE, backend=each, **settings).price for each in (fast_backend, "numpy"))
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_bounds_hold_the_values_of_drawn_formulas(seed):
    dice = np.random.default_rng(seed)
    text = "\n".join(f"pay({random_scripts.number(dice, 3)})" for _ in range(5))
    script = gp.Script(
        events=[{"dates": [1], "do": text}], parameters=random_scripts.PARAMETERS | random_scripts.STATE | {"v": 1}
    )
    event = script.terms(THREE).program.events[0]
    sample = 100 * np.exp(dice.standard_normal((3, 2000)))
    for amount in event.as_at(0, [payment.amount for payment in event.payments]):
        (values,), (low, high) = Evaluator([amount], Caller())({prices(3): sample}), Reader(3, 0.0).bounds(amount)
        assert low - 1e-7 <= np.min(values) <= np.max(values) <= high + 1e-7


def test_equal_formulas_are_one_and_deep_ones_do_not_recurse():
    total = price = ex.take(prices(1), 0)
    for _ in range(5000):
        total = total * 1.0001 + 1
    assert price + 1 is ex.take(prices(1), 0) + 1.0 and price + 0 is price
    assert Evaluator([total], Caller())({prices(1): np.zeros((1, 1))})[0] == pytest.approx((1.0001**5000 - 1) / 1e-4)
    assert Reader(1, 0.0).bounds(total)[0] == pytest.approx((1.0001**5000 - 1) / 1e-4)


def program_of(payoff, model=THREE):
    return gp.Bermudan(payoff, 1, 2).terms(model).program


@pytest.mark.parametrize(
    ("payoff", "cap"),
    [
        (recorded.capped, 20),
        (lambda s: np.clip(s.max(axis=1) - 100, 0, 39), 39),
        (lambda s: 10 * (s[:, 0] > 115) + 10 * (s[:, 0] < 80), 10),
        (lambda s: np.maximum(s.mean(axis=1) - 90, 0) - np.maximum(s.mean(axis=1) - 115, 0), 25),
        (lambda s: np.interp(s[:, 1], [80, 100, 120], [0, 7, 2]), 7),
        (lambda s: 15 - np.abs(s[:, 0] - s[:, 1]), 15),
        (lambda s: 5.0 * (((s > 90).sum(axis=1) >= 2) & ((s > 90).sum(axis=1) <= 2)), 5),
        (lambda s: s[:, 0] - 100, None),
        (gp.MinPut(100), None),  # a Diffusion's prices may fall below 0
    ],
)
def test_caps(payoff, cap):
    assert reading.cap(program_of(payoff)) == pytest.approx(cap)


@pytest.mark.parametrize(
    ("contract", "levels"),
    [
        (gp.Bermudan(lambda s: 10 * (s[:, 1] / 50 - 2 > 0.3), 1, 2), [115]),
        (gp.Bermudan(lambda s: np.where(s[:, 1] > 100, s[:, 1] - 100, 0), 1, 2), []),
        (gp.Bermudan(lambda s: 1.0 * (s[:, 1] > s[:, 0]), 1, 2), []),
        (gp.Bermudan(gp.MaxCall(100), 1, 2, knock_out={"above": 140}), [140]),
        (gp.Note(maturity=1, dates=2, coupon=0.1, barrier=0.7, fixings=[1, 50, 1]), [35]),
        (PHOENIX["script"], [70, 90, 60, 91]),
    ],
)
def test_jumps(contract, levels):
    uses = reading.uses_of_the_prices(contract.terms(THREE).program)
    assert reading.jumps(uses, 1) == pytest.approx(levels)


def test_kinds_of_state():
    text = """
if S[0] < 70: hit = 1
top = max(top, max(S))
days += S[0] > 90
gain += S[0] - 100
over = S[0] > 130
if over: stop()
pay(hit + top + days + gain)
"""
    state = {"hit": False, "top": 100, "days": 0, "gain": 5, "over": False}
    program = gp.Script(state=state, events=[{"dates": [1, 2], "do": text}]).terms(THREE).program
    kinds = reading.flags, reading.flags_of_running_paths, reading.positive_variables
    assert [{each.name for each in kind(program)} for kind in kinds] == [{"hit", "over"}, {"hit"}, {"top"}]


@pytest.mark.parametrize("name", ["asian", "lookback", "moving-average", "knock-out", "note-autocall", "own-accrual"])
def test_kinds_of_state_are_those_that_paths_show(name):
    problem = Problem(*recorded.CONTRACTS[name], NUMPY)
    *_, states = problem.simulate(Stream.of(1, Purpose.TEST), 0, 500)
    read, probed = structure_of(problem, 1), probing.structure(problem.terms, problem.dynamics, states)
    assert read.flags.tolist() == probed.flags.tolist() and read.layout.memory.tolist() == probed.layout.memory.tolist()


EIGHT = market(np.linspace(80, 120, 8), [0.15, 0.4] * 4, correlation=SECTORS)
WEIGHTS = np.linspace(1, 3, 8) / 16


@pytest.mark.parametrize(
    "payoff",
    [
        lambda s: s.max(axis=1) - 100,
        lambda s: 100 - s.min(axis=1),
        lambda s: np.sort(s, axis=1)[:, -2] - 100,
        lambda s: np.sort(s, axis=1)[:, -3:].mean(axis=1) - 100,
        lambda s: 1 - (s / EIGHT.spot).min(axis=1),
        lambda s: np.maximum(s / EIGHT.spot - 1, 0).sum(axis=1),
        lambda s: np.abs(s @ WEIGHTS - 100) - 5,
        lambda s: sum(s[:, asset] * weight for asset, weight in enumerate(WEIGHTS)) - 100,
        lambda s: 100 - np.prod(s, axis=1) ** (1 / 8),
        lambda s: 100 - np.exp(np.log(s) @ WEIGHTS),
        lambda s: s[:, 0] - s[:, 3],
        lambda s: np.maximum(s[:, 0], 1.2 * s[:, 5]) - s[:, 2],
    ],
)
def test_the_layout_that_is_read_is_the_one_that_probing_finds(payoff):
    problem = Problem(gp.Bermudan(payoff, 1, 2), EIGHT, NUMPY)
    *_, states = problem.simulate(Stream.of(1, Purpose.TEST), 0, 500)
    assert problem.program.is_readable
    read, probed = structure_of(problem, 1).layout, probing.structure(problem.terms, problem.dynamics, states).layout
    for field, value in vars(read).items():
        # A probe's bump can carry a price past the next, and so show one more rank.
        np.testing.assert_allclose(value, vars(probed)[field], atol=1 if field == "ranks" else 2e-3, err_msg=field)


def test_a_note_is_symmetric_in_its_performances():
    note = gp.Note(maturity=1, dates=2, coupon=0.1, barrier=0.7, fixings=[90, 100, 120])
    layout = structure_of(Problem(note, PHOENIX_MARKET, NUMPY), 1).layout
    assert (layout.ranks, layout.side) == (3, -1) and np.exp(layout.offsets) == pytest.approx([0.75, 100 / 120, 1])


@pytest.mark.parametrize(
    ("text", "side"),
    [
        ("if min(S / [1, 2, 3]) <= 30: x = 1", "minimum"),
        ("if S[0] < 80 or S[1] < 70: stop()", "minimum"),
        ("x = max(x, max(S))", "maximum"),
        ("if max(S) <= 80: x = 1", None),
        ("if mean(S) <= 80: x = 1", None),
        ("if S[0] < 80 or S[1] > 120: x = 1", None),
        ("x += min(S) <= 80", None),
        ("x = min(S) <= 80", None),
        ("if min(S) <= 80 + t: x = 1", None),
        ("if min(S) <= 80: pay(1)", None),
    ],
)
def test_events_that_extremes_decide(text, side):
    script = gp.Script(state={"x": 0}, events=[{"dates": [1, 2], "do": text}, {"dates": [3], "do": "pay(x)"}])
    assert reading.decided_by_extremes(script.terms(THREE).program.events[0], 3) == side
