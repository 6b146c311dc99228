"""Whole runs whose demands on a GPU are counted, and the work of `walk` for each path and date."""

import json
import re
import sys

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.problems.problem import Problem
from gpu_pricer.simulation.sampling import Sampler
from gpu_pricer.simulation.stopping import follow

from ..helpers import ROOT, python


def max_call(greeks=False):
    option, model = gp.Bermudan(gp.MaxCall(100), 3, 9), gp.example("paper")[1]
    gp.price(option, model, eps=0.1, upper_bound=True, greeks=greeks, seed=1)
    gp.train(option, model, seed=1)


def extending(index):
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)[index], {})


RUNS = {
    "the paper's multilevel mesh at eps 0.2": lambda: gp.price(*gp.example(), schedule="paper", eps=0.2, seed=1),
    "the paper's contract by default": lambda: gp.price(*gp.example(), seed=1),
    "the five-asset max-call at eps 0.1, bracketed and trained": max_call,
    "the same with Greeks, which train four more policies": lambda: max_call(greeks=True),
    "Heston at eps 0.05": lambda: gp.price(*gp.example("heston"), eps=0.05, seed=1),
    "the manual's own payoff": lambda: extending(0),
    "the manual's own model": lambda: extending(1),
}
WALKS = {
    "put": (gp.Put(100), {"assets": 1}),
    "max-call, 5 assets": (gp.MaxCall(100), {"assets": 5, "dividend": 0.1}),
    "basket put, 8 correlated assets": (gp.BasketPut(100), {"assets": 8, "correlation": 0.3}),
    "max-call, 20 assets": (gp.MaxCall(100), {"assets": 20, "dividend": 0.1}),
}


def counts(name):
    """In a process of its own, so that every compilation that the run needs is counted."""
    code = f"from tests.cuda.runs import RUNS, device, json; RUNS[{name!r}](); print(json.dumps(device().counts()))"
    return json.loads(python(code, cwd=ROOT).splitlines()[-1])


def device():
    return sys.modules["cupy_on_cpu.device"]


def walk_counts(name):
    """PTX instructions and global memory accesses, for each date that a path lives to see."""
    payoff, market = WALKS[name]
    model = gp.BlackScholes(spot=100, rate=0.05, vol=0.2, **market)
    problem = Problem(gp.Bermudan(payoff, 3, 9), model, backends.select("cupy"))
    policy = gp.Regression().fit(problem, Stream.of(1, Purpose.TRAIN), 2048)
    paths, before = Sampler(problem, Stream.of(1, Purpose.TEST), False).paths(0, 4096), device().counts()
    (stopped,) = follow(problem, [policy], paths)
    after, dates = device().counts(), stopped.date.get().sum()
    return [(after[key] - before[key]) / dates for key in ("PTX instructions", "global memory accesses")]
