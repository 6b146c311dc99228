"""Comparisons, ladders, solutions and the slope in the correlation, against formulas, grids and plain simulations."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.cli.main import main
from gpu_pricer.greeks import shifts
from gpu_pricer.models import correlation
from gpu_pricer.problems.problem import Problem
from gpu_pricer.risk.common_noise import CommonSampler
from gpu_pricer.risk.search import Search, Value
from gpu_pricer.risk.unknowns import Unknown

from . import risk_cases
from .census import root_mean_square
from .contracts import market
from .drawn_contracts import build
from .oracles import black_scholes, grid_price
from .smile_cases import ssvi
from .term_sheets import PHOENIX, PHOENIX_MARKET

NOTE = PHOENIX["note"]
ONE = market(100, 0.25, 0.04, 0.01)
TWO = market([100, 95], [0.2, 0.3], 0.04, [0.05, 0.02])
EXCHANGE = gp.European(gp.SpreadCall(0), 1)
ERRORS = 4  # standard errors


def assert_change(scenario, truth, own_error=0.0):
    assert scenario.converged
    assert abs(scenario.change - truth) <= ERRORS * math.hypot(scenario.change_std_error, own_error) + 1e-5


def margrabe(model, years=1.0):
    (first, second), (a, b) = model.spot, model.vol
    vol = math.sqrt(a * a + b * b - 2 * a * b * model.correlation)
    return black_scholes(1, first, second, model.dividend[1], model.dividend[0], vol, years)


def slope_of(price, model, step=0.01):
    up, down = (price(model.changed(correlation=model.correlation + each)) for each in (step, -step))
    return (up - down) / (2 * step)


# Comparisons.


@pytest.fixture(scope="module")
def phoenix():
    """Its other markets, and its price and its changes under them by a plain simulation."""
    models = [PHOENIX_MARKET.changed(correlation=0.51), *(PHOENIX_MARKET.changed(spot=[x] * 3) for x in (84, 104, 120))]
    return models, *risk_cases.phoenix_changes([*({"model": each} for each in models), {"coupon": 3}], 16, 2**14)


def test_one_point_of_correlation_is_known_to_a_tenth(phoenix):
    models, means, errors = phoenix
    (found,) = gp.compare((NOTE, PHOENIX_MARKET), [(NOTE, models[0])], seed=1)
    assert_change(found, means[1], errors[1])
    assert found.change_std_error < 0.1 * found.change


def test_a_notes_fixings_stay_put_and_its_ladder_takes_few_paths(phoenix):
    _, means, errors = phoenix
    others = {spot: (NOTE, PHOENIX_MARKET.changed(spot=[spot] * 3)) for spot in range(80, 121, 2)}
    found = gp.compare((NOTE, PHOENIX_MARKET), others, seed=1)
    ladder = gp.ladder(NOTE, PHOENIX_MARKET, seed=1)
    for place, spot in enumerate((84, 104, 120), 2):
        for run in (found, ladder):
            assert_change(run[(spot - 80) // 2], means[place], errors[place])
    assert "keeps the base's" in found.notes[0] and np.all(np.diff(found["price"]) > 0)
    assert np.all(np.diff(ladder["change"], 2) < 0.02) and ladder[10].change == ladder[10].change_std_error == 0


@pytest.mark.parametrize("name", ["Bermudan put", "callable note", "put under Heston", "max-call on 2"])
def test_changes_against_grids(name):
    contract = risk_cases.CASES[name]
    others = risk_cases.moved(contract)
    found = gp.compare(build(contract), {label: build(other) for label, other in others.items()}, seed=1)
    for label, other in others.items():
        assert_change(found[label], risk_cases.true_price(other) - risk_cases.true_price(contract))
        assert found[label].change_std_error < 1.5 * found.base.eps
        assert found[label].price == pytest.approx(found.base.price + found[label].change)


@pytest.mark.slow
@pytest.mark.parametrize("name", risk_cases.CASES)
def test_error_bars_over_thirty_seeds(name):
    contract = risk_cases.CASES[name]
    others = risk_cases.moved(contract)
    pairs = {label: build(other) for label, other in others.items()}
    term, value, solved = risk_cases.with_another_term(contract)
    misses = {label: [] for label in (*others, term)}
    for seed in range(30):
        for each in gp.compare(build(contract), pairs, seed=seed):
            truth = risk_cases.true_price(others[each.label]) - risk_cases.true_price(contract)
            misses[each.label].append((each.change - truth) / each.change_std_error)
        found = gp.solve(*build(contract), term, risk_cases.true_price(solved), method="regression", seed=seed)
        misses[term].append((found - value) / found.std_error)
    # The root mean square of 30 normals has a standard error of 0.13.
    assert max(map(root_mean_square, misses.values())) < 1 + ERRORS * 0.13


def test_pairs_may_differ_in_anything():
    put = gp.European(gp.Put(100), 1)
    heston = gp.Heston(spot=100, rate=0.04, dividend=0.01, v0=0.0625, kappa=1, theta=0.0625, vol_of_vol=0, rho=0)
    bermudan = gp.Bermudan(gp.Put(100), 1, 5)
    base = black_scholes(-1, 100, 100, 0.04, 0.01, 0.25, 1)
    others = {
        "another model": ((put, heston), base),
        "more assets": ((EXCHANGE, TWO), margrabe(TWO)),
        "more dates": ((bermudan, ONE), grid_price(bermudan, ONE)),
        "exercised today": ((gp.American(gp.Put(200), 1), ONE), 100),
        "ended today": ((replace(put, knock_out={"above": 110}, touched=True, monitoring=4), ONE), 0),
    }
    found = gp.compare((put, ONE), {label: pair for label, (pair, _) in others.items()}, seed=1)
    for label, (_, value) in others.items():
        assert_change(found[label], value - base)


def test_a_base_that_is_exercised_today_and_the_grid():
    option, model = gp.Bermudan(gp.Put(150), 1, 6), ONE
    truth = grid_price(option, model.changed(spot=140)) - 50
    for method in ("auto", "grid"):
        found = gp.ladder(option, model, "spot", [0.01, 0.4], method=method, seed=1)
        assert found[0].change == pytest.approx(-1) and found[0].change_std_error == 0
        assert_change(found[1], truth, 1e-4)


@pytest.mark.parametrize("dates", [[0.1, 0.35, 0.5, 0.9, 1.0], [0.6], [0.5, 1.0, 1.5]])
def test_other_steps_take_the_same_brownian_motion(dates, fast_backend):
    backend = backends.select(fast_backend, "float64")
    times = [0.25, 0.5, 0.75, 1.0]
    problems = [Problem(gp.Bermudan(gp.Put(100), dates=each), ONE, backend) for each in (times, dates)]
    sampler = CommonSampler(problems, 1, 0, False)
    paths = sampler.paths(0, 20_000)
    motions = [
        np.cumsum(backend.to_host(sampler.driving(problem)(paths).noise.shocks[:, 0]) * np.sqrt(lengths)[:, None], 0)
        for problem, lengths in zip(problems, (np.diff(each, prepend=0) for each in (times, dates)), strict=True)
    ]
    every = np.array([*times, *dates])
    # A sample covariance of these has a standard error of at most 1.5 * sqrt(2 / 20,000) = 0.015.
    assert np.abs(np.cov(np.vstack(motions)) - np.minimum.outer(every, every)).max() < ERRORS * 0.015


@pytest.mark.parametrize("seed", range(8))
def test_moved_correlations_move_the_loadings_little(seed):
    dice = np.random.default_rng(seed)
    assets = int(dice.integers(2, 7))
    matrix = np.corrcoef(dice.standard_normal((assets, 3 * assets))) if seed else np.eye(assets)
    model = market([100] * assets, 0.2, correlation=matrix)
    step = 0.01 * model.correlation_room
    moved = model.with_correlations_moved(step)
    assert moved.factor @ moved.factor.T == pytest.approx(matrix + step * correlation.pairs(assets, assets))
    assert np.abs(moved.factor - (np.eye(assets) if model.factor is None else model.factor)).max() < 0.02
    assert all(model.has_room_for_correlations(side * 99 * step) for side in (-1, 1))
    assert not all(model.has_room_for_correlations(side * 101 * step) for side in (-1, 1))


# Ladders.


def test_ladders_of_an_exchange_option_against_its_formula():
    option = gp.Script(events=[{"dates": [1], "do": "pay(max(S[0] - S[1], 0))"}])
    moved = {
        ("spot", "-10%", 1): margrabe(TWO.changed(spot=[100, 85.5])),
        ("vol", 0.02, 0): margrabe(TWO.changed(vol=[0.22, 0.3])),
        ("correlation", -0.1, None): margrabe(TWO.changed(correlation=-0.1)),
        ("time", "3M", None): margrabe(TWO, 0.75),
        ("time", 1, None): 5,
    }
    for (over, move, asset), value in moved.items():
        assert_change(gp.ladder(option, TWO, over, [move], asset=asset, seed=1)[0], value - margrabe(TWO))


def test_curves_and_dividends_keep_their_dates():
    def model(first, dividends):
        curve = {"times": [first, 2]}
        steps = {"rate": curve | {"forward": [0.01, 0.06]}, "vol": curve | {"forward": [0.4, 0.2]}}
        return gp.BlackScholes(spot=100, discrete_dividends=[gp.Dividend(t, cash=2) for t in dividends], **steps)

    option = gp.American(gp.Put(100), 1)
    truth = gp.price(gp.American(gp.Put(100), 0.7), model(0.2, [0.3]), method="grid", eps=1e-4).price
    for method in ("grid", "auto"):
        (found,) = gp.ladder(option, model(0.5, [0.1, 0.6]), "time", [0.3], method=method, seed=1)
        assert abs(found.price - truth) < ERRORS * math.hypot(found.std_error, found.change_std_error, 1e-4)


def test_events_on_the_way_happen_on_todays_spots():
    """Two coupons are paid, a fixing is taken, and `t` is still the contract's own."""
    events = [
        {"dates": [0.25], "do": "strike = S[0]"},
        {"dates": [0.25, 0.5], "do": "pay(3)"},
        {"dates": [1], "do": "pay(t * max(S[0] - strike, 0))"},
    ]
    script = gp.Script(state={"strike": 0}, events=events)
    (found,) = gp.ladder(script, ONE, "time", [0.5], seed=1)
    assert abs(found.price - 6 - black_scholes(1, 100, 100, 0.04, 0.01, 0.25, 0.5)) < ERRORS * found.std_error
    called = gp.ladder(NOTE, PHOENIX_MARKET, "time", [0.6], seed=1)[0]
    assert (called.price, called.std_error) == (pytest.approx(104), 0)


