"""The views of `gp.explore`, driven from Python."""

import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_pricer as gp
from gpu_pricer import plots
from gpu_pricer.common import checks
from gpu_pricer.exploring.worker import Worker

from .contracts import market
from .drawn_contracts import FAMILIES, build, draw
from .helpers import PAPER, PAPER_PRICE, assert_near, python, wait_for
from .smile_cases import SMALL

PUT, MODEL = gp.Bermudan(gp.Put(100), 1, 4), market(100, 0.25)
NOTE = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%")
TWO = market([100, 90], 0.2, correlation=0.3)


@pytest.fixture
def explore():
    """`gp.explore`, whose views end with the test."""
    views = []

    def opened(*contract, **settings):
        views.append(gp.explore(*contract, seed=1, **settings))
        return views[-1]

    yield opened
    for view in views:
        view.close()
        view.wait()


def move(view, **values):
    for name, value in values.items():
        view.sliders[name.replace("_", " ") if name not in view.sliders else name].value = value
    return view


def shows_a_picture(view):
    return all(each.layout.display is None and bytes(each.value[1:4]) == b"PNG" for each in view._pictures)


def test_a_rough_answer_sharpens_to_the_true_price(explore):
    view = explore(*PAPER).wait()
    results = []
    view._answer.observe(lambda _: results.append(view._answer.value), "value")
    move(move(view, strike=110).wait(), strike=100).wait()
    errors = [float(text.split("+/- ")[1].partition("<")[0]) for text in results[-3:]]
    assert errors[0] > errors[-1] and view.result.eps < 3e-4 * PAPER_PRICE
    assert_near(view.result, PAPER_PRICE)
    assert shows_a_picture(view)


def test_the_present_contract_goes_back_into_python(explore):
    view = explore(gp.Bermudan(gp.MaxCall(100), "1Y", 4), TWO, eps=0.05)
    assert (view.option.maturity, view.model) == (gp.Bermudan(gp.MaxCall(100), "1Y", 4).maturity, TWO)
    move(view, strike=95, maturity=2, spot_2=80, vol_1=0.35, rate=0.01, correlation=-0.5).wait()
    assert view.option == gp.Bermudan(gp.MaxCall(95), 2, 4)
    assert view.model == replace(TWO, spot=[100, 80], vol=[0.35, 0.2], rate=0.01, correlation=-0.5)
    assert view.result.price == gp.price(view.option, view.model, eps=0.05, seed=1).price


def test_many_assets_move_together_and_curves_and_surfaces_in_parallel(explore):
    correlation = 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    rate = gp.Curve(times=[1, 2], zero=[0.02, 0.03])
    model = gp.LocalVol(spot=[80, 100, 100, 120], rate=rate, vol=[SMALL, 0.2, 0.2, 0.3], correlation=correlation)
    view = explore(gp.European(gp.MaxCall(100), 1), model)
    mean = view.sliders["correlation"].value
    moved = move(view, spot=110, vol_shift=0.02, rate_shift=0.01, correlation=mean + 0.1).model
    assert moved.spot == (88, 110, 110, 132) and moved.vol[1:] == (0.22, 0.22, 0.32)
    assert moved.vol[0].grid("implied") == pytest.approx(model.vol[0].grid("implied") + 0.02)
    assert moved.rate.values == pytest.approx([0.03, 0.04])
    assert moved.correlations == pytest.approx(correlation + 0.1 * (1 - np.eye(4)))


def test_a_notes_fixings_stay_put(explore):
    view = explore(NOTE, MODEL, eps=0.1)
    before = view.wait().result.price
    assert move(view, spot=75).wait().result.price < before - 10 and view.option.fixings == (100,)


def test_a_bad_value_shows_its_message_in_place_of_the_answer(explore):
    view = move(explore(*PAPER, eps=0.1).wait(), correlation=-0.9).wait()
    assert "error: correlation" in view._message.value
    assert view.result is None and not view._answer.value and not shows_a_picture(view)
    with pytest.raises(gp.InputError, match="correlation"):
        _ = view.model
    assert move(view, correlation=0.1).wait().result and not view._message.value and shows_a_picture(view)


def test_a_doubt_is_shown_in_place_and_not_given_as_a_warning(explore, recwarn):
    view = move(explore(replace(NOTE, autocall=1.0), MODEL, eps=0.2), autocall=0.6).wait()
    assert "warning: autocall is 60%" in view._message.value and view.result and not recwarn


def test_users_text_stays_text(explore):
    def payoff(prices):
        if prices.mean() > 130:
            raise ValueError("<script>")
        return np.maximum(prices[:, 0] - 100, 0)

    view = move(explore(gp.Bermudan(payoff, 1, 2), replace(TWO, names=["<b>", "$x^$"]), eps=1), **{"spot <b>": 150})
    assert not view.sliders["spot <b>"].description_allow_html
    assert "&lt;script&gt;" in move(view, **{"spot $x^$": 135}).wait()._message.value


def test_a_parameter_may_be_called_as_a_number_of_the_market_is(explore):
    script = gp.Script(parameters={"rate": 2}, events=[{"dates": [1], "do": "pay(rate)"}])
    view = move(explore(script, MODEL), parameter_rate=3, rate=0).wait()
    assert view.result.price == pytest.approx(3)


