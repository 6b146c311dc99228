"""What the files in data/recorded/ hold. Commit dfdbe41 wrote them, and the values that it gave for each.

`python -m tests.recorded FOLDER` writes such files with the package that is installed.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpu_pricer as gp
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.simulation.sampling import Sampler
from gpu_pricer.simulation.stopping import follow

from .released import HESTON, IRREGULAR, OWN_MODEL, basis, market, second_best

ONE, TWO, THREE = market(1), market(2, 0.4), market(3, IRREGULAR)
DIVIDENDS = replace(ONE, discrete_dividends=[gp.Dividend(0.25, cash=2), gp.Dividend(0.6, fraction=0.02)])
DATED = gp.BlackScholes(
    spot={"ABC": 100, "XYZ": 50},
    vol=[gp.Curve([0.5, 2], implied=[0.3, 0.25]), 0.2],
    rate=gp.Curve(["6M", "2Y"], zero=[0.03, 0.04]),
    correlation=0.4,
    valuation_date="2027-01-04",
    discrete_dividends=[gp.Dividend("2027-03-15", cash=1.5, asset="ABC")],
)
TWO_HESTONS = replace(HESTON, spot=[100, 90], assets=2, correlation=0.5)
NOTE = gp.Note(maturity=1, dates=4, coupon="9%", barrier="80%", monitoring=12)
CALLABLE = replace(NOTE, callable=True)
QUARTERS = ["2026-11-16", "2027-02-15", "2027-05-17", "2027-08-16"]


def highest(t, prices, memory):
    return np.maximum(memory, prices)


def drawdown(t, prices, memory):
    return 0.95 * memory[:, 0] - prices[:, 0]


def count_days(t, prices, memory):
    return [memory[:, 0] + (prices[:, 0] > 90), np.maximum(memory[:, 1], prices[:, 0] < 75)]


def accrued(t, prices, memory):
    return 0.04 * memory[:, 0] * (1 - memory[:, 1])


def is_high(t, prices, memory):
    return prices[:, 0] > 125


def forward(t, prices, memory):
    return prices[:, 0] - 100


def fee(t, prices, memory):
    return -1.5 if t < 1 else 0.0


def call_or_nothing(t, prices, memory):
    return np.maximum(prices[:, 0] - 90, 0) if t == 1 else 1.0


def par(t, prices, memory):
    return 0 * prices[:, 0] + 10


def capped(prices):
    return np.maximum(prices[:, 0] - 90, 0) - np.maximum(prices[:, 0] - 110, 0)


def digital(prices):
    return 10.0 * (prices[:, 0] < 85)


def one_at_a_time(prices):
    return np.array([max(row) - 100 for row in prices])


def option(payoff, **terms):
    return gp.Bermudan(payoff, 1, 4, **terms)


def own(**terms):
    return gp.PathDependent(dates=[0.25, 0.5, 0.75, 1], **terms)


ACCRUAL = own(memory=[0, 0], update=count_days, cash_flow=accrued, ends=is_high, payoff=par, monitoring=12)
CONTRACTS = {
    "put": (option(gp.Put(100)), ONE),
    "max-call": (option(gp.MaxCall(100)), THREE),
    "basket-dated": (gp.Bermudan(gp.BasketPut(75), dates=QUARTERS), DATED),
    "call-dividends": (option(gp.Call(90)), DIVIDENDS),
    "american": (gp.American(gp.Put(100), 1), ONE),
    "american-later": (gp.American(gp.Call(90), 1, first_exercise=0.2), DIVIDENDS),
    "heston": (option(gp.Put(100)), HESTON),
    "heston-pair": (option(gp.MaxCall(100)), TWO_HESTONS),
    "diffusion": (option(gp.Put(100)), OWN_MODEL),
    "second-best": (option(second_best), THREE),
    "capped": (option(capped), ONE),
    "digital": (option(digital), ONE),
    "row-by-row": (option(one_at_a_time), TWO),
    "knock-out": (option(gp.Put(100), knock_out={"above": 110}, monitoring=12), ONE),
    "knock-out-max": (option(gp.MaxCall(100), knock_out={"above": 140}), THREE),
    "knock-in": (option(gp.MinPut(100), knock_in={"below": 80}, monitoring=12), TWO),
    "knock-in-and-out": (option(gp.BasketCall(95), knock_in={"below": 95}, knock_out={"above": 130}), TWO),
    "double-knock-out": (option(gp.Call(90), knock_out={"below": 75, "above": 130}, monitoring=8), DIVIDENDS),
    "knock-out-diffusion": (option(capped, knock_out={"below": 80}), OWN_MODEL),
    "asian": (option(gp.AsianCall(95), monitoring=12), ONE),
    "asian-seasoned": (option(gp.AsianPut(100, [0.7, 0.3]), past_fixings=3, running_average=98), TWO),
    "asian-heston": (option(gp.AsianPut(100), knock_in={"below": 90}), HESTON),
    "asian-american": (gp.American(gp.AsianCall(95), 1, monitoring=4), ONE),
    "lookback": (option(gp.LookbackPut(), monitoring=12, past_fixings=[90, 101]), ONE),
    "lookback-basket": (option(gp.LookbackCall(), monitoring=8), TWO),
    "moving-average": (gp.Bermudan(gp.MovingAverageCall(3), 1, 6, past_fixings=[97]), ONE),
    "note": (NOTE, TWO),
    "note-callable": (CALLABLE, TWO),
    "note-callable-three": (replace(CALLABLE, strike="90%", notional=1000), THREE),
    "note-autocall": (replace(NOTE, autocall="100%"), TWO),
    "note-heston": (CALLABLE, TWO_HESTONS),
    "note-seasoned": (
        gp.Note(dates=QUARTERS, coupon="8%", barrier="75%", fixings={"XYZ": 55, "ABC": 104}, callable=True),
        DATED,
    ),
    "own-drawdown": (own(memory=[95], update=highest, payoff=drawdown, monitoring=8), ONE),
    "own-instalments": (own(payoff=call_or_nothing, cash_flow=fee), ONE),
    "own-forward": (own(payoff=forward, exercised_by="nobody"), ONE),
    "own-accrual": (replace(ACCRUAL, exercised_by="issuer"), ONE),
}
# Every contract has a policy of the first kind.
METHODS = {
    "plain": (gp.Regression(), "formula", [name for name in CONTRACTS if "american" not in name]),
    "learned": (
        gp.Regression(),
        "learned",
        [
            *("second-best", "capped", "digital", "diffusion", "call-dividends", "heston-pair", "knock-out"),
            *("knock-out-max", "asian", "lookback", "note", "note-callable", "note-callable-three", "note-autocall"),
            *("own-instalments", "own-accrual"),
        ],
    ),
    "both": (gp.Regression(), "both", ["put"]),
    "lines": (gp.Regression(degree=1), "formula", ["american", "american-later", "asian-american"]),
    "no-control": (gp.Regression(inner_control=False), "formula", ["note", "note-callable", "own-instalments"]),
    "no-control-learned": (gp.Regression(inner_control=False), "learned", ["note-callable", "note-autocall"]),
    "own-basis": (gp.Regression(basis=basis), "formula", ["note-callable", "knock-out"]),
    "own-basis-alone": (gp.Regression(basis=basis, inner_control=False), "formula", ["note-callable"]),
    "per-asset": (gp.Regression(per_asset=True), "formula", ["note-callable-three", "moving-average"]),
    "value": (gp.Regression(target="value"), "formula", ["own-accrual"]),
    "mesh": (gp.Mesh(), "learned", ["capped"]),
    "local": (gp.LocalRegression(), "formula", ["call-dividends"]),
}
POLICIES = {
    f"{kind}.{name}": (method, control, name) for kind, (method, control, names) in METHODS.items() for name in names
}
# The rule for these has been corrected since, so only their policies are kept.
AT_EXPIRY = [gp.Dividend(1, cash=3)]
ON_THE_DAY = replace(DATED, valuation_date="2027-02-15")
CORRECTED = {
    "dividend": (option(gp.Put(100)), replace(ONE, discrete_dividends=AT_EXPIRY)),
    "american-dividend": (gp.American(gp.Call(90), 1), replace(ONE, discrete_dividends=AT_EXPIRY)),
    "american-asian-dividend": (
        gp.American(gp.AsianCall(95), 1, monitoring=2),
        replace(ONE, discrete_dividends=AT_EXPIRY),
    ),
    "called-today": (gp.Note(dates=QUARTERS, coupon="8%", barrier="75%", fixings=[90, 45], autocall=1), ON_THE_DAY),
    "more-fixings": (gp.Bermudan(gp.AsianPut(80), dates=QUARTERS, past_fixings=[70, 72, 74]), DATED),
    "tomorrow": (
        gp.Bermudan(gp.Put(90), dates=["2027-03-31", "2027-06-30", "2027-09-30"]),
        replace(ONE, valuation_date="2027-03-30", day_count="30/360"),
    ),
}
SWEEPS = ("note-seasoned", "own-accrual", "knock-out-diffusion", "asian-seasoned", "american")
SWEEP = {"eps": 1.0, "seed": 1}
FIXED = {"train": 2000, "paths": 4000, "seed": 1, "dtype": "float64"}
FUNCTIONS = ("payoff", "update", "cash_flow", "ends", "drift", "diffusion", "basis")


def functions(name):
    """What `load_policy` asks for again."""
    method, _, contract = POLICIES[name]
    owners = (method, *CONTRACTS[contract])
    given = {field: getattr(owner, field) for owner in owners for field in FUNCTIONS if hasattr(owner, field)}
    return {field: function for field, function in given.items() if hasattr(function, "__name__")}


def path_payoffs(policy, paths=24):
    """All that each of some testing paths pays under the policy, discounted."""
    problem = policy._problem
    sampler = Sampler(problem, Stream.of(9, Purpose.TEST), False)
    (stopped,) = follow(problem, [policy._policy], sampler.paths(0, paths))
    return problem.backend.to_host(stopped.payoff) * problem.sign * problem.unit


def answers(policy, states):
    """What a policy says of the (dates, points, variables) states of its first dates."""
    result = policy.value(500, seed=9)
    return {
        "price": result.price,
        "std_error": result.std_error,
        "path_payoffs": path_payoffs(policy).tolist(),
        **{
            query: [getattr(policy, query)(date, each).tolist() for date, each in enumerate(states)]
            for query in ("payoff", "continuation", "exercise")
        },
    }


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return round(value, 8) if isinstance(value, float) else value


def _write_lines(path, table):
    path.write_text("{\n" + ",\n".join(f'"{key}": {json.dumps(_rounded(row))}' for key, row in table.items()) + "\n}\n")


def write(folder):
    policies = {}
    for name, (method, control, contract) in POLICIES.items():
        train = 2000 if method.name == "regression" else 100
        policy = gp.train(*CONTRACTS[contract], method=method, control=control, train=train, seed=1, dtype="float64")
        policy.save(folder / f"{name}.npz")
        states = policy.testing_paths(4, seed=3)[:3].round(4)
        policies[name] = {"states": states.tolist(), **answers(policy, states)}
    _write_lines(folder / "policies.json", policies)
    for name, contract in CORRECTED.items():
        method = gp.Regression(degree=2)
        gp.train(*contract, method=method, train=2000, seed=1).save(folder / f"corrected.{name}.npz")
    prices = {name: gp.price(*contract, **FIXED) for name, contract in CONTRACTS.items()}
    _write_lines(folder / "prices.json", {name: [each.price, each.std_error] for name, each in prices.items()})
    rows = {name: gp.sweep(*CONTRACTS[name], reps=2, out=folder / f"{name}.sqlite", **SWEEP).rows[0] for name in SWEEPS}
    _write_lines(folder / "sweeps.json", {name: row["mean"] for name, row in rows.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", gp.InputWarning)
    write(Path(sys.argv[1]))
