"""Small inputs that other early-exercise pricers get wrong. The values are exact or from a fine grid."""

import gc
import tracemalloc

import numpy as np
import pytest

import gpu_pricer as gp

from .contracts import market
from .helpers import METHODS, PAPER, assert_lower_bound

QUARTERS = [0.25, 0.5, 0.75, 1]
every_method = pytest.mark.parametrize("method", METHODS)


def price(method, option, model, **settings):
    return gp.price(
        option, model, method=method, train=20_000 if method == "regression" else 2000, paths=40_000, seed=1, **settings
    )


VALUES = {
    "put": (gp.Bermudan(gp.Put(40), 1, 4), market(36, 0.2, 0.06), 4.3616),
    "below intrinsic": (gp.Bermudan(gp.Put(40), dates=QUARTERS), market(20, 0.2, 0.06), 19.4045),
    "zero rate": (gp.Bermudan(gp.Put(100), 1, 12), market(100, 0.03, 0), 1.19678),
    "negative rate": (gp.Bermudan(gp.Put(100), 1, 12), market(100, 0.2, -0.01), 8.51808),
    "long put": (gp.Bermudan(gp.Put(290), 5, 50), market(322, 0.25, 0.01), 46.287),
    "long call": (gp.Bermudan(gp.Call(290), 5, 50), market(322, 0.25, 0.01), 91.3118),
    "far out of the money": (gp.Bermudan(gp.Put(50), 1, 12), market(100, 0.2), 0.00034),
    "correlation 1": (gp.Bermudan(gp.MaxCall(100), 3, 9), market([100, 100], 0.2, 0.05, 0.1, 1), 7.9638),
}
EXACT = {
    "exercise now": (gp.Bermudan(gp.Put(40), 1, 4), market(20, 0.2, 0.06), 20),
    "call under a negative rate": (gp.Bermudan(gp.Call(80), 3, 12), market(100, 0.03, -0.05), 20),
    "no vol": (gp.Bermudan(gp.Put(100), 1, 4), market(90, 0), 10),
    "no vol, no exercise now": (
        gp.Bermudan(gp.Put(100), dates=QUARTERS),
        market(90, 0),
        pytest.approx(8.75778, abs=1e-5),
    ),
    "no vol in a basket": (
        gp.Bermudan(gp.BasketPut(100), dates=QUARTERS),
        market([80, 100], 0),
        pytest.approx(8.75778, abs=1e-5),
    ),
    "no vol in a max": (
        gp.Bermudan(gp.MaxPut(100), dates=QUARTERS),
        market([80, 90], 0),
        pytest.approx(8.75778, abs=1e-5),
    ),
    "one date": (gp.Bermudan(gp.MaxCall(100), dates=[3]), PAPER[1], pytest.approx(23.051618, abs=1e-6)),
}


@every_method
@pytest.mark.parametrize("case", VALUES)
def test_values(case, method):
    option, model, truth = VALUES[case]
    assert_lower_bound(price(method, option, model), truth, 0.002 * truth)


@pytest.mark.parametrize("case", VALUES)
def test_values_by_the_default_call(case):
    option, model, truth = VALUES[case]
    result = gp.price(option, model, seed=1)
    assert result.converged and abs(result.price - truth) < 3 * result.eps


@pytest.mark.parametrize("method", [*METHODS, "default"])
@pytest.mark.parametrize("case", EXACT)
def test_exact_values(case, method):
    option, model, truth = EXACT[case]
    result = gp.price(option, model, seed=1, upper_bound=True) if method == "default" else price(method, option, model)
    assert (result.price, result.std_error, result.converged) == (truth, 0, True)
    assert result.bracket is None or result.bracket == (truth, truth)


@pytest.mark.parametrize("method", ["local", "regression"])
@pytest.mark.parametrize("steps", [32, 128])
def test_finer_steps_add_no_exercise_dates(method, steps):
    model = gp.Diffusion(spot=36, rate=0.06, drift=lambda t, x: 0.06 * x, diffusion=lambda t, x: 0.2 * x, steps=steps)
    assert_lower_bound(
        price(method, VALUES["put"][0], model, sampling="sobol"), 4.3616 + 0.4 / steps, 0.03 + 0.4 / steps
    )


@every_method
@pytest.mark.parametrize("case", ["zero rate", "negative rate", "long call"])
def test_never_below_the_european_value(case, method):
    assert price(method, *VALUES[case][:2]).price >= gp.european(*VALUES[case][:2])


@every_method
@pytest.mark.parametrize("outer_control", [True, False])
def test_when_no_path_pays_the_result_says_so(method, outer_control):
    result = price(method, gp.Bermudan(gp.Put(20), 1, 12), market(100, 0.2), outer_control=outer_control)
    assert result.price < 1e-9 < result.std_error
    assert "no path" in result.notes[0]


