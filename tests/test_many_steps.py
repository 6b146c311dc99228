"""Contracts that watch their paths at many times: Sobol points with a bridge, flat memory, and no needless learning."""

import numpy as np
import pytest
from scipy import stats

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.effort.budget import Budget
from gpu_pricer.problems.problem import Problem
from gpu_pricer.simulation.sampling import Sampler

from .contracts import market
from .helpers import peak_bytes

ONE, TWO = market(100, 0.3), market([100, 90], [0.2, 0.3], correlation=0.4)


def asian(fixings, dates=(1,)):
    return gp.Bermudan(gp.AsianCall(100), dates=list(dates), monitoring=fixings)


def bridged_normals(backend, first, count):
    """(steps * factors, scramblings, count)"""
    sampler = Sampler(Problem(asian(100, [0.13, 0.9, 1]), TWO, backend), Stream.of(1, Purpose.TEST), True)
    paths = sampler.paths(first, count)
    assert paths.noise.bridge is not None
    return backend.to_host(sampler.stored(paths).noise.shocks).reshape(-1, sampler.groups, count)


def test_bridged_normals_are_independent_and_standard():
    normals = bridged_normals(backends.select("numba", "float64"), 0, 1024).reshape(-1, 32 * 1024)
    errors = (normals @ normals.T / normals.shape[1] - np.eye(len(normals))) / np.sqrt(1 + np.eye(len(normals)))
    assert np.abs(errors).max() < 5 / normals.shape[1] ** 0.5  # standard errors, over some 20,000 pairs
    assert min(stats.kstest(row, "norm").pvalue for row in normals[::20]) > 1e-4


def test_they_depend_on_neither_the_batch_nor_the_backend(fast_backend):
    whole = bridged_normals(backends.select("numpy", "float64"), 0, 48)
    parts = [bridged_normals(backends.select(fast_backend, "float64"), *span) for span in ((0, 16), (16, 32))]
    np.testing.assert_allclose(np.concatenate(parts, axis=2), whole, atol=1e-9)


@pytest.mark.parametrize("fixings", [60, 64, 65, 128, 129, 250, 1000, 5000])
def test_sobol_points_have_no_cliff(fixings):
    """On a geometric mean, whose call has a closed form. Pseudo-random paths would have an error of 0.13."""
    times = np.arange(1, fixings + 1) / fixings
    events = [
        {"dates": times.tolist(), "do": f"total += log(S[0] / 100) / {fixings}"},
        {"dates": [1], "do": "pay(100 * max(exp(total) - 1, 0))"},
    ]
    result = gp.price(gp.Script(events=events, state={"total": 0}), ONE, train=2, paths=8192, sampling="sobol", seed=1)
    mean, variance = (0.05 - 0.3**2 / 2) * times.mean(), 0.3**2 * (fixings + 1) * (2 * fixings + 1) / (6 * fixings**2)
    score = mean / variance**0.5
    call = np.exp(mean + variance / 2) * stats.norm.cdf(score + variance**0.5) - stats.norm.cdf(score)
    assert abs(result.price - 100 * np.exp(-0.05) * call) < 4 * result.std_error and result.std_error < 0.13 / 5


def test_memory_does_not_grow_with_the_monitoring_times():
    """Past the tables, which have a few numbers for each time."""
    backend = backends.select("numba")
    backend.threads = 1

    def peak(fixings):
        settings = {"train": 5000, "paths": 8192, "sampling": "sobol", "seed": 1, "backend": backend}
        return peak_bytes(lambda: gp.price(asian(fixings, [0.5, 1]), TWO, **settings))

    assert peak(2000) < peak(100) + 2000 * 1000


@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_autocall_learns_no_control_at_the_default_accuracy(seed):
    dice = np.random.default_rng(seed)
    model = market([100] * 3, dice.uniform(0.15, 0.35, 3), correlation=dice.uniform(0.2, 0.7))
    terms = {"coupon": dice.uniform(0.04, 0.1), "barrier": dice.uniform(0.6, 0.75), "monitoring": 252}
    result = gp.price(gp.Note(maturity=1, dates=4, autocall=1, **terms), model, seed=1)
    assert result.converged and result.control == "none"


@pytest.mark.integration
@pytest.mark.parametrize("seed", range(6))
def test_a_drawn_callable_note_costs_little_more_than_under_the_cheaper_control(seed, monkeypatch):
    """In the work by which runs are planned. A run that learns late has spent some on training before."""
    dice, budgets = np.random.default_rng(seed), []
    model = market([100] * 2, dice.uniform(0.15, 0.35, 2), correlation=dice.uniform(0.2, 0.7))
    terms = {"coupon": dice.uniform(0.04, 0.1), "barrier": dice.uniform(0.6, 0.75), "monitoring": 52}
    note = gp.Note(maturity=2, dates=8, callable=True, **terms)
    spend = Budget.spend
    monkeypatch.setattr(Budget, "spend", lambda self, cost, work: (budgets.append(work), spend(self, cost, work)))

    def work(control):
        budgets.clear()
        assert gp.price(note, model, seed=1, control=control).converged
        return sum(budgets)

    assert work("auto") < 4 * work("learned")
