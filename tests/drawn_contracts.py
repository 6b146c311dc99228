"""Seeded, realistic contracts of every kind. Each is a dict in the structure of a contract file.

The key "written_as" asks for the same contract in another form: a "function", a "script" or a "diffusion".
"""

import math
import zlib

import numpy as np

import gpu_pricer as gp
from gpu_pricer.files import descriptions

from . import references
from .smile_cases import ssvi

DATE_COUNTS = (2, 3, 4, 6, 9, 12, 12, 12, 24, 24, 36, 52, 100, 128, 250)
ASSET_COUNTS = (3, 3, 3, 4, 4, 5, 5, 6, 8, 10, 15, 20)
NOTE_SCRIPT = """
worst = min(S / fixings)
pay(coupon)
if worst <= barrier:
    touched = 1
"""
REPAYMENT = "pay(100 * min(min(S / fixings), 1) if touched == 1 else 100)"


class Dice:
    """Its numbers are rounded as a person would type them."""

    def __init__(self, *seed):
        self._generator = np.random.default_rng(seed)

    def between(self, low, high, size=None, digits=3):
        return np.round(self._generator.uniform(low, high, size), digits).tolist()

    def pick(self, *choices):
        return choices[self._generator.integers(len(choices))]

    def chance(self, share):
        return bool(self._generator.random() < share)

    def maturity(self):
        """In whole days, from some weeks to five years."""
        return round(365 * math.exp(self.between(-2.2, 1.6))) / 365

    def correlation(self, assets):
        """Of a market and two sectors; or one number for all pairs."""
        if assets == 2:
            return self.between(-0.7, 0.9)
        if self.chance(0.2):
            return self.between(0, 0.7)
        loadings = np.array([self.between(0.3, 0.8, assets), *self.between(-0.35, 0.35, (2, assets))])
        return np.where(np.eye(assets), 1, loadings.T @ loadings).round(3).tolist()

    def market(self, assets=1):
        if assets == 1:
            dividend = self.pick(0.0, self.between(0, 0.08))
            return {"spot": 100.0, "rate": self.between(0, 0.08), "dividend": dividend, "vol": self.between(0.1, 0.55)}
        return {
            "spot": self.between(92, 108, assets, digits=0),
            "rate": self.between(0, 0.08),
            "dividend": self.between(0, 0.06, assets),
            "vol": self.between(0.15, 0.45, assets, digits=2),
            "correlation": self.correlation(assets),
        }

    def heston(self, assets=1):
        bounds = {"v0": (0.02, 0.16), "kappa": (0.5, 3), "theta": (0.02, 0.12), "vol_of_vol": (0.2, 0.7)}
        model = {name: self.between(*ends) for name, ends in bounds.items()} | {"rho": self.between(-0.8, 0)}
        return (
            {name: value for name, value in self.market(assets).items() if name != "vol"} | model | {"kind": "heston"}
        )

    def surface(self, spot, vol, carry):
        """Of an index or a share, in whole basis points. One in three has noise in its quotes, and so has arbitrage."""
        times = self.pick((0.25, 0.5, 1, 2, 3, 5), (1 / 12, 0.25, 0.5, 1, 2), (1 / 52, 1 / 12, 0.25, 0.5, 1, 1.5, 3, 5))
        strikes = spot * np.array(self.pick(range(50, 151, 10), range(60, 141, 5), range(80, 121, 10))) / 100
        shape = {"rho": self.between(-0.8, -0.1), "steepness": self.between(0.3, 1.05)}
        long_run = vol * self.between(0.8, 1.25)
        found = ssvi(vol, **shape, times=times, strikes=strikes.tolist(), spot=spot, carry=carry, long_run=long_run)
        noise = np.array(self.between(-1, 1, np.shape(found["implied"]))) * self.pick(0, 0, 0.003)
        return found | {"implied": np.round(found["implied"] + noise, 4).tolist()}

    def under_a_smile(self, contract):
        """The same contract, with a surface around each vol."""
        model = contract["model"]
        columns = np.transpose(np.broadcast_arrays(model["spot"], model["vol"], model["dividend"])).reshape(-1, 3)
        surfaces = [self.surface(spot, vol, model["rate"] - dividend) for spot, vol, dividend in columns.tolist()]
        model = model | {"kind": "local-vol", "vol": surfaces if len(surfaces) > 1 else surfaces[0]}
        if self.chance(0.2):
            quanto = {"rate": self.between(0, 0.06), "fx_vol": self.between(0.05, 0.2)}
            model["quanto"] = [quanto | {"asset": 0, "correlation": self.between(-0.6, 0.6)}]
        return contract | {"model": model}

    def dates(self, maturity, european=0.1, american=0.15, most=250):
        """A style, a count, or some uneven whole days."""
        if self.chance(european):
            return [maturity]
        if self.chance(american / (1 - european)):
            return "american"
        count = self.pick(*(count for count in DATE_COUNTS if count <= most))
        if count > 12 or self.chance(0.75):
            return count
        days = {max(round(365 * maturity * share), 1) for share in self.between(0.05, 1, count - 1)}
        return sorted({day / 365 for day in days} | {maturity})

    def level(self, centre, deviation, low, high):
        """A price between those many deviations from the centre."""
        return round(centre * math.exp(deviation * self.between(low, high)), 1)

    def strike(self, side, deviation, centre=100):
        """One in four is so far in the money that exercise may be near."""
        low, high = (0.4, 1.2) if self.chance(0.25) else (-0.9, 0.6)
        return self.level(centre, deviation if side == "put" else -deviation, low, high)


