"""Reference values that share no code with the package."""

import numpy as np
from scipy import integrate, stats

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