@every_method
def test_a_hundred_assets(method):
    """At this size the mesh and the boxcar see no neighbours, so they fall back to about the European rule."""
    option, model = gp.Bermudan(gp.MaxCall(100), 3, 9), market([100] * 100, 0.2, dividend=0.1)
    result = gp.price(option, model, method=method, train=5000 if method == "regression" else 300, paths=10_000, seed=1)
    assert_lower_bound(result, 83.775, 0.05 if method == "regression" else 83.775 - gp.european(option, model))


@every_method
@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_the_price_scales_in_float32(method, scale):
    def at(factor):
        return price(method, gp.Bermudan(gp.MaxCall(100 * factor), 3, 3), market([100 * factor] * 5, 0.2, dividend=0.1))

    assert at(scale).price / scale == pytest.approx(at(1).price, rel=1e-5)


def test_an_impossible_correlation_is_refused_with_its_eigenvalue():
    for value in (-0.5, np.where(np.eye(5), 1, -0.5)):
        with pytest.raises(gp.InputError, match=r"not positive semi-definite.*eigenvalue is -1\b"):
            market([100] * 5, 0.2, correlation=value)


def test_percentages_typed_as_numbers_are_questioned():
    with pytest.warns(gp.InputWarning) as caught:
        model = market(100, 20, 5)
    assert "did you mean 0.20" in str(caught[0].message) and "did you mean 0.05" in str(caught[1].message)
    with pytest.raises(gp.InputError, match=r"did you mean 0\.20"):
        gp.price(VALUES["put"][0], model)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: market(float("nan"), 0.2), "spot.*nan"),
        (lambda: market([100, -5], 0.2), r"spot\[1\].*-5"),
        (lambda: market(100, -0.2), "vol.*-0.2"),
        (lambda: market(100, 0.2, float("inf")), "rate.*inf"),
        (lambda: market(100, True), "vol.*True"),
        (lambda: market([], 0.2), "spot has 0"),
        (lambda: market([100] * 3, [0.2, 0.3]), "vol has 2 entries for 3"),
        (lambda: market([1, 1], 0.2, correlation=[[1, 0.5], [0.4, 1]]), r"symmetric.*\[0\]\[1\]"),
        (lambda: market([1, 1], 0.2, correlation=[[0.9, 0], [0, 1]]), "diagonal.*0.9"),
        (lambda: market([1, 1], 0.2, correlation=[[1, np.nan], [np.nan, 1]]), r"correlation\[0\]\[1\].*nan"),
        (lambda: market([1, 1], 0.2, correlation=[1, 0]), "2 x 2 matrix"),
        (lambda: gp.BlackScholes(spot=1, assets=10**12, rate=0, vol=0.2), "assets.*limit"),
        (lambda: gp.Put(-1), "strike.*-1"),
        (lambda: gp.GeometricPut(1, [1, 1]), "weights.*sum to 1"),
        (lambda: gp.Bermudan(gp.Put(1), dates=[0.5, 0.25]), "dates.*0.25 follows 0.5"),
        (lambda: gp.Bermudan(gp.Put(1), dates=[0.5, 0.5]), "dates.*0.5 is repeated"),
        (lambda: gp.Bermudan(gp.Put(1), 2, [0.5, 1]), "maturity is 2"),
        (lambda: gp.Bermudan(gp.Put(1), 1, 10**12), "dates.*limit"),
        (lambda: gp.Bermudan(gp.Put(1), 1, range(10**12)), "dates.*limit"),
        (lambda: gp.Bermudan(gp.Put, 1, 2), "payoff"),
        (lambda: gp.price(gp.Bermudan(gp.Put(1), 1, 2), PAPER[1]), "payoff 'put'.*spot has 5"),
        (lambda: gp.price(gp.Bermudan(gp.BasketPut(1, [0.5, 0.5]), 1, 2), PAPER[1]), "weights has 2 entries for 5"),
        (lambda: gp.price(*PAPER[::-1]), "option must be"),
    ],
)
def test_errors_name_the_field_and_the_value(build, message):
    with pytest.raises(gp.InputError, match=message):
        build()


def test_training_and_testing_paths_differ_under_one_seed():
    policy = gp.train(*PAPER, train=1000, seed=5)
    training, testing = policy.training_paths()[1].ravel(), policy.testing_paths(1000, seed=5)[1].ravel()
    assert abs(np.corrcoef(training, testing)[0, 1]) < 4 / len(training) ** 0.5


@pytest.mark.slow
def test_a_thousand_pricings_leave_memory_flat():
    def run(first, last):
        for index in range(first, last):
            gp.price(
                gp.Bermudan(gp.Put(30 + index / 50), 1, 2),
                market(36, 0.2),
                method=METHODS[index % 3],
                train=16,
                paths=64,
                seed=index,
            )
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    run(0, 50)
    tracemalloc.start()
    growth = -run(50, 150) + run(150, 1000)
    tracemalloc.stop()
    assert growth < 100_000