def deviation(model, maturity):
    vol = math.sqrt(model["v0"]) if "v0" in model else float(np.mean(model["vol"]))
    return vol * math.sqrt(maturity)


def option_on(dice, model, kind="", **styles):
    maturity, side = dice.maturity(), dice.pick("put", "put", "call") if not kind else dice.pick("put", "call")
    strike = dice.strike(side, deviation(model, maturity) * (0.7 if kind else 1))
    option = {"payoff": kind + side, "strike": strike, "maturity": maturity, "dates": dice.dates(maturity, **styles)}
    if kind == "spread-":
        option["strike"] = dice.between(-10, 10, digits=0)
    return {"model": model, "option": option}


def bermudan(dice):
    return option_on(dice, dice.market(), american=0) | {"written_as": dice.pick(None, None, "function")}


def american(dice):
    return option_on(dice, dice.market(), european=0, american=1)


def cash_dividends(dice):
    contract = option_on(dice, dice.market() | {"dividend": 0.0}, european=0.05, american=0.55, most=52)
    maturity = contract["option"]["maturity"]
    spacing, amount = min(dice.pick(0.25, 0.5, 1), maturity), dice.between(0.005, 0.05)
    times = np.arange(dice.between(0.1, 0.9) * spacing, maturity - 0.01, spacing)[:8]
    cash = round(100 * amount * spacing, 2) or 0.01
    contract["model"]["discrete_dividends"] = [{"time": round(float(time), 4), "cash": cash} for time in times]
    return contract


def jumps_and_caps(dice):
    model, maturity, sign = dice.market(), dice.maturity(), dice.pick(1, -1)
    move = deviation(model, maturity)
    width = round(100 * move * dice.between(0.4, 1), 1)
    payoff = dice.pick(
        {"function": "digital", "sign": sign, "strike": dice.level(100, sign * move, 0.1, 1.2), "cash": 10},
        {"function": "capped", "sign": sign, "strike": dice.level(100, sign * move, -0.3, 0.6), "cap": min(width, 40)},
        {"function": "butterfly", "centre": dice.level(100, sign * move, 0.15, 0.9), "width": width},
    )
    dates = dice.dates(maturity, european=0.15, american=0.3)
    return {"model": model, "option": {"payoff": payoff, "maturity": maturity, "dates": dates}}


def barrier_near(dice, contract):
    move = deviation(contract["model"], contract["option"]["maturity"])
    option, side = contract["option"], dice.pick("below", "above")
    level = dice.level(100, move if side == "above" else -move, 0.15, 1.6)
    # A knock-out on the side where the option pays leaves it some room to.
    if (side == "above") == option["payoff"].endswith("call"):
        level = dice.level((max if side == "above" else min)(option["strike"], 100), math.log(level / 100), 1, 1.3)
    option[dice.pick("knock_out", "knock_out", "knock_in")] = {side: level}
    return contract