def test_a_continuous_average_has_taken_in_the_time_that_passed():
    option = gp.European(gp.GeometricAsianCall(100), 1, monitoring="continuous")
    (found,) = gp.ladder(option, ONE, "time", [0.5], seed=1)
    # Half of the mean log is that of the spot. The rest is normal.
    mean, variance = (0.03 - 0.25**2 / 2) * 0.5**2 / 2, 0.25**2 * 0.5**3 / 3
    truth = math.exp(-0.02) * black_scholes(1, 100 * math.exp(mean + variance / 2), 100, 0, 0, variance**0.5, 1)
    assert abs(found.price - truth) < ERRORS * math.hypot(found.std_error, found.change_std_error)


def test_what_a_script_fixes_today_stays_put_in_a_ladder():
    events = [{"dates": [0], "do": "strike = S[0]"}, {"dates": [1], "do": "pay(max(S[0] - strike, 0))"}]
    (found,) = gp.ladder(gp.Script(state={"strike": 0}, events=events), ONE, "spot", [0.1], seed=1)
    values = [black_scholes(1, spot, 100, 0.04, 0.01, 0.25, 1) for spot in (100, 110)]
    assert_change(found, values[1] - values[0])


@pytest.mark.parametrize(
    "model",
    [
        gp.LocalVol(spot=100, rate=0.04, vol=ssvi(), discrete_dividends=[gp.Dividend(0.4, cash=1)]),
        gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=0.4, rho=-0.6),
        gp.Diffusion(spot=100, rate=0.04, drift=lambda t, x: 0.04 * x, diffusion=lambda t, x: (0.3 - 0.2 * t) * x),
    ],
    ids=type,
)
def test_a_ladders_slopes_are_the_greeks(model):
    """A central difference over these moves errs by under 1%, and that of the time by under 3%."""
    option, run = gp.European(gp.Put(100), 0.75), {"eps": 0.02, "seed": 1}
    greeks = gp.price(option, model, greeks=True, **run).greeks
    moves = {"spot": ("delta", [-0.01, 0.01], 2), "time": ("theta", [0, 0.01], 0.01)}
    moves |= {} if greeks.vega is None else {"vol": ("vega", [-0.005, 0.005], 0.01)}
    for over, (name, ends, width) in moves.items():
        low, high = gp.ladder(option, model, over, ends, **run)
        slope, error = (float(np.ravel(greeks[each])[0]) for each in (name, f"{name}_std_error"))
        allowed = ERRORS * math.hypot(error, (low.change_std_error + high.change_std_error) / width)
        assert abs((high.change - low.change) / width - slope) < allowed + 0.03 * abs(slope)


