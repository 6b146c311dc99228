"""Black's formula and its inverse, in the form that is the same for calls and puts.

`moneyness` is the logarithm of the strike over the forward, and `deviation` is the vol times the root of the years. A
*time value* is the undiscounted price of the option that is out of the money, over the root of strike times forward.
"""

import math

import numpy as np

LARGEST_DEVIATION = 20.0
NEWTON_STEPS = 60


def _log_vega(moneyness: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return -((moneyness / deviation) ** 2 + deviation**2 / 4 + math.log(2 * math.pi)) / 2


def _over_vega(moneyness: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The time value over its vega. It is a difference of Mills's ratios, which does not underflow."""
    from scipy.special import erfcx

    score = np.abs(moneyness) / deviation
    near = erfcx((score - deviation / 2) / math.sqrt(2))
    far = erfcx((score + deviation / 2) / math.sqrt(2))
    return math.sqrt(math.pi / 2) * np.maximum(near - far, 1e-300)


def vega(moneyness: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The slope of the time value in the deviation."""
    return np.exp(_log_vega(moneyness, deviation))


def log_time_value(moneyness: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return _log_vega(moneyness, deviation) + np.log(_over_vega(moneyness, deviation))


def time_value(moneyness: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return np.exp(log_time_value(moneyness, deviation))


def implied_deviation(moneyness: np.ndarray, log_value: np.ndarray, start: np.ndarray) -> np.ndarray:
    """From the logarithm of a time value, by Newton's method in the logarithm of the deviation."""
    deviation = start
    for _ in range(NEWTON_STEPS):
        ratio = _over_vega(moneyness, deviation)
        step = (log_value - _log_vega(moneyness, deviation) - np.log(ratio)) * ratio / deviation
        deviation = np.minimum(deviation * np.exp(np.clip(step, -1, 1)), LARGEST_DEVIATION)
        if np.abs(step).max(initial=0) < 1e-7:  # which leaves about the square of that
            break
    return deviation
