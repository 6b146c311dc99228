"""Fits to quotes against QuantLib's. Run it with NUMBA_NUM_THREADS=1.

Each further argument is a JSON file with `spot`, `rate` (a number, or the zero rate of each expiry), `expiries` in
years, `strikes`, and `vols` with a row for each expiry. A made-up surface with noise is always fitted.
"""

import json
import sys
from pathlib import Path

import numpy as np
import QuantLib as ql

import gpu_pricer as gp
from gpu_pricer.common import checks
from gpu_pricer.smiles.fit import fitted
from tests import references, smile_cases

from .common import header, medians, options, row, seconds

TODAY = ql.Date(4, 1, 2027)
STARTS = 20


def made_up():
    surface = smile_cases.ssvi(carry=0.03, times=(30 / 365, 91 / 365, 182 / 365, 1, 2, 3), strikes=range(70, 131, 5))
    vols = surface["implied"] + np.random.default_rng(1).normal(0, 0.001, np.shape(surface["implied"]))
    return {"spot": 100, "rate": 0.03, "expiries": surface["times"], "strikes": surface["strikes"], "vols": vols}


def ours(quotes):
    """Fitted from the start."""
    fitted.cache_clear()
    rate = gp.Curve(quotes["expiries"], zero=np.broadcast_to(quotes["rate"], len(quotes["expiries"])))
    with checks.without_doubts():
        surface = gp.Surface(quotes["expiries"], quotes["strikes"], quotes["vols"])
        model = gp.LocalVol(spot=quotes["spot"], rate=rate, vol=surface)
    assert model.fits
    return model


def market(quotes):
    """QuantLib's spot, rate and yield, and each quote's days, strike and vol."""
    ql.Settings.instance().evaluationDate = TODAY
    days = [round(365 * years) for years in quotes["expiries"]]
    zero = np.broadcast_to(quotes["rate"], len(days)).tolist()
    rates = ql.ZeroCurve([TODAY + each for each in (0, *days)], [zero[0], *zero], ql.Actual365Fixed())
    curves = map(ql.YieldTermStructureHandle, (rates, ql.FlatForward(TODAY, 0, ql.Actual365Fixed())))
    listed = [
        (day, float(strike), float(vol))
        for day, vols in zip(days, quotes["vols"], strict=True)
        for strike, vol in zip(quotes["strikes"], vols, strict=True)
        if vol
    ]
    return ql.QuoteHandle(ql.SimpleQuote(quotes["spot"])), *curves, listed


def andreasen_huge(quotes):
    spot, rates, yields, listed = market(quotes)
    options = ql.CalibrationSet()
    for days, strike, vol in listed:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < spot.value() else ql.Option.Call, strike)
        options.push_back((ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days)), ql.SimpleQuote(vol)))
    return ql.AndreasenHugeVolatilityInterpl(options, spot, rates, yields).calibrationError()


def quantlibs_heston(quotes):
    """The sum of squared errors, in vol points."""
    spot, rates, yields, listed = market(quotes)
    model = ql.HestonModel(ql.HestonProcess(rates, yields, spot, 0.1, 1, 0.1, 0.5, -0.5))
    engine = ql.AnalyticHestonEngine(model, 64)
    helpers = []
    for days, strike, vol in listed:
        terms = ql.Period(days, ql.Days), ql.NullCalendar(), spot.value(), strike, ql.QuoteHandle(ql.SimpleQuote(vol))
        helpers.append(ql.HestonModelHelper(*terms, rates, yields, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def by_a_backward_grid(model):
    """The sizes of the errors in basis points, by the tests' solver, which works in the price itself."""
    errors = []
    for expiry in model.quotes[0].expiries:
        forward = expiry.forward.price
        # It takes a flat rate, so it follows the price over its forward.
        moved = {"local_vol": lambda time, prices: model.local_vol(time, prices * model.forward_curve(0).prices(time))}
        flat = smile_cases.for_the_grid({"spot": 1.0, "rate": 0.0}, model) | moved | {"vol": 1.5 * expiry.vols.max()}
        strikes = expiry.strikes / forward
        signs = np.where(strikes < 1, -1, 1)
        prices = references.europeans(flat, expiry.years, strikes, signs, 8192)
        for price, sign, strike, vol in zip(prices, signs, strikes, expiry.vols, strict=True):
            errors.append(1e4 * abs(smile_cases.implied(price, sign, 1, strike, expiry.years) - vol))
    return errors


def local_vols(surfaces):
    header("Surface", "Errors: mean, largest", "By a backward grid", "Seconds", "QuantLib's seconds")
    for name, quotes in surfaces.items():
        model = ours(quotes)
        fit, errors = model.repricing(), by_a_backward_grid(model)
        own, peer = medians(lambda quotes=quotes: ours(quotes), lambda quotes=quotes: andreasen_huge(quotes), repeats=3)
        sizes = f"{fit.mean_error:.1f}, {fit.largest_error:.0f}", f"{np.mean(errors):.1f}, {max(errors):.0f}"
        row(name, *sizes, seconds(own), seconds(peer))


def hestons(surfaces):
    header("Surface", "Expiries", f"Heston's squared errors: least, most of {STARTS} starts", "QuantLib's")
    dice = np.random.default_rng(1)
    ranges = {"v0": (0.01, 0.3), "kappa": (0.2, 10), "theta": (0.01, 0.3), "vol_of_vol": (0.1, 2), "rho": (-0.9, 0.5)}
    starts = [{name: dice.uniform(*ends) for name, ends in ranges.items()} for _ in range(STARTS)]
    for name, quotes in surfaces.items():
        for unit, days in (("days", 1), ("weeks", 7)):
            rounded = quotes | {"expiries": [round(365 * years / days) * days / 365 for years in quotes["expiries"]]}
            model = ours(rounded)
            errors = [gp.calibrate_heston(model, start=start)[1].squared_error for start in starts]
            row(name, f"whole {unit}", f"{min(errors):.1f}, {max(errors):.1f}", f"{quantlibs_heston(rounded):.1f}")


if __name__ == "__main__":
    files = [Path(word) for word in sys.argv[1:] if word.endswith(".json")]
    sys.argv = [word for word in sys.argv if not word.endswith(".json")]
    options(__doc__)
    surfaces = {"made up": made_up()} | {file.stem: json.loads(file.read_text()) for file in files}
    for table in (local_vols, hestons):
        table(surfaces)
        print()