def test_a_comparison_shows_and_converts():
    found = gp.ladder(EXCHANGE, TWO.changed(names=["<b>", "$x$"]), "spot", ["-5%", 0.05], asset="$x$", seed=1)
    assert "-5%" in repr(found) and "move of spot of $x$" in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict()))["scenarios"][1]["change"] == found.change[1] == found["change"][1]
    assert list(found.to_pandas().index) == [-0.05, 0.05]
    assert gp.plots.changes(found).lines[0].get_xdata().tolist() == [-5, 5]
    labelled = gp.compare((EXCHANGE, TWO), {"<b>$x$": (EXCHANGE, TWO.changed(rate=0.05))}, seed=1)
    assert "<b>" not in labelled._repr_html_()
    assert gp.plots.changes(labelled).get_yticklabels()[0].get_text() == r"<b>\$x\$"


def test_a_limit_on_the_cost_is_reported():
    with pytest.warns(gp.AccuracyWarning, match="max_cost"):
        found = gp.ladder(NOTE, PHOENIX_MARKET, "vol", [0.01], eps=0.001, max_cost=1e6, seed=1)
    assert not found[0].converged and "MISSED" in repr(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.compare(NOTE, []), "base must be a pair"),
        (lambda: gp.compare((NOTE, ONE), []), "number of others"),
        (lambda: gp.compare((NOTE, ONE), {"a": (ONE, NOTE)}), r"others\['a'\] must be a pair"),
        (lambda: gp.compare((NOTE, ONE), [(EXCHANGE, ONE)]), r"others\[0\]: "),
        (lambda: gp.compare((NOTE, ONE), [(NOTE, ONE)], sead=1), "did you mean 'seed'"),
        (lambda: gp.ladder(NOTE, ONE, "spots"), "did you mean 'spot'"),
        (lambda: gp.ladder(NOTE, ONE, "spot", [80, 120]), "it is a move"),
        (lambda: gp.ladder(NOTE, ONE, "vol", [-0.3]), "the least vol is only 0.25"),
        (lambda: gp.ladder(NOTE, ONE, "correlation"), "several assets"),
        (lambda: gp.ladder(NOTE, PHOENIX_MARKET, "correlation", [0.6]), "the move 0.6 of the correlation"),
        (lambda: gp.ladder(NOTE, ONE, "time", [4]), "ends before that"),
        (lambda: gp.ladder(NOTE, ONE, "time", asset=0), "asset has no part"),
        (lambda: gp.solve(NOTE, ONE, "cupon", 100), "did you mean 'coupon'"),
        (lambda: gp.solve(NOTE, ONE, "autocall", 100), "only one number"),
        (lambda: gp.solve(NOTE, ONE, lambda x: NOTE, 100), "between is missing"),
        (lambda: gp.solve(NOTE, ONE, "coupon", 100, between=[1, 0]), "between must be"),
        (lambda: gp.solve(NOTE, ONE, "coupon", 100, between=[-1, -0.5]), "coupon must be at least 0"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(gp.InputError, match=message):
        call()


# Solutions.


def test_the_fair_coupon_of_a_note_and_of_its_script(phoenix):
    _, means, errors = phoenix
    truth, own_error = 2 + (100 - means[0]) / means[-1], errors[0] / means[-1]
    for form, per_date in (("note", 100 * 91 / 365), ("script", 1)):
        found = gp.solve(PHOENIX[form], PHOENIX_MARKET, "coupon", price=100, seed=1)
        assert abs(found * per_date - truth) < ERRORS * math.hypot(found.std_error * per_date, own_error)
        assert found.std_error * per_date * means[-1] < 0.1
    assert pickle.loads(pickle.dumps(found)).std_error == found.std_error


@pytest.mark.parametrize("method", ["auto", "regression"])
@pytest.mark.parametrize("name", ["American put", "knock-out put", "callable note"])
def test_solutions_against_grids(name, method):
    contract = risk_cases.CASES[name]
    term, value, other = risk_cases.with_another_term(contract)
    found = gp.solve(*build(contract), term, risk_cases.true_price(other), method=method, seed=1)
    assert abs(found - value) < ERRORS * found.std_error + 1e-5 * value < 0.03 * value


def test_a_barrier_a_correlation_and_a_function():
    knock_out = gp.European(gp.Call(100), 1, knock_out={"below": 80}, rebate=3, monitoring="continuous")
    barrier = gp.solve(knock_out, market(100, 0.25), "barrier", 11.04015, method="regression", seed=1)
    implied = gp.solve(EXCHANGE, TWO, "correlation", margrabe(TWO.changed(correlation=0.7)), seed=1)
    price = black_scholes(-1, 100, 100, 0.04, 0.01, 0.25, 2)
    life = gp.solve(gp.European(gp.Put(100), 1), ONE, lambda x: gp.European(gp.Put(100), x), price, between=[0.1, 5])
    for found, truth in ((barrier, 90), (implied, 0.7), (life, 2)):
        assert abs(found - truth) < ERRORS * found.std_error + 1e-6 < 0.02 * truth


@pytest.mark.parametrize("method", ["auto", "regression"])
def test_a_price_out_of_reach_is_refused_with_the_range(method):
    """With no coupon and no barrier it is a bond, and with a barrier of 100% nearly one less a put."""
    note = gp.Note(maturity=1, dates=1, coupon=0, barrier=0.7, monitoring="maturity")
    with pytest.raises(gp.InputError, match=r"barrier from 0 to 1 gives only prices above 87\.\d+ and below 96\.0"):
        gp.solve(note, ONE, "barrier", 97, method=method, seed=1)


@pytest.mark.parametrize("seed", range(40))
def test_the_search_finds_a_root_and_its_slope_in_few_points(seed):
    dice = np.random.default_rng(seed)
    shapes = [np.exp, np.arctan, lambda x: x, lambda x: x**3 + x / 4, lambda x: np.logaddexp(0, 3 * x)]
    shape, scale, root = shapes[seed % 5], dice.choice([-1, 1]) * 10 ** dice.uniform(-2, 2), dice.uniform(-1.5, 3)
    unknown = Unknown("x", None, dice.uniform(-1, 1), 1.0, -10.0, 10.0)
    search = Search(lambda x: Value(scale * shape(x), 1e-5 * abs(scale)), unknown, scale * shape(root), 0.0)
    found = search.root()
    slope = scale * (shape(root + 1e-6) - shape(root - 1e-6)) / 2e-6
    assert found.value == pytest.approx(root, abs=1e-3) and len(search.points) <= 20
    assert found.slope == pytest.approx(slope, rel=0.2)


# The Greeks.


@pytest.mark.parametrize("method", ["auto", "grid"])
@pytest.mark.parametrize("level", [-0.5, 0.0, 0.9])
def test_the_correlations_slope_on_two_assets(level, method):
    option, model = gp.Bermudan(gp.MaxCall(100), 2, 4), TWO.changed(correlation=level)
    greeks = gp.price(option, model, greeks=True, method=method, seed=1).greeks
    truth = slope_of(lambda each: grid_price(option, each), model)
    # The reference errs by up to 0.5%.
    assert (
        abs(greeks.correlation - truth) < ERRORS * greeks.correlation_std_error + 0.005 * abs(truth) < 0.2 * abs(truth)
    )


@pytest.mark.parametrize("level", [0.0, 0.4])
def test_the_correlations_slope_on_many_assets(level):
    option = gp.Bermudan(gp.GeometricPut(100), 1, 6)
    model = market([100] * 6, np.linspace(0.2, 0.4, 6), correlation=level)
    greeks = gp.price(option, model, greeks=True, seed=1).greeks
    truth = slope_of(lambda each: grid_price(option, each), model, 0.005)
    assert abs(greeks.correlation - truth) < ERRORS * greeks.correlation_std_error < 0.1 * truth


@pytest.mark.parametrize(
    "model",
    [
        gp.LocalVol(spot=[100, 95], rate=0.04, vol=[0.2, 0.3], dividend=[0.05, 0.02]),
        gp.Heston(
            spot=[100, 95],
            rate=0.04,
            dividend=[0.05, 0.02],
            rho=-0.5,
            kappa=1,
            vol_of_vol=0,
            v0=[0.04, 0.09],
            theta=[0.04, 0.09],
        ),
        gp.Diffusion(
            spot=[100, 95], rate=0.04, drift=lambda t, x: x * [-0.01, 0.02], diffusion=lambda t, x: x * [0.2, 0.3]
        ),
    ],
    ids=type,
)
def test_the_correlations_slope_under_every_model(model):
    greeks = gp.price(EXCHANGE, model, greeks=True, eps=0.05, seed=1).greeks
    truth = slope_of(margrabe, TWO)
    assert abs(greeks.correlation - truth) < ERRORS * greeks.correlation_std_error < 0.4 * abs(truth)


def test_the_correlations_slope_of_independent_continuous_barriers():
    """One step is exact for them, but not for any other correlation. So the truth is a change on many steps."""
    model = market([100, 100], 0.2, 0.02)
    note = gp.Note(maturity=1, dates=1, coupon=0, barrier=math.exp(-0.2), strike=5, monitoring="continuous")
    stays = gp.price(note, model, greeks=True, seed=1).greeks
    moved = gp.compare((note, model.changed(correlation=-0.1)), [(note, model.changed(correlation=0.1))], seed=1)[0]
    allowed = ERRORS * math.hypot(stays.correlation_std_error, moved.change_std_error / 0.2)
    assert abs(stays.correlation - moved.change / 0.2) < allowed < 0.3 * stays.correlation


def test_one_asset_and_a_singular_matrix_have_no_slope():
    assert gp.price(*gp.example("put"), greeks=True, method="grid").greeks.correlation is None
    assert gp.price(EXCHANGE, TWO.changed(correlation=1), greeks=True, seed=1).greeks.correlation is None


@pytest.mark.parametrize("seed", range(6))
def test_other_normals_give_the_paths_of_another_model(seed, fast_backend):
    dice = np.random.default_rng(seed)
    vols = [gp.Curve([0.4, 2], forward=dice.uniform(0.1, 0.4, 2)) if seed % 2 else 0.3 for _ in range(3)]
    dividends = [gp.Dividend(0.6, cash=1.0)] * (seed % 3 == 0)
    model = gp.BlackScholes(spot=[90, 100, 110], rate=0.03, vol=vols, correlation=0.3 * (seed > 1))
    model = model.changed(discrete_dividends=dividends)
    other = model.shifted(vol=[0.02, 0, -0.01]).with_correlations_moved(0.05)
    backend = backends.select(fast_backend, "float64")
    own, moved = (Problem(gp.Bermudan(gp.MinPut(100), 1, 4), each, backend) for each in (model, other))
    sampler = CommonSampler([own], seed, 0, False)
    paths = sampler.stored(sampler.paths(0, 64))
    mapped = paths._replace(noise=paths.noise._replace(shocks=own.dynamics.normals_under(other)(paths.noise.shocks)))
    found, truth = (backend.to_host(x.simulator.states(y, [2, 4])) for x, y in ((own, mapped), (moved, paths)))
    assert found == pytest.approx(truth, abs=1e-9)


def test_wide_bumps_leave_true_error_bars():
    """A digital on the worst of three independent assets is worth the product of three chances."""
    digital = gp.Script(events=[{"dates": [1], "do": "if min(S) >= 85: pay(100)"}])
    vols = np.array([0.15, 0.25, 0.4])

    def value(vols, rate=0.03):
        chances = [(1 + math.erf((math.log(100 / 85) + rate - vol**2 / 2) / vol / math.sqrt(2))) / 2 for vol in vols]
        return 100 * math.exp(-rate) * math.prod(chances)

    truths = [(value(vols + 1e-5 * own) - value(vols - 1e-5 * own)) / 2e-5 for own in np.eye(3)]
    truths.append((value(vols, 0.03001) - value(vols, 0.02999)) / 2e-5)
    misses = []
    for seed in range(10):
        greeks = gp.price(digital, market([100] * 3, vols, 0.03), eps=0.2, greeks=True, seed=seed).greeks
        errors = [*greeks.vega_std_error, greeks.rho_std_error]
        misses += list((np.array([*greeks.vega, greeks.rho]) - truths) / errors)
    # The root mean square of 40 normals has a standard error of 0.11.
    assert root_mean_square(misses) < 1 + ERRORS * 0.11
    assert shifts.bump_across_jumps(1e3) > shifts.bump_across_jumps(1e5) > shifts.bump_across_jumps(1e9) == shifts.BUMP


def test_risk_is_the_same_on_every_backend(fast_backend):
    basket = gp.Bermudan(gp.BasketPut(100), 1, 3)
    heston = gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1, theta=0.04, vol_of_vol=0.3, rho=-0.5, steps=4)

    def figures(backend):
        run = {"eps": 0.5, "seed": 1, "backend": backend, "dtype": "float64", "max_cost": 3e7}
        coupon = gp.solve(NOTE, PHOENIX_MARKET, "coupon", 100, **run)
        slopes = [gp.price(each, PHOENIX_MARKET, greeks=True, **run).greeks.correlation for each in (NOTE, basket)]
        spots = gp.ladder(NOTE, PHOENIX_MARKET, "spot", [-0.1, -0.08, 0.08, 0.1], **run).change
        times = gp.ladder(gp.Bermudan(gp.Put(100), 1, 2), heston, "time", [0.6], **run).change
        return [coupon, *slopes, *spots, *times]

    assert figures(fast_backend) == pytest.approx(figures("numpy"), rel=1e-5)


