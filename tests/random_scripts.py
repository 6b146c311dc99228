"""Drawn scripts, what Python itself makes of their text on one path, and what the backends make of it."""

import math
import textwrap

import numpy as np

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.problems.problem import Problem
from gpu_pricer.simulation.sampling import Sampler
from gpu_pricer.simulation.stopping import follow

PARAMETERS = {"k": 100.0, "fixings": [95.0, 105.0, 100.0]}
STATE = {"a": 0.0, "b": 1.0, "last": [100.0, 90.0, 110.0]}
DATES = [0.25, 0.5, 0.75, 1.0]
MARKET = {"spot": [100, 95, 105], "rate": 0.05, "correlation": 0.3}
MODELS = [
    gp.BlackScholes(**MARKET, vol=[0.2, 0.3, 0.25]),
    gp.BlackScholes(**MARKET, vol=0.3, discrete_dividends=[gp.Dividend(0.4, cash=2), gp.Dividend(0.75, fraction=0.03)]),
    gp.Diffusion(**MARKET, drift=lambda t, x: 0.04 * x, diffusion=lambda t, x: (2 + t) * np.abs(x) ** 0.5, steps=3),
]


def _pick(dice, *makers):
    return makers[dice.integers(len(makers))]()


def vector(dice, depth):
    if depth <= 0:
        return str(dice.choice(["S", "S", "fixings", "last"]))
    return _pick(
        dice,
        lambda: f"({vector(dice, depth - 1)} {dice.choice(list('+-*'))} {number(dice, depth - 1)})",
        lambda: f"({vector(dice, depth - 1)} / fixings)",
        lambda: f"{dice.choice(['min', 'max'])}({vector(dice, depth - 1)}, {vector(dice, depth - 1)})",
        lambda: f"{dice.choice(['sorted', 'abs'])}({vector(dice, depth - 1)})",
        lambda: f"({vector(dice, depth - 1)})[::-1]",
        lambda: vector(dice, 0),
    )


def number(dice, depth):
    if depth <= 0:
        return str(dice.choice(["S[0]", "S[1]", "S[-1]", "a", "b", "k", "t", "v", "0.5", "2", "97"]))
    return _pick(
        dice,
        lambda: f"({number(dice, depth - 1)} {dice.choice(list('+-*'))} {number(dice, depth - 1)})",
        lambda: f"{dice.choice(['min', 'max', 'sum', 'mean'])}({vector(dice, depth - 1)})",
        lambda: f"{dice.choice(['min', 'max'])}({number(dice, depth - 1)}, {number(dice, depth - 1)})",
        lambda: f"{dice.choice(['sqrt', 'log'])}(1 + abs({number(dice, depth - 1)}))",
        lambda: f"({number(dice, depth - 1)} if {condition(dice, depth - 1)} else {number(dice, depth - 1)})",
        lambda: f"({vector(dice, depth - 1)})[{dice.integers(3)}]",
        lambda: f"(3 * {condition(dice, depth - 1)})",
        lambda: f"sum({vector(dice, depth - 1)} > 98.5)",
        lambda: f"(-{number(dice, depth - 1)} / 4)",
    )


def condition(dice, depth):
    if depth <= 0 or dice.random() < 0.5:
        level = dice.choice(["S[0]", "S[2]", "min(S)", "mean(S)", number(dice, depth - 1)])
        return f"({level} {dice.choice(['<', '<=', '>', '>='])} {dice.uniform(85, 115):.3f})"
    return _pick(
        dice,
        lambda: f"({condition(dice, depth - 1)} {dice.choice(['and', 'or'])} {condition(dice, depth - 1)})",
        lambda: f"(not {condition(dice, depth - 1)})",
        lambda: f"(90.5 < S[1] <= {number(dice, depth - 1)} + 100.123)",
    )


