"""What a user gets who will not wait, and work that is spared where exercise is ruled out or certain."""

from dataclasses import replace

import pytest

import gpu_pricer as gp
from gpu_pricer.contracts.useful_dates import useful_dates
from gpu_pricer.effort import budget
from gpu_pricer.effort.progress import Progress
from gpu_pricer.pricing import price as pricing

from .contracts import market
from .helpers import PAPER, PAPER_PRICE, assert_near


@pytest.fixture
def clock(monkeypatch):
    """It moves on by a second each time that it is read."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(budget, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks))}))


@pytest.mark.parametrize("max_seconds", [1, 20, 40])
@pytest.mark.parametrize("settings", [{"eps": 1e-4}, {"train": 3000, "paths": 10**10}], ids=["adaptive", "fixed"])
def test_max_seconds_ends_a_run_with_its_best_estimate(clock, max_seconds, settings):
    with pytest.warns(gp.AccuracyWarning, match="max_seconds"):
        result = gp.price(*PAPER, max_seconds=max_seconds, seed=1, **settings)
    assert not result.converged and -4 * result.std_error - 0.05 < result.price - PAPER_PRICE < 4 * result.std_error


def test_max_seconds_that_is_not_reached_changes_nothing():
    assert gp.price(*PAPER, max_seconds=1e6, seed=1).price == gp.price(*PAPER, seed=1).price


@pytest.mark.parametrize("value", [0, -1, "soon", float("nan")])
def test_a_bad_max_seconds_is_named(value):
    with pytest.raises(gp.InputError, match="max_seconds"):
        gp.price(*PAPER, max_seconds=value)


def test_an_interrupt_carries_the_estimate_that_the_progress_line_shows(monkeypatch):
    shown, stage = [], Progress.stage

    def interrupting(bar, label, work):
        if label == "duality gap" and not shown:
            shown.append(bar.estimate())
            raise KeyboardInterrupt
        stage(bar, label, work)

    monkeypatch.setattr(Progress, "stage", interrupting)
    with pytest.raises(KeyboardInterrupt, match="so far") as caught:
        gp.price(*PAPER, eps=0.002, seed=1)
    result = caught.value.result
    assert not result.converged and "interrupted" in result.reason and shown[0] in str(result)
    assert -4 * result.std_error - 0.05 < result.price - PAPER_PRICE < 4 * result.std_error


def test_a_slow_run_names_the_grid_if_that_could_take_it(monkeypatch):
    def has_the_hint(contract, **settings):
        return pricing.GRID_HINT in gp.price(*contract, seed=1, **settings).notes

    assert not has_the_hint(gp.example("put"))
    monkeypatch.setattr(pricing, "SLOW", 0)
    assert has_the_hint(gp.example("put")) and not has_the_hint(PAPER)
    assert not has_the_hint(gp.example("put"), method="regression")


WITH_CASH = replace(market(100, 0.3, 0.05, 0), discrete_dividends=[gp.Dividend(0.4, cash=4)])


@pytest.mark.parametrize(
    ("option", "model", "expected"),
    [
        (gp.American(gp.Call(90), 1), market(100, 0.3, 0.05, 0), [0, 1]),
        (gp.American(gp.Call(90), 1), WITH_CASH, [0, 0.4, 1]),
        (gp.Bermudan(gp.Call(90), 1, 4), WITH_CASH, [0, 0.25, 1]),
        (gp.American(gp.Put(110), 1), market(100, 0.3, -0.01, 0.02), [0, 1]),
        (gp.American(gp.Call(90), 1), market(100, 0.3, 0.05, 0.01), None),
        (gp.American(gp.Call(90), 1), market(100, 0.3, -0.01, 0), None),
        (gp.Bermudan(gp.MinCall(90), 1, 4), market([100, 100], 0.3, 0.05, 0), None),
    ],
)
def test_only_dates_on_which_exercise_can_pay_are_kept(option, model, expected):
    found = useful_dates(option.terms(model), model)
    assert (None if found is None else found.tolist()) == expected
    assert_near(gp.price(option, model, seed=1), gp.price(option, model, method="grid").price)


def test_exercise_today_that_is_clearly_best_takes_no_more_work_at_a_finer_eps():
    option, model = gp.Bermudan(gp.Put(100), 1, 12), market(60, 0.2, 0.06, 0)
    coarse, fine = (gp.price(option, model, eps=eps, seed=1) for eps in (1e-2, 1e-5))
    assert (fine.price, fine.std_error, fine.converged) == (40, 0, True) and fine.cost < 2 * coarse.cost


@pytest.mark.integration
def test_rho_counts_the_exercise_that_a_higher_rate_would_bring():
    option, model = gp.American(gp.Put(130), 4), market(100, 0.5, 0, 0)
    found = gp.price(option, model, greeks=True, seed=1).greeks
    up, down = (gp.price(option, model.shifted(rate=each), method="grid", eps=1e-4).price for each in (0.004, -0.004))
    assert abs(found.rho - (up - down) / 0.008) < found.rho_std_error  # which is mostly the doubt of that difference