# The command.

FILE = """
[model]
spot = { ABC = %d, XYZ = 50 }
rate = 0.03
vol = 0.25
correlation = 0.5
[note]
maturity = 1
dates = 4
coupon = "8%%"
barrier = "70%%"
"""


def test_the_commands(tmp_path, capsys):
    base, lower, figure = (str(tmp_path / name) for name in ("base.toml", "lower.toml", "figure.png"))
    for name, spot in ((base, 100), (lower, 90)):
        (tmp_path / name).write_text(FILE % spot)

    def run(*words):
        assert main([*words, "--seed", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    (compared,) = run("compare", base, lower, "--figure", figure)["scenarios"]
    (rung,) = run("ladder", base, "--moves", "-10%", "--asset", "ABC", "--figure", figure)["scenarios"]
    assert compared["change"] == pytest.approx(rung["change"]) and rung["change"] < -1 and rung["label"] == -0.1
    assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")
    assert run("ladder", base, "--over", "time", "--moves", "1M", "0.5")["scenarios"][0]["label"] == 1 / 12
    solved = run("solve", base, "--for", "coupon", "--price", "100", "--between", "1%", "0.5")
    assert solved["value"] == pytest.approx(gp.solve(*gp.load_contract(base), "coupon", 100, seed=1), abs=1e-4)
    assert 0 < solved["std_error"] < 1e-3
    assert main(["solve", base, "--for", "coupon", "--price", "100"]) == 0
    assert capsys.readouterr().out.startswith("coupon  0.")
    assert main(["solve", base, "--for", "coupon", "--price", "10"]) == 2
    assert "gives only prices above" in capsys.readouterr().err