def barrier(dice):
    contract = barrier_near(dice, option_on(dice, dice.market(), european=0.3, american=0.15, most=52))
    contract["option"]["monitoring"] = dice.pick(12, 24, 52, 52, 100, 250)
    return contract


def continuous_barrier(dice):
    contract = barrier_near(dice, option_on(dice, dice.market(), european=0.7, american=0.1, most=24))
    contract["option"]["monitoring"] = "continuous"
    return contract


def lookback(dice):
    maturity = dice.maturity()
    option = {"payoff": dice.pick("lookback-put", "lookback-call"), "maturity": maturity}
    option["dates"] = dice.dates(maturity, european=0.3, american=0, most=52)
    if isinstance(option["dates"], list):
        option["monitoring"] = dice.pick(12, 52, 250)
    return {"model": dice.market(), "option": option}


def average(dice):
    kind = dice.pick("asian-", "asian-", "geometric-asian-", "average-strike-", "fixed-strike-lookback-")
    kind = "moving-average-" if dice.chance(0.15) else kind
    contract = option_on(dice, dice.market(dice.pick(1, 1, 3)), kind, european=0.5, american=0, most=24)
    option = contract["option"]
    if kind in ("average-strike-", "moving-average-"):
        del option["strike"]
    option["monitoring"] = dice.pick(12, 12, 52) if isinstance(option["dates"], list) else option["dates"]
    if kind == "moving-average-":
        option["window"] = min(dice.pick(2, 3, 5), option["monitoring"])
    return contract


def note_on(dice, assets):
    model, maturity = dice.market(assets), dice.pick(1, 1, 2, 3, 5)
    note = {
        "maturity": maturity,
        "dates": maturity * dice.pick(2, 4, 4, 12),
        "barrier": dice.between(0.5, 0.85, digits=2),
    }
    note["coupon"] = dice.between(0.03, 0.14)
    note["fixings"] = np.round(np.array(model["spot"]) * dice.pick(1, dice.between(0.9, 1.12)), 1).ravel().tolist()
    note |= dice.pick({}, {"callable": True}, {"callable": True}, {"autocall": 1.0}, {"autocall": 0.95})
    if "autocall" not in note and dice.chance(0.3):
        return {"model": model, "note": note, "written_as": "script"}
    note |= dice.pick({}, {"monitoring": 52 * maturity}, {"monitoring": 252 * min(maturity, 2)})
    if assets > 1 and dice.chance(0.5):
        note |= {"coupon_barrier": dice.between(0.6, 0.8, digits=2), "memory": dice.chance(0.5)}
    return {"model": model, "note": note}


def note_on_one(dice):
    return note_on(dice, 1)


def note_on_many(dice):
    return note_on(dice, dice.pick(2, 3, 3, 4, 5))


def geometric(dice):
    assets = dice.pick(2, *ASSET_COUNTS)
    contract = option_on(dice, dice.market(assets), "geometric-")
    weights = np.array(dice.between(0.5, 1.5, assets))
    contract["option"]["weights"] = (weights / weights.sum()).tolist()
    return contract | {"written_as": dice.pick(None, "function")}


def heston(dice):
    return option_on(dice, dice.heston(), most=52)


def diffusion(dice):
    return option_on(dice, dice.market(), most=52) | {"written_as": "diffusion"}


def two_assets(dice):
    return option_on(dice, dice.market(2), dice.pick("max-", "min-", "basket-", "spread-"))


def european_on_many(dice):
    kind = dice.pick("max-", "min-", "basket-", "basket-", "spread-")
    return on_many(dice, kind, dice.market(2 if kind == "spread-" else dice.pick(*ASSET_COUNTS)), european=1)


def on_many(dice, kind, model, **styles):
    """The strike of a best-of put or of a worst-of call is moved to where it can pay."""
    contract = option_on(dice, model, kind, **styles)
    option, side = contract["option"], {"max-put": 1, "min-call": -1}.get(contract["option"]["payoff"], 0)
    reach = 0.25 * math.log(len(model["spot"])) * deviation(model, option["maturity"])
    if side:
        option["strike"] = round(option["strike"] * math.exp(side * reach), 1)
    return contract


