"""Barriers, averages, notes and the general contract: known values, identities, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.problems.problem import Problem
from gpu_pricer.programs import reading

from . import oracles
from .contracts import market
from .helpers import assert_near, peak_bytes
from .path_cases import VALUES, note

ONE, TWO = market(100, 0.25), market([100, 90], [0.2, 0.3], 0.03, 0.02, 0.4)
NOTE = gp.Note(maturity=1, dates=4, coupon="9%", barrier="75%", monitoring=12)
SAME_PATHS = {"train": 2000, "paths": 5000, "seed": 1, "dtype": "float64", "outer_control": False}


def seeded(seed):
    dice = np.random.default_rng(seed)
    model = market(
        dice.uniform(90, 110, 2), dice.uniform(0.15, 0.4, 2), dice.uniform(0, 0.08), 0.03, dice.uniform(-0.5, 0.8)
    )
    return dice, [gp.MaxCall, gp.MinPut, gp.BasketPut, gp.GeometricCall][seed % 4](100), model


@pytest.mark.parametrize("name", ["knock-out put", "Asian call", "lookback put"])
def test_known_values(name):
    option, model, value, error = VALUES[name]
    assert_near(gp.price(option, model, eps=0.02, seed=1), value, error)


@pytest.mark.parametrize("seed", range(6))
def test_knock_in_and_knock_out_add_up_to_the_european(seed):
    dice, payoff, model = seeded(seed)
    level, distance = payoff.underlying(np.array([model.spot]))[0], dice.uniform(0.02, 0.1)
    payoff = replace(payoff, strike=level)
    barrier = {"above": level * (1 + distance)} if seed % 2 else {"below": level * (1 - distance)}
    parts = [gp.Bermudan(payoff, dates=[1], monitoring=6, **{kind: barrier}) for kind in ("knock_in", "knock_out")]
    whole = gp.Bermudan(payoff, dates=[1], monitoring=6, knock_out={"below": 0})
    (knock_in, knock_out, plain), grid = (
        [gp.price(each, model, **SAME_PATHS) for each in (*parts, whole)],
        gp.price(gp.Bermudan(payoff, dates=[1]), model, method="grid"),
    )
    assert min(knock_in.price, knock_out.price) > 0 and knock_in.price + knock_out.price == pytest.approx(plain.price)
    assert abs(plain.price - grid.price) < 4 * plain.std_error


@pytest.mark.parametrize("seed", range(3))
def test_an_unreachable_or_a_touched_barrier_changes_nothing(seed):
    _, payoff, model = seeded(seed)
    plain = gp.Bermudan(payoff, 1, 4)
    barrier = {"knock_out": {"above": 1e6}} if seed else {"knock_in": {"above": 1e6}, "touched": True}
    result = gp.price(replace(plain, monitoring=8, **barrier), model, eps=0.03, seed=seed)
    assert_near(result, gp.price(plain, model, method="grid", eps=0.003).price)


@pytest.mark.parametrize("seed", range(3))
def test_a_callable_note_is_worth_at_most_the_plain_one(seed):
    _, _, model = seeded(seed)
    plain, called = (
        gp.price(replace(NOTE, callable=each), model, upper_bound=True, seed=seed) for each in (False, True)
    )
    assert called.bracket[0] < plain.bracket[1] and called.price < plain.price + 4 * plain.std_error
    assert called.bracket[0] < called.lower_bound <= called.upper_bound == called.price < called.bracket[1]
    assert called.bias_estimate <= 0 and "issuer exercises" in called.notes[0]


def test_the_issuer_calls_a_riskless_note_when_its_coupon_is_dear():
    safe, times = replace(NOTE, barrier=0, callable=True), np.arange(1, 5) / 4
    assert gp.price(safe, ONE, seed=1).price == pytest.approx(102.25 * np.exp(-0.05 / 4), abs=1e-3)
    cheap = 0.25 * np.exp(-0.05 * times).sum() + 100 * np.exp(-0.05)
    assert gp.price(replace(safe, coupon="1%"), ONE, seed=1).price == pytest.approx(cheap, abs=1e-3)


def test_an_autocall_against_a_plain_simulation():
    dice, note = np.random.default_rng(0), replace(NOTE, autocall="100%", strike="90%", fixings=[105, 90])
    steps = dice.multivariate_normal((0.01 - np.array([0.02, 0.045])) / 12, oracles.covariance(TWO) / 12, (200_000, 12))
    worst = (np.exp(steps.cumsum(axis=1)) * [100 / 105, 1]).min(axis=2)
    last = np.argmax(np.column_stack([worst[:, 2:9:3] >= 1, np.ones(len(worst))]), axis=1)
    repaid = np.where((last == 3) & (worst.min(axis=1) <= 0.75), np.minimum(worst[:, -1] / 0.9, 1), 1)
    discounts = np.exp(-0.03 * np.arange(1, 5) / 4)
    values = 2.25 * discounts.cumsum()[last] + 100 * repaid * discounts[last]
    assert_near(gp.price(note, TWO, eps=0.05, seed=1), values.mean(), stats.sem(values))
    policy = gp.train(note, TWO, train=2000, seed=1)
    life = policy.life(20_000, seed=2)
    assert abs(life.expected_life - (last.mean() + 1) / 4) < 4.2 * life.expected_life_std_error
    assert abs(life.ended[1] - np.mean(last == 0)) < 4.2 * (0.25 / 20_000) ** 0.5 and not any(life.exercised)
    assert "Expected life" in gp.plots.life(policy, paths=1000).get_title()


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (
            replace(NOTE, monitoring=21),
            replace(TWO, discrete_dividends=[gp.Dividend(3 / 21, cash=8), gp.Dividend(0.6, cash=5)]),
        ),
        (replace(NOTE, monitoring=21, autocall="95%"), TWO),
        (gp.Bermudan(gp.MaxCall(100), 1, 3, monitoring=20, knock_out={"above": 125}), TWO),
        (gp.Bermudan(gp.Put(100), 1, 3, monitoring=20, knock_in={"below": 85}), gp.example("heston")[1]),
        (gp.Bermudan(gp.LookbackCall(), 1, 3, monitoring=20), ONE),
    ],
)
def test_the_extremes_between_dates_tell_as_much_as_every_price(contract, model, monkeypatch):
    assert Problem(contract, model, backends.select("numpy")).path.events_deferred > 10
    quick = gp.price(contract, model, **SAME_PATHS)
    monkeypatch.setattr(reading, "decided_by_extremes", lambda *_: None)
    assert gp.price(contract, model, **SAME_PATHS).price == pytest.approx(quick.price, rel=1e-12)


def own_lookback(**changes):
    functions = {"update": lambda t, s, m: np.maximum(m, s), "payoff": lambda t, s, m: m[:, 0] - s[:, 0]}
    return gp.PathDependent(**{"memory": [100], "maturity": 1, "dates": 4, "monitoring": 8} | functions | changes)


def test_a_contract_of_ones_own_is_its_built_in_twin():
    built_in = gp.Bermudan(gp.LookbackPut(), 1, 4, monitoring=8)
    assert gp.price(own_lookback(), ONE, **SAME_PATHS).price == gp.price(built_in, ONE, **SAME_PATHS).price


@pytest.mark.parametrize("estimator", ["standard", "multilevel"])
def test_the_holder_stops_paying_instalments(estimator):
    """A fee at half time makes this a compound call, which is an integral of Black's formula."""
    option = gp.PathDependent(
        payoff=lambda t, s, m: np.maximum(s[:, 0] - 100, 0) if t == 1 else 6.0,
        cash_flow=lambda t, s, m: -6.0 if t < 1 else 0.0,
        dates=[0.5, 1],
    )
    prices = 100 * np.exp((0.05 - 0.25**2 / 2) / 2 + 0.25 * 0.5**0.5 * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5))
    value = np.exp(-0.025) * np.maximum(oracles.black_scholes(1, prices, 100, 0.05, 0, 0.25, 0.5) - 6, 0).mean()
    result = gp.price(option, ONE, eps=0.02, estimator=estimator, upper_bound=True, seed=1)
    assert_near(result, value)
    assert result.bracket[0] - 2 * result.std_error < value < result.bracket[1] + 2 * result.std_error


