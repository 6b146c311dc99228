"""Reference values. They take contracts and models from the package, and none of its numerics."""

from dataclasses import replace

import numpy as np
from scipy import integrate, signal, stats

import gpu_pricer as gp

UNDERLYINGS = {
    "": lambda s, w: s[..., 0],
    "max": lambda s, w: s.max(axis=-1),
    "min": lambda s, w: s.min(axis=-1),
    "basket": lambda s, w: s @ w,
    "geometric": lambda s, w: np.prod(s**w, axis=-1),
    "spread": lambda s, w: s[..., 0] - s[..., 1],
}


def payoff_function(payoff, assets):
    if not hasattr(payoff, "strike"):
        return lambda s: np.maximum(payoff(s.reshape(-1, assets)), 0).reshape(s.shape[:-1])
    kind, _, side = payoff.name.rpartition("-")
    weights = np.array(getattr(payoff, "weights", None) or [1 / assets] * assets)
    return lambda s: np.maximum((1 if side == "call" else -1) * (UNDERLYINGS[kind](s, weights) - payoff.strike), 0)


def covariance(model):
    vol, rho = np.array(model.vol), np.array(model.correlation)
    return np.outer(vol, vol) * (rho if rho.ndim else np.where(np.eye(len(vol)), 1, rho))