def best_or_worst(dice):
    return on_many(dice, dice.pick("max-", "min-"), dice.market(dice.pick(*ASSET_COUNTS)), european=0, most=52)


def basket(dice):
    return on_many(dice, "basket-", dice.market(dice.pick(*ASSET_COUNTS)), european=0)


def barrier_on_many(dice):
    """A knock-out on the side where the option pays, which is watched on its dates or more often."""
    payoff = dice.pick("max-call", "min-put", "basket-call", "basket-put")
    model, maturity = dice.market(dice.pick(2, 2, 3, 4, 5)), dice.maturity()
    side, sign = ("above", 1) if payoff.endswith("call") else ("below", -1)
    dates = dice.pick(4, 6, 12, 24, 52)
    option = {"payoff": payoff, "strike": 100, "maturity": maturity, "dates": dates}
    option["knock_out"] = {side: dice.level(100 + 8 * sign, sign * deviation(model, maturity), 0.7, 1.6)}
    return {"model": model, "option": option | {"monitoring": dates * dice.pick(1, 1, 4)}}


def heston_on_many(dice):
    kind, model = dice.pick("max-", "min-", "basket-"), dice.heston(dice.pick(2, 3, 5))
    return on_many(dice, kind, model, european=0.2, american=0, most=12)


def local_vol(dice):
    return dice.under_a_smile(dice.pick(bermudan, bermudan, american, cash_dividends, barrier, note_on_one)(dice))


def local_vol_on_many(dice):
    return dice.under_a_smile(dice.pick(note_on_many, note_on_many, two_assets, barrier_on_many)(dice))


FAMILIES = {
    "Bermudan": bermudan,
    "American": american,
    "cash dividends": cash_dividends,
    "jumps and caps": jumps_and_caps,
    "barrier": barrier,
    "continuous barrier": continuous_barrier,
    "barrier on many": barrier_on_many,
    "lookback": lookback,
    "average": average,
    "note on one": note_on_one,
    "note on many": note_on_many,
    "Heston": heston,
    "Heston on many": heston_on_many,
    "local vol": local_vol,
    "local vol on many": local_vol_on_many,
    "Diffusion": diffusion,
    "geometric mean": geometric,
    "two assets": two_assets,
    "European on many": european_on_many,
    "basket": basket,
    "best or worst": best_or_worst,
}


def draw(family, seed):
    return FAMILIES[family](Dice(zlib.crc32(family.encode()), seed))


def _as_a_script(note):
    years = note["maturity"] / note["dates"]
    dates = [years * (date + 1) for date in range(note["dates"])]
    events = [{"dates": dates, "do": NOTE_SCRIPT}, {"dates": dates[-1:], "do": REPAYMENT}]
    if note.get("callable"):
        events.append({"dates": dates[:-1], "do": "redeem(100)"})
    parameters = {"fixings": note["fixings"], "barrier": note["barrier"], "coupon": 100 * note["coupon"] * years}
    return gp.Script(parameters=parameters, state={"touched": 0}, events=events)


def _as_a_diffusion(model):
    carry, vol = model["rate"] - model["dividend"], model["vol"]
    steps = {"drift": lambda t, x: carry * x, "diffusion": lambda t, x: vol * x}
    return gp.Diffusion(spot=model["spot"], rate=model["rate"], **steps)


def with_a_plain_function(contract):
    """The same option, with a payoff that `references.function` takes."""
    option = dict(contract["option"])
    side, weights = option["payoff"].split("-")[-1], option.pop("weights", [1.0])
    sign, strike = 1 if side == "call" else -1, option.pop("strike")
    payoff = {"function": "geometric", "sign": sign, "strike": strike, "weights": weights}
    return contract | {"option": option | {"payoff": payoff}}


def build(contract):
    """The option and the model."""
    form = contract.get("written_as")
    if form == "function":
        contract = with_a_plain_function(contract)
    if isinstance(payoff := contract.get("option", {}).get("payoff"), dict):
        contract = contract | {"option": contract["option"] | {"payoff": references.function(payoff)}}
    option, model = descriptions.build(contract)
    if form == "script":
        option = _as_a_script(contract["note"])
    return option, _as_a_diffusion(contract["model"]) if form == "diffusion" else model