def test_contracts_under_way():
    """With one fixing left, an Asian call is a share of a plain call on a shifted strike."""
    listed = gp.Bermudan(gp.AsianCall(100), dates=[0.5], past_fixings=[90, 100, 104])
    summed = replace(listed, past_fixings=3, running_average=98)
    assert gp.price(listed, ONE, **SAME_PATHS).price == gp.price(summed, ONE, **SAME_PATHS).price
    assert_near(gp.price(listed, ONE, eps=0.005, seed=1), oracles.black_scholes(1, 100, 106, 0.05, 0, 0.25, 0.5) / 4)
    lookback = gp.Bermudan(gp.LookbackPut(), dates=[0.5], past_fixings=[90, 120])
    assert_near(gp.price(lookback, ONE, eps=0.02, seed=1), oracles.black_scholes(-1, 100, 120, 0.05, 0, 0.25, 0.5))
    moving = gp.Bermudan(gp.MovingAverageCall(3), dates=[0.5], past_fixings=[70, 90, 104])
    assert_near(gp.price(moving, ONE, eps=0.02, seed=1), oracles.black_scholes(1, 100, 97, 0.05, 0, 0.25, 0.5) * 2 / 3)
    assert gp.price(gp.Bermudan(gp.Put(110), 1, 4, knock_out={"above": 120}, touched=True), ONE, seed=1).price == 0