def _induction(pay, spot, rate, drift, loadings, times, points):
    """Backward induction on a grid of independent Brownian motions, by the trapezoidal rule."""
    axis = np.linspace(-1, 1, points) * (6 + np.abs(loadings).max() * times[-1] ** 0.5) * times[-1] ** 0.5
    moves = np.stack(np.meshgrid(*[axis] * len(spot), indexing="ij"), axis=-1) @ loadings.T
    later, kernels = times[-1], {}
    value = pay(spot * np.exp(drift * later + moves))
    for time in sorted({0.0, *times[:-1]}, reverse=True):
        dt = round(later - time, 12)
        if dt not in kernels:
            kernel = np.exp(-np.minimum((axis[:, None] - axis) ** 2 / (2 * dt), 200))
            kernels[dt] = kernel / kernel.sum(axis=1, keepdims=True)
        value = np.exp(-rate * dt) * kernels[dt] @ value
        value = value @ kernels[dt].T if len(spot) == 2 else value
        if time in times:
            value = np.maximum(value, pay(spot * np.exp(drift * time + moves)))
        later = time
    return float(value[(points // 2,) * len(spot)])


def grid_price(option, model, points=None):
    """Black-Scholes on one or two assets, or a geometric mean of any number, which reduces to one."""
    spot, cov = np.array(model.spot), covariance(model)
    drift = model.rate - np.array(model.dividend) - np.diag(cov) / 2
    pay = payoff_function(option.payoff, len(spot))
    if len(spot) > 2:
        assert option.payoff.name.startswith("geometric")
        w = np.array(option.payoff.weights or [1 / len(spot)] * len(spot))
        spot, drift, cov = np.array([np.prod(spot**w)]), np.array([w @ drift]), np.array([[w @ cov @ w]])
        sign = 1 if option.payoff.name.endswith("call") else -1
        pay = lambda s: np.maximum(sign * (s[..., 0] - option.payoff.strike), 0)  # noqa: E731
    # A turn by an odd angle keeps the payoff's kinks from running along the grid, where their errors would add up.
    turn = np.array([[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]]) if len(spot) == 2 else np.eye(1)
    points = points or (2401 if len(spot) == 1 else 401)
    return _induction(pay, spot, model.rate, drift, np.linalg.cholesky(cov) @ turn, list(option.exercise_times), points)


def black_scholes(sign, spot, strike, rate, dividend, vol, years):
    d = (np.log(spot / strike) + (rate - dividend) * years) / (vol * years**0.5) + vol * years**0.5 / 2
    legs = spot * np.exp(-dividend * years) * stats.norm.cdf(sign * d)
    return sign * (legs - strike * np.exp(-rate * years) * stats.norm.cdf(sign * (d - vol * years**0.5)))


def max_call_european(spot, strike, rate, dividend, vol, years):
    """Independent assets, by adaptive quadrature."""
    mean, deviation = np.log(spot) + (rate - dividend - vol**2 / 2) * years, vol * years**0.5

    def integrand(y):
        return -np.exp(y) * np.expm1(stats.norm.logcdf((y - mean) / deviation).sum())

    top = max((mean + (9 + deviation) * deviation).max(), np.log(strike))
    return np.exp(-rate * years) * integrate.quad(integrand, np.log(strike), top, epsabs=1e-10, limit=500)[0]


def heston_put(model, spot, variance, strike, years):
    """Heston's (1993) two probabilities, by adaptive quadrature."""
    k, xi, carry = model.kappa, model.vol_of_vol, model.rate - model.dividend

    def transform(u):
        b = k - model.rho * xi * 1j * u
        d = np.sqrt(b**2 + xi**2 * (1j * u + u**2))
        g, e = (b - d) / (b + d), np.exp(-d * years)
        level = k * model.theta * ((b - d) * years - 2 * np.log((1 - g * e) / (1 - g))) + variance * (b - d) * (
            1 - e
        ) / (1 - g * e)
        return np.exp(1j * u * (np.log(spot / strike) + carry * years) + level / xi**2)

    def integrand(u):
        return ((transform(u - 1j) - transform(u)) / (1j * u)).real

    total = sum(integrate.quad(integrand, a, 4 * a, limit=2000, epsabs=1e-11)[0] for a in 1e-9 * 4.0 ** np.arange(23))
    return np.exp(-model.rate * years) * (strike * total / np.pi + (strike - spot * np.exp(carry * years)) / 2)


def _one_asset(pay, kink, spot, rate, dividend, vol, times):
    """The value of holding, and its delta, gamma and theta. The log-price grid has `kink` midway between two points."""
    step = vol * times[-1] ** 0.5 / 1000
    x = np.log(kink) + (round(np.log(spot / kink) / step) + np.arange(-8000, 8000) + 0.5) * step
    paid, drift, later = pay(np.exp(x)[:, None]), rate - dividend - vol**2 / 2, [t for t in times if t > 0]
    value = paid
    for dt in np.diff(later)[::-1]:
        reach = min(int(8 * vol * dt**0.5 / step), 7999)
        kernel = stats.norm.pdf(np.arange(reach, -reach - 1, -1) * step, drift * dt, vol * dt**0.5) * step
        value = np.maximum(paid, np.exp(-rate * dt) * signal.fftconvolve(value, kernel, "same"))
    deviation = vol * later[0] ** 0.5
    z = (x - np.log(spot) - drift * later[0]) / deviation
    weighted = np.exp(-rate * later[0]) * value * stats.norm.pdf(z) * step / deviation
    value, slope, bend = weighted.sum(), weighted @ z / deviation, weighted @ (z**2 - 1) / deviation**2
    return np.array([value, slope / spot, (bend - slope) / spot**2, rate * value - drift * slope - vol**2 * bend / 2])


def grid_greeks(option, model, kink=None):
    """The first asset's Greeks of holding, on one or two assets. An American's are extrapolated from 1,000 dates."""
    if option.is_american:
        coarse, fine = (grid_greeks(gp.Bermudan(option.payoff, option.maturity, n), model, kink) for n in (500, 1000))
        return {name: 2 * fine[name] - coarse[name] for name in fine}
    times, pay = np.array(option.exercise_times), payoff_function(option.payoff, len(model.spot))

    def moved(field, change):
        old = np.array(getattr(model, field))
        return replace(model, **{field: (old + change * (np.arange(old.size) == 0).reshape(old.shape)).tolist()})

    def values(model, wait=0.0):
        if len(model.spot) > 1:
            return np.array([grid_price(gp.Bermudan(option.payoff, dates=times[times > 0] - wait), model, 601)])
        return _one_asset(
            pay, kink or option.payoff.strike, *model.spot, model.rate, *model.dividend, *model.vol, times
        )

    def slope(field, step):
        return (values(moved(field, step))[0] - values(moved(field, -step))[0]) / (2 * step)

    found = dict(zip(("value", "delta", "gamma", "theta"), values(model), strict=False))
    if len(model.spot) > 1:
        step, wait = 0.01 * model.spot[0], 0.1 * times[times > 0][0]
        up, down = (values(moved("spot", each))[0] for each in (step, -step))
        found |= {"delta": (up - down) / (2 * step), "gamma": (up - 2 * found["value"] + down) / step**2}
        found["theta"] = (values(model, wait)[0] - values(model, -wait)[0]) / (2 * wait)
    return found | {"vega": slope("vol", 0.01 * model.vol[0]), "rho": slope("rate", 0.001)}
