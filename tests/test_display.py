"""Text, HTML, pandas, progress and plots."""

import _thread
import sys
import threading

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.common.display import with_error
from gpu_pricer.effort import progress

from .contracts import market
from .helpers import DATA, PAPER


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (25.27812, 0.00634, "25.2781 +/- 0.0063"),
        (25278120.0, 6340.0, "25278100 +/- 6300"),
        (0.002527812, 6.34e-7, "0.00252781 +/- 0.00000063"),
        (-1e-9, 0.02, "0.000 +/- 0.020"),
        (20.0, 0.0, "20 +/- 0"),
    ],
)
def test_digits_match_the_error(value, error, text):
    assert with_error(value, error) == text


def test_a_result_shows_as_text_html_and_pandas():
    result = gp.price(*PAPER, train=[50, 200], paths=[2000, 500], seed=1, upper_bound=True, greeks=True)
    shown = with_error(result.price, result.std_error)
    assert shown in repr(result) and "95% bracket" in repr(result) and "delta" in repr(result)
    assert shown.replace("+/-", "&plusmn;") in result._repr_html_()
    assert result.to_pandas()["mean"].sum() == pytest.approx(result.price)
    assert gp.report(DATA / "sweep-v1.sqlite").to_pandas()["reps"].tolist() == [2] * 4


def test_a_users_text_is_escaped():
    def payoff(prices):
        return prices[:, 0] - 100

    payoff.__name__ = "<script>\x1b[2J"
    policy = gp.train(gp.Bermudan(payoff, 1, 2), PAPER[1], train=50)
    assert "&lt;script&gt;" in policy._repr_html_() and "<script>" not in policy._repr_html_()
    assert "\x1b" not in repr(policy)


@pytest.mark.parametrize("terminal", [False, True])
def test_the_bar_shows_on_a_terminal_and_not_in_a_pipe(capsys, monkeypatch, terminal):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    gp.price(*PAPER, eps=0.1, seed=1)
    out, err = capsys.readouterr()
    assert out == "" and ("%|" in err) == terminal


@pytest.mark.integration
def test_the_bar_shows_in_a_notebook_and_leaves_nothing_behind():
    import nbclient
    from nbformat import v4

    class Watcher(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *arguments)

    code = "import gpu_pricer as gp\ngp.effort.progress.DELAY = 0\n_ = gp.price(*gp.example(), eps=0.1, seed=1)"
    shown, notebook = [], v4.new_notebook(cells=[v4.new_code_cell(code)])
    Watcher(notebook).execute()
    assert any("%|" in line for line in shown)
    assert [output.get("data") for output in notebook.cells[0].outputs] == [{"text/plain": ""}]


def test_an_interrupt_leaves_the_library_usable():
    settings = {"method": "mesh", "train": 500, "seed": 1}
    expected = gp.price(*PAPER, paths=50_000, **settings).price
    # Python drops an interrupt that lands in a weak reference's callback, so a later one stands by.
    presses = [threading.Timer(seconds, _thread.interrupt_main) for seconds in (0.3, 10)]
    for press in presses:
        press.start()
    with pytest.raises(KeyboardInterrupt):
        gp.price(*PAPER, paths=10**11, max_seconds=60, **settings)
    presses[-1].cancel()
    assert gp.price(*PAPER, paths=50_000, **settings).price == expected


def labelled(ax):
    return "(" in ax.get_xlabel() + ax.get_ylabel() and ax.get_xlabel() and ax.get_ylabel() and ax.get_title()


def test_the_boundary_plot_shows_the_policys_boundary(ax):
    policy = gp.train(gp.Bermudan(gp.Put(40), 1, 4), market(36, 0.2, 0.06), seed=1)
    assert gp.plots.exercise_boundary(policy, ax=ax) is ax and labelled(ax)
    times, prices = ax.lines[0].get_data()
    assert (
        times.tolist() == [0.25, 0.5, 0.75, 1]
        and (np.diff(prices) > 0).all()
        and prices[-1] == pytest.approx(40, abs=0.05)
    )


def test_the_region_plot_shades_where_the_policy_exercises(ax):
    gp.plots.exercise_region(gp.train(*PAPER, train=20_000, seed=1), 1, ax=ax)
    (region,) = ax.collections[0].get_paths()
    assert labelled(ax) and region.contains_point((155, 70)) and not region.contains_point((90, 90))


@pytest.mark.parametrize(("method", "time"), [("mesh", 2), ("local", 1)])
def test_the_weights_plot_marks_the_nodes_that_count(ax, method, time):
    gp.plots.weights(gp.train(*gp.example(), method=method, train=300, seed=1), 1, ax=ax)
    assert labelled(ax) and {bar[0, 0] for bar in ax.collections[0].get_segments()} == {time}


def test_the_stopping_times_plot_adds_up(ax):
    policy = gp.train(*PAPER, train=2000, seed=1)
    gp.plots.stopping_times(policy, paths=1000, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(
        100 * np.isfinite(policy.stopping_times(1000, seed=0)).mean()
    )


def test_the_levels_plot_shows_the_variances(ax):
    result = gp.price(*PAPER, method="mesh", train=[10, 40, 160], paths=[100, 5000, 5000], seed=1)
    gp.plots.levels(result, "variance", ax=ax)
    assert labelled(ax) and ax.lines[0].get_ydata().tolist() == [level.variance for level in result.levels[1:]]


@pytest.mark.parametrize(
    "draw", [gp.plots.sweep_rmse, gp.plots.sweep_cost, gp.plots.sweep_gain, gp.plots.sweep_seconds]
)
def test_sweep_plots_make_their_own_axes(ax, draw):
    drawn = draw(gp.report(DATA / "sweep-v1.sqlite"))
    assert drawn is not ax and labelled(drawn) and drawn.get_legend() and drawn.lines