def test_exercise_sees_the_price_before_a_dividend_and_a_barrier_after():
    model = gp.BlackScholes(spot=100, rate=0, vol=0, discrete_dividends=[gp.Dividend(0.5, cash=10)])
    assert gp.price(gp.Bermudan(gp.Call(80), dates=[0.5, 1], knock_in={"below": 95}), model).price == pytest.approx(20)
    assert gp.price(gp.Bermudan(gp.AsianCall(80), dates=[0.5, 1]), model).price == pytest.approx(10, abs=1e-4)


def test_the_greeks_of_a_note_are_the_holders():
    """Touched and with one date, it is a bond less a put on the fixing."""
    note = gp.Note(dates=[1], coupon=0, barrier=0.7, fixings=100, touched=True, callable=True)
    greeks = gp.price(note, ONE, eps=0.02, greeks=True, seed=1).greeks
    put = gp.price(gp.Bermudan(gp.Put(100), dates=[1]), ONE, method="grid", greeks=True).greeks
    for name in ("delta", "gamma", "vega"):
        assert abs(greeks[name][0] + put[name][0]) < 4 * np.hypot(greeks[f"{name}_std_error"], put[f"{name}_std_error"])
    assert abs(greeks.theta + put.theta - 5 * np.exp(-0.05)) < 4 * np.hypot(greeks.theta_std_error, put.theta_std_error)


@pytest.mark.parametrize("name", ["callable", "autocall", "own", "Heston"])
def test_backends_agree_and_policies_are_saved(fast_backend, name, tmp_path):
    heston = gp.Heston(
        spot=[100, 90],
        rate=0.02,
        v0=[0.04, 0.09],
        kappa=1,
        theta=0.05,
        vol_of_vol=0.4,
        rho=-0.5,
        correlation=0.5,
        steps=4,
    )
    option, model = {
        "callable": (replace(NOTE, callable=True), TWO),
        "autocall": (replace(NOTE, autocall=1), TWO),
        "own": (own_lookback(), ONE),
        "Heston": (gp.Bermudan(gp.AsianPut(95), 1, 2, knock_in={"below": 90}), heston),
    }[name]
    functions = {"payoff": option.payoff, "update": option.update} if name == "own" else {}
    policy = gp.train(option, model, train=2000, seed=1, dtype="float64", backend=fast_backend)
    policy.save(tmp_path / "policy")
    loaded = gp.load_policy(tmp_path / "policy", backend="numpy", **functions)
    assert loaded.option == option
    assert loaded.value(500, seed=2).price == pytest.approx(policy.value(500, seed=2).price, abs=1e-6)


def test_a_note_in_a_file_and_in_a_sweep(tmp_path):
    text = '[model]\nspot = 100\nrate = 0.05\nvol = 0.25\n[note]\nmaturity = 1\ndates = 4\ncoupon = "9%"\n'
    (tmp_path / "note.toml").write_text(text + 'strike = "100%"\nbarrier = "75%"\nmonitoring = 12')
    assert gp.load_contract(tmp_path / "note.toml") == (NOTE, ONE)
    for reps in (1, 2):
        assert gp.sweep(NOTE, ONE, eps=0.5, reps=reps, seed=1, out=tmp_path / "store").rows[0].reps == reps