def block(dice, depth, offers):
    def branch():
        bodies = [textwrap.indent(block(dice, depth - 1, offers), "    ") for _ in range(2)]
        return f"if {condition(dice, 2)}:\n{bodies[0]}" + f"\nelse:\n{bodies[1]}" * int(dice.integers(2))

    makers = [
        lambda: f"pay({number(dice, 2)})",
        lambda: f"{dice.choice(['a', 'b'])} = min(max({number(dice, 2)}, -500), 500)",
        lambda: f"a += {number(dice, 0)} / 100",
        lambda: f"last = min(max({vector(dice, 1)}, -500), 500)",
        *([branch, branch] if depth else [lambda: "stop()"]),
        *([lambda: f"{offers}({number(dice, 1)})"] * 2 if offers else []),
    ]
    return "\n".join(_pick(dice, *makers) for _ in range(dice.integers(1, 4)))


def events(seed, offers=None):
    dice = np.random.default_rng(seed)
    some = [sorted(dice.choice(DATES, dice.integers(1, 5), replace=False).tolist()) for _ in range(2)]
    drawn = [{"dates": dates, "do": block(dice, 2, offers)} for dates in (some[0], DATES, some[1])]
    drawn[1]["do"] += f"\npay(1)\nif S[0] < 90: {offers}(50)" if offers else "\npay(1)"
    return [event | {"values": {"v": dice.uniform(-2, 2, len(event["dates"])).tolist()}} for event in drawn]


def script(seed, offers=None):
    return gp.Script(events=events(seed, offers), parameters=PARAMETERS, state=STATE)


def followed(backend, seed):
    """What is seen of some paths on each date, and where a policy stops them. The seed also picks the model."""
    contract, model = script(seed, [None, "exercise", "redeem"][seed // 3 % 3]), MODELS[seed % 3]
    method, stream = gp.Regression(degree=2), Stream.of(seed, Purpose.TEST)
    trained = method.fit(Problem(contract, model, backends.select("numpy", "float64")), stream, 500)
    problem = Problem(contract, model, backend)
    paths = Sampler(problem, stream, use_sobol=bool(seed % 2)).paths(16, 16)
    (stopped,) = follow(problem, [method.restore(problem, 500, trained.arrays())], paths, keep_state=True)
    return [backend.to_host(each) for each in (*problem.simulator.observed(paths, problem.last).banks, *stopped)]


def assert_paths_agree(backend, seed):
    """With the interpreter's. The backend must be of float64."""
    for found, expected in zip(
        followed(backend, seed), followed(backends.select("numpy", "float64"), seed), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


class _Stop(Exception):
    pass


def _stop():
    raise _Stop


def _extreme(of_one, of_two):
    return lambda *values: of_one(values[0]) if len(values) == 1 else of_two(*values)


def run(events, prices, rate):
    """On one path of (dates, assets) prices: the discounted sum paid if nobody exercises, and by date that sum at each
    offer that could be taken.
    """
    state, paid, offers = {name: np.array(value) for name, value in STATE.items()}, [0.0], {}
    functions = {"min": _extreme(np.min, np.minimum), "max": _extreme(np.max, np.maximum), "stop": _stop}
    functions |= {"sum": np.sum, "mean": np.mean, "sorted": np.sort, "abs": np.abs, "log": np.log, "sqrt": np.sqrt}
    for date, (time, row) in enumerate(zip(DATES, prices, strict=True), 1):
        discount = math.exp(-rate * time)

        def offer(amount, date=date, discount=discount):
            offers.setdefault(date, []).append(sum(paid) + amount * discount)

        actions = {"pay": lambda amount, discount=discount: paid.append(amount * discount)}
        for event in (event for event in events if time in event["dates"]):
            names = functions | actions | state | {name: np.array(value) for name, value in PARAMETERS.items()}
            names |= {"S": row, "t": time, "v": event["values"]["v"][event["dates"].index(time)]}
            try:
                exec(event["do"], names | {"exercise": offer, "redeem": offer}, changed := dict(state))
            except _Stop:
                return float(sum(paid)), offers, date
            state = {name: np.array(changed[name], float) for name in state}
    return float(sum(paid)), offers, len(DATES)
