"""The market as users have it: dates, curves, dividends and labels."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.methods.fused import is_known_to_the_kernels
from gpu_pricer.problems.problem import Problem

from . import oracles
from .contracts import SECTORS, as_function, market
from .market_cases import MARKETS

TODAY = datetime.date(2027, 1, 4)
DATED = gp.BlackScholes(spot=95, rate=0.05, vol=0.2, valuation_date=TODAY)
RISING, FALLING = gp.Curve([0.3, 0.8], forward=[0.15, 0.4]), gp.Curve([0.45, 2], implied=[0.35, 0.25])
CURVED = gp.BlackScholes(
    spot=[100, 95],
    rate=gp.Curve([0.5, 1], zero=[0.02, 0.06]),
    dividend=[gp.Curve([0.4, 1], discount=[0.98, 0.93]), 0.03],
    vol=[RISING, FALLING],
    correlation=0.4,
    discrete_dividends=[{"time": 0.5, "fraction": 0.04, "asset": 1}],
)
CASH = [{"time": 0.25, "cash": 3}, {"time": 0.6, "cash": 2, "asset": 0}]


def maturity(time, model=DATED):
    return gp.Bermudan(gp.Put(100), time, 4).terms(model).maturity


@pytest.mark.parametrize("name", [name for name in MARKETS if "seven" not in name])
def test_known_values_by_regression(name):
    option, model, value = MARKETS[name]
    result = gp.price(option, model, seed=1)
    assert result.converged and abs(result.price - value) < 4 * result.std_error + result.eps


@pytest.mark.parametrize(
    "time",
    [
        datetime.date(2027, 4, 4),
        datetime.datetime(2027, 4, 4, 17, 30),
        np.datetime64("2027-04-04T09:00"),
        pd.Timestamp("2027-04-04", tz="UTC"),
        "2027-04-04",
        datetime.timedelta(90),
        np.timedelta64(90, "D"),
        pd.Timedelta(days=90),
        pd.DateOffset(months=3),
        "3M",
        "3 months",
        "12w6d",
        np.array(90 / 365),
    ],
    ids=repr,
)
def test_every_kind_of_time(time):
    assert maturity(time) == 90 / 365


def test_tenors_and_day_counts():
    assert [maturity(tenor, market(100, 0.2)) for tenor in ("6M", "1Y6M", "73D")] == [0.5, 1.5, 0.2]
    assert maturity("1M", replace(DATED, valuation_date="2027-01-31")) == 28 / 365
    assert maturity("2027-07-31", replace(DATED, day_count="ACT/360")) == 208 / 360
    assert maturity("2027-07-31", replace(DATED, day_count="30/360")) == 207 / 360


def test_past_dates_are_dropped_and_the_last_day_pays_the_payoff():
    option = gp.Bermudan(gp.Put(100), dates=pd.date_range("2026-11-04", periods=5, freq=pd.DateOffset(months=1)))
    assert option.terms(DATED).exercise_times.tolist() == [0, 31 / 365, 59 / 365]
    result = gp.price(option, replace(DATED, valuation_date="2027-03-04"), greeks=True, upper_bound=True)
    assert (result.price, result.std_error, result.greeks.delta, result.bracket) == (5, 0, [-1], (5, 5))
    with pytest.raises(gp.InputError, match="2027-03-04, before the valuation_date"):
        gp.price(option, replace(DATED, valuation_date="2027-03-05"))


def test_the_kinds_of_curve_say_the_same():
    times, forwards = np.array([0.5, 1.25, 2]), np.array([0.3, 0.2, 0.25])
    integral = np.cumsum(forwards / 5 * np.diff(times, prepend=0))
    implied = np.sqrt(np.cumsum(forwards**2 * np.diff(times, prepend=0)) / times)
    variance = implied[-1] ** 2 * 2 + 0.25**2  # the last forward value goes on
    expected = oracles.black_scholes(-1, 100, 100, (integral[-1] + 0.05) / 3, 0, (variance / 3) ** 0.5, 3)
    for rate in ({"forward": forwards / 5}, {"zero": integral / times}, {"discount": np.exp(-integral)}):
        for vol in ({"forward": forwards}, {"implied": implied}):
            model = market(100, gp.Curve(times, **vol), gp.Curve(times, **rate))
            assert gp.european(gp.Bermudan(gp.Put(100), 3, 6), model) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("payoff", "changes"),
    [
        (gp.MaxCall(100), {}),
        (gp.MinPut(100), {"correlation": -0.5, "vol": RISING}),
        (gp.BasketPut(100), {}),
        (gp.GeometricCall(95), {}),
        (gp.SpreadCall(0), {"correlation": 1}),
        (gp.BasketPut(100), {"discrete_dividends": CASH}),
    ],
    ids=str,
)
def test_paths_and_the_grid_agree_on_two_assets(payoff, changes):
    option, model = gp.Bermudan(payoff, 1, 4), replace(CURVED, **changes)
    expected = gp.price(option, model, method="grid", eps=0.002).price
    for each in (option, as_function(option)):
        result = gp.price(each, model, eps=0.02, seed=1)
        assert result.converged and abs(result.price - expected) < 4 * result.std_error + result.eps


@pytest.mark.parametrize("method", ["regression", "local"])
@pytest.mark.parametrize("payoff", [gp.MaxCall(100), gp.BasketPut(100)], ids=str)
def test_curves_keep_the_fused_kernels(fast_backend, payoff, method):
    option, settings = gp.Bermudan(payoff, 1, 4), {"train": 300, "paths": 2000, "seed": 1, "dtype": "float64"}
    assert is_known_to_the_kernels(Problem(option, CURVED, backends.select("numpy")))
    fused, plain = (
        gp.price(option, CURVED, method=method, backend=each, **settings) for each in (fast_backend, "numpy")
    )
    assert fused.price == pytest.approx(plain.price, abs=1e-6)


def test_twin_assets_keep_their_mean_under_curves():
    model = market([100] * 8, RISING, CURVED.rate, CURVED.dividend[0], SECTORS)
    settings = {"train": 2000, "paths": 100_000, "seed": 1}
    controlled, plain = (
        gp.price(gp.Bermudan(gp.MaxCall(100), 1, 4), model, outer_control=on, **settings) for on in (True, False)
    )
    assert "twin" in controlled.control and abs(controlled.price - plain.price) < 4 * plain.std_error


@pytest.mark.parametrize("kind", ["Heston", "Diffusion"])
@pytest.mark.parametrize("dividends", [[{"time": 0.5, "fraction": 0.05}], CASH], ids=["fraction", "cash"])
def test_other_models_take_curves_and_dividends(kind, dividends):
    shared, option = {"spot": 100, "rate": CURVED.rate, "discrete_dividends": dividends}, gp.Bermudan(gp.Put(100), 1, 4)
    if kind == "Heston":
        model = gp.Heston(v0=0.04, theta=0.04, kappa=1, vol_of_vol=0, rho=0, **shared)
    else:
        model = gp.Diffusion(
            drift=lambda t, x: (0.02 if t < 0.499 else 0.1) * x, diffusion=lambda t, x: 0.2 * x, **shared
        )
    expected = gp.price(option, gp.BlackScholes(vol=0.2, **shared), method="grid", eps=1e-3).price
    result = gp.price(option, model, eps=0.02, seed=1)
    assert abs(result.price - expected) < 4 * result.std_error + result.eps


def test_vega_and_rho_are_parallel_shifts():
    option, model = gp.Bermudan(gp.Put(100), 1, 4), market(100, FALLING, CURVED.rate)

    def value(vol=0.0, rate=0.0):
        curves = (
            gp.Curve([0.45, 2], implied=[0.35 + vol, 0.25 + vol]),
            gp.Curve([0.5, 1], zero=[0.02 + rate, 0.06 + rate]),
        )
        return gp.price(option, market(100, *curves), method="grid", eps=1e-5).price

    greeks, by_grid = (gp.price(option, model, greeks=True, seed=1, method=each).greeks for each in ("auto", "grid"))
    assert abs(greeks.vega[0] - (value(0.002) - value(-0.002)) / 0.004) < 4 * greeks.vega_std_error[0]
    assert abs(greeks.rho - (value(0, 0.002) - value(0, -0.002)) / 0.004) < 4 * greeks.rho_std_error
    assert abs(greeks.theta - by_grid.theta) < 4 * np.hypot(greeks.theta_std_error, by_grid.theta_std_error)


def test_a_price_never_drops_below_zero():
    with pytest.warns(gp.InputWarning, match="more than a whole price"):
        model = gp.BlackScholes(spot=10, rate=0, vol=0.2, discrete_dividends=[gp.Dividend(0.5, cash=50)])
    for method in ("grid", "regression"):
        assert gp.price(gp.Bermudan(gp.Put(10), 1, 2), model, method=method, seed=1).price == pytest.approx(
            10, abs=0.01
        )


def test_labels_are_matched_and_carried():
    spot, vol = pd.Series({"B": 100, "A": 50}), pd.Series({"A": 0.45, "B": 0.15})
    model = gp.BlackScholes(spot=spot, vol=vol, rate=0.04, correlation=0.3)
    result = gp.price(gp.Bermudan(gp.BasketPut(75), 1, 12), model, method="grid", eps=1e-3)
    assert result.price == pytest.approx(4.83742, abs=2e-3) and result.contract["model"]["names"] == ["B", "A"]
    labelled, plain = (gp.Bermudan(gp.BasketPut(75, each), 1, 2) for each in ({"A": 0.7, "B": 0.3}, [0.3, 0.7]))
    assert gp.european(replace(labelled, payoff=gp.GeometricPut(75, {"A": 0.7, "B": 0.3})), model) == gp.european(
        replace(plain, payoff=gp.GeometricPut(75, [0.3, 0.7])), model
    )
    result = gp.price(labelled, model, train=500, paths=500, greeks=True, seed=1)
    assert result.greeks.names == ["B", "A"] and "\n    B " in str(result)
    assert gp.plots.exercise_region(gp.train(labelled, model, train=500), 1).get_xlabel().startswith("price of B")


def test_a_correlation_table_is_matched_on_both_sides():
    table = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], list("ABC"), list("ABC"))
    pasted = "\tA\tB\tC\nA\t1\t\t\nB\t0,1\t1\t\nC\t0,2\t0,3\t1\n"
    for given in (table.loc[list("BCA"), list("CAB")], table.to_dict(), table.where(np.tri(3, dtype=bool)), pasted):
        model = gp.BlackScholes(spot={"C": 1, "A": 2, "B": 3}, vol=0.2, rate=0, correlation=given)
        assert model.correlation == ((1, 0.2, 0.3), (0.2, 1, 0.1), (0.3, 0.1, 1))
    assert market(pd.Series([100, 50]), pd.DataFrame({"vol": [0.2, 0.3]})) == market([100, 50], [0.2, 0.3])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: market({"A": 1, "B": 2}, {"A": 0.2, "C": 0.3}), r"vol.*lacks \['B'\].*has \['C'\]"),
        (lambda: market(pd.Series([1, 2], ["A", "A"]), 0.2), "'A' more than once"),
        (lambda: market([1, 2], {"A": 0.2, "B": 0.3}, 0, {"B": 0, "A": 0}), "unclear which order spot"),
        (lambda: gp.price(gp.Bermudan(gp.BasketPut(1, {"A": 1}), 1, 2), market(1, 0.2)), "no names"),
        (lambda: market(100, gp.Curve(["6M", "1Y"], implied=[0.3, 0.2])), "falls at the pillar 1Y.*0.2121"),
        (lambda: market(100, gp.Curve([1], zero=[0.3])), "implied or forward"),
        (lambda: market(100, 0.2, {"times": [1, 2], "zero": [0.1]}), "rate: zero has 1 entries for 2"),
        (lambda: market(100, 0.2, gp.Curve(["1Y", "6M"], zero=[0, 0])), "6M follows 1Y"),
        (lambda: maturity("2027-04-04", market(100, 0.2)), "needs a valuation_date"),
        (lambda: maturity("04/05/2027"), "such as"),
        (lambda: maturity(pd.NaT), "missing"),
        (lambda: replace(DATED, day_count="act/252"), "day_count 'act/252' is unknown"),
        (lambda: replace(DATED, discrete_dividends=[{"time": 1}]), r"\[0\]: .*cash or fraction"),
        (
            lambda: replace(DATED, names="ABC", discrete_dividends=[gp.Dividend(1, cash=1, asset="ABD")]),
            "'ABD' is unknown.*ABC",
        ),
        (lambda: gp.price(gp.Bermudan(gp.MaxCall(1), 1, 2), CURVED, method="mesh"), "mesh takes no curves"),
    ],
)
def test_faults_are_named(build, message):
    with pytest.raises(gp.InputError, match=message):
        build()


def test_a_policy_keeps_its_whole_market(tmp_path):
    model = replace(
        CURVED,
        names=["A", "B"],
        valuation_date=TODAY,
        discrete_dividends=[gp.Dividend("2027-03-15", cash=1, asset="B")],
    )
    option = gp.Bermudan(gp.BasketPut(100, {"B": 0.4, "A": 0.6}), dates=["6M", "2027-12-17"])
    policy = gp.train(option, model, train=2000, seed=1)
    policy.save(tmp_path / "policy")
    loaded = gp.load_policy(tmp_path / "policy")
    assert loaded.model == model and loaded.value(500, seed=2).price == policy.value(500, seed=2).price