def test_heston_on_several_assets():
    """Each asset keeps its own law, and the prices take their correlation."""
    parameters = {
        "v0": [0.04, 0.09],
        "kappa": [1, 3],
        "theta": [0.05, 0.07],
        "vol_of_vol": [0.5, 0.3],
        "rho": [-0.7, 0.2],
    }
    model = gp.Heston(spot=[100, 80], rate=0.03, correlation=0.6, **parameters)
    policy = gp.train(gp.Bermudan(gp.MinPut(90), dates=[0.01, 1]), model, train=100, control="formula")
    _, soon, end = policy.testing_paths(100_000, seed=1)
    assert np.corrcoef(np.log(soon[:, :2].T))[0, 1] == pytest.approx(0.6, abs=4 * 0.64 / 100_000**0.5)
    for asset, spot in enumerate(model.spot):
        alone = gp.Heston(spot=spot, rate=0.03, **{name: values[asset] for name, values in parameters.items()})
        puts = np.exp(-0.03) * np.maximum(spot - end[:, asset], 0)
        assert abs(puts.mean() - oracles.heston_put(alone, spot, alone.v0, spot, 1)) < 4 * stats.sem(puts)


@pytest.mark.integration
def test_memory_grows_neither_with_the_monitoring_times_nor_with_the_paths():
    def peak(monitoring, paths):
        note, settings = replace(NOTE, monitoring=monitoring), {"control": "learned", "batch_size": 4096, "seed": 1}
        return peak_bytes(lambda: gp.price(note, TWO, train=2000, paths=paths, **settings))

    base, finer, more = peak(132, 10_000), peak(528, 10_000), peak(132, 50_000)
    assert max(finer, more) < 1.3 * base


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gp.price(gp.Bermudan(gp.MovingAverageCall(9), 1, 4), ONE), "window is 9.*4 fixings"),
        (lambda: gp.Bermudan(gp.AsianCall(1), 1, 4, monitoring=[0.5, 2]), "monitoring runs to 2.*after maturity"),
        (lambda: gp.Bermudan(gp.Put(1), 1, 4, monitoring=8), "monitoring has no meaning"),
        (lambda: gp.American(gp.AsianCall(1), 1), "monitoring is missing"),
        (lambda: gp.Bermudan(gp.Put(1), 1, 4, knock_out=110), "knock_out must say on which side"),
        (lambda: gp.Bermudan(gp.Put(1), 1, 4, knock_in={"above": 90, "below": 110}), "always touched"),
        (lambda: gp.price(gp.Bermudan(lambda s: s[:, 0], 1, 4, knock_in={"above": 120}), TWO), "underlying"),
        (
            lambda: gp.price(
                gp.Bermudan(gp.AsianCall(1), dates=["2027-01-01", "2027-06-01"]),
                replace(ONE, valuation_date="2027-02-01"),
            ),
            "1 monitoring dates are past",
        ),
        (lambda: replace(NOTE, barrier=70), 'barrier is 70.*"70%"'),
        (lambda: replace(NOTE, callable=True, autocall=1), "give only one"),
        (lambda: gp.price(NOTE, ONE, method="mesh"), "mesh cannot take"),
        (lambda: gp.price(NOTE, ONE, method="local"), "local cannot take"),
        (lambda: gp.price(own_lookback(update=lambda t, s, m: m.T), ONE), "update returned the shape"),
        (lambda: gp.price(own_lookback(cash_flow=lambda t, s, m: np.nan), ONE), "NaN"),
    ],
)
def test_nonsense_is_refused(build, message):
    with pytest.raises(gp.InputError, match=message):
        build()


def test_a_barrier_on_the_wrong_side_is_questioned():
    with pytest.warns(gp.InputWarning, match="knock_out.*wrong side"):
        gp.price(gp.Bermudan(gp.Put(100), 1, 2, knock_out={"below": 110}), ONE, train=100, paths=100)
    with pytest.warns(gp.InputWarning, match="barrier is 120%.*wrong side"):
        replace(NOTE, barrier="120%")


@pytest.mark.parametrize("seed", range(2))
def test_a_note_is_not_called_after_a_touch_that_few_training_paths_have_had(seed):
    """Its redemption and all its coupons are then worth far less than the 100 that a call costs."""
    policy = gp.train(*note(2, 0.6, callable=True), train=2048, control="learned", seed=seed)
    touched = [[first, second, 1] for first in (68, 72, 80) for second in (70, 80, 90)]
    assert not any(policy.exercise(date, touched).any() for date in range(1, 12))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_bracket_covers_the_grids_value_of_a_callable_note(seed):
    """Within a further standard error, and the grid's own error."""
    option, model, value, error = VALUES["callable note on 2"]
    result = gp.price(option, model, eps=0.006, upper_bound=True, seed=seed)
    assert result.bracket[0] - result.std_error - error < value < result.bracket[1] + result.std_error + error