def test_a_move_cancels_the_run_under_way(explore):
    view = explore(*gp.example("max-call-2"), eps=1e-4)  # which would take all of its minute
    wait_for(lambda: view.result)
    first = view._worker._thread
    statuses = []
    view._status.observe(lambda change: statuses.append(change.new), "value")
    move(view, strike=90)
    first.join()
    wait_for(lambda: view.result)
    assert view.result.contract != gp.price(*gp.example("max-call-2"), eps=1, seed=1).contract
    assert not any("eps" in status or "missed" in status for status in statuses)


def test_of_many_jobs_only_the_last_runs_to_its_end():
    worker, gate, done = Worker(), threading.Event(), []
    for job in range(20):
        worker.start(lambda job=job: (gate.wait(), gp.price(PUT, MODEL, eps=0.1, seed=1), done.append(job)))
    gate.set()
    worker.wait()
    assert done == [19]


def test_the_date_draws_anew_and_keeps_the_price(explore):
    view = explore(*gp.example("max-call-2"), eps=0.1).wait()
    result, picture = view.result, bytes(view._pictures[0].value)
    assert move(view, date=2).wait().result is result and bytes(view._pictures[0].value) != picture


@pytest.mark.parametrize(
    ("contract", "plot"),
    [
        ((PUT, MODEL), "exercise_boundary"),
        ((gp.Bermudan(gp.AsianCall(100), 1, 4), MODEL), "exercise_region"),
        ((replace(NOTE, callable=True), MODEL), "life"),
        ((NOTE, MODEL), "cash_flows"),
        ((gp.European(gp.Put(100), 1), MODEL), "changes"),
    ],
)
def test_the_picture_suits_the_contract(explore, monkeypatch, contract, plot):
    drawn = []
    monkeypatch.setattr(plots, plot, lambda *_, **__: drawn.append(plot))
    assert explore(*contract, eps=0.3).wait().result.converged and drawn


@pytest.mark.integration
@pytest.mark.parametrize("family", FAMILIES)
def test_every_slider_of_a_drawn_contract_moves(explore, family):
    with checks.without_doubts():
        option, model = build(draw(family, 0))
    view = explore(option, model, eps=max(model.spot) / 50)
    for slider in view.sliders.values():
        slider.value += slider.step
    view.wait()
    assert view.result and shows_a_picture(view), view._message.value


def test_the_papers_view_shows_a_bias_that_falls_with_k(explore):
    view = move(explore(*PAPER, view="paper"), k=16).wait()
    assert shows_a_picture(view) and f"bias {view.biases[16][0]:.4f}" in view._answer.value
    value = gp.train(*PAPER, method="mesh", train=16, seed=1).value(2_000_000, seed=2)
    assert abs(view.biases[16][0] - (PAPER_PRICE - value.price)) < 4 * np.hypot(view.biases[16][1], value.std_error)
    assert view.biases[16][0] > 2 * view.biases[256][0] > 4 * view.biases[4096][0]


@pytest.mark.parametrize(
    ("contract", "settings", "message"),
    [
        ((PUT, MODEL), {"view": "papr"}, "did you mean"),
        ((PUT, MODEL), {"view": "paper", "eps": 0.1}, "eps has no part"),
        ((PUT, MODEL), {"eps": -1}, "eps"),
        ((NOTE, MODEL), {"view": "paper"}, "depends on the path"),
        ((gp.European(gp.Put(100), 1), MODEL), {"view": "paper"}, "several dates"),
        ((MODEL, PUT), {}, "option"),
    ],
)
def test_bad_arguments_are_named(contract, settings, message):
    with pytest.raises(gp.InputError, match=message):
        gp.explore(*contract, **settings)


def test_without_ipywidgets_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(gp.BackendUnavailableError, match=r"ipywidgets is not installed.*\[notebook\]"):
        gp.explore(PUT, MODEL)


def test_doubts_that_a_view_holds_back_spare_other_threads():
    inside, ended = threading.Event(), threading.Event()

    def hold_back():
        with checks.without_doubts():
            inside.set()
            ended.wait()

    threading.Thread(target=hold_back, daemon=True).start()
    inside.wait()
    with warnings.catch_warnings(record=True) as caught:
        market(100, 20)
    ended.set()
    assert "did you mean 0.20" in str(caught[0].message)


@pytest.mark.integration
def test_python_ends_cleanly_while_a_view_works():
    assert python("import gpu_pricer as gp, time; gp.explore(*gp.example(), eps=1e-4); time.sleep(3)", timeout=50) == ""


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_legends_keep_to_the_width_of_their_plots(layout):
    policy = gp.train(*gp.example("max-call-2"), method="mesh", train=50, seed=1)
    smile = gp.LocalVol(spot=100, rate=0.03, vol=SMALL)
    figure = Figure(figsize=(13, 4), layout=layout)
    row = figure.subplots(1, 4)
    plots.weights(policy, 3, ax=row[0])
    plots.smiles(smile, ax=row[1])
    plots.exercise_region(policy, 3, ax=row[2])
    plots.cash_flows(gp.cash_flows(NOTE, MODEL, paths=100, seed=1), ax=row[3])
    figure.draw_without_rendering()
    for ax in row:
        legend = ax.get_legend().get_window_extent()
        assert not any(other.bbox.x0 < legend.x1 and legend.x0 < other.bbox.x1 for other in row if other is not ax)
