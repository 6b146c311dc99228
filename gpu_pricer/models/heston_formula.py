"""Heston's European values, as Black's at the same expected variance plus a correction by Lewis's integral."""

from typing import Any

import numpy as np

from ..smiles import black
from .heston import Parameters

PERIOD = 40  # of the Fourier series in the moneyness, in deviations
RUN, MOST_RUNS = 256, 40  # frequencies are added in runs, until one adds less than this share of a deviation:
NEGLIGIBLE = 1e-9


def variance_terms(model: Parameters, years: Any) -> tuple[Any, Any]:
    """The expected integral of the variance is the first times the variance now, plus the second."""
    memory = -np.expm1(-model.kappa * years) / model.kappa
    return memory, model.theta * np.maximum(years - memory, 1e-9 * years)


def expected_variance(model: Parameters, years: float, v: Any) -> Any:
    slope, floor = variance_terms(model, years)
    return v * slope + floor


def integrand(model: Parameters, years: float, v: Any, u: np.ndarray) -> np.ndarray:
    """Heston's characteristic function less Black's at u - i/2, over u^2 + 1/4, in the form with no branch cut."""
    pole = u**2 + 0.25
    b = model.kappa - model.rho * model.vol_of_vol * (1j * u + 0.5)
    root = np.sqrt(b**2 + model.vol_of_vol**2 * pole)
    limit = -pole / (b + root)
    decay = np.exp(-root * years)
    g = limit * model.vol_of_vol**2 / (b + root)
    small = g * (1 - decay) / (1 - g)
    logarithm = np.where(np.abs(small) < 1e-5, small - small**2 / 2, np.log(1 + small))  # log1p loses digits
    constant = limit * years - 2 / model.vol_of_vol**2 * logarithm
    heston = np.exp(model.kappa * model.theta * constant + v * limit * (1 - decay) / (1 - g * decay))
    return (heston - np.exp(-expected_variance(model, years, v) * pole / 2)) / pole


def time_values(model: Parameters, years: float, moneyness: np.ndarray) -> np.ndarray:
    """As `black` defines them."""
    deviation = np.sqrt(expected_variance(model, years, model.v0))
    spacing = np.pi / (PERIOD * deviation + np.abs(moneyness).max())
    phases = np.exp(-1j * spacing * np.outer(moneyness, np.arange(RUN) + 0.5))
    correction = np.zeros(len(moneyness))
    for first in range(0, RUN * MOST_RUNS, RUN):
        terms = integrand(model, years, model.v0, (first + np.arange(RUN) + 0.5) * spacing) * spacing / np.pi
        correction += (np.exp(-1j * spacing * first * moneyness) * (phases @ terms)).real
        if np.abs(terms).sum() < NEGLIGIBLE * deviation:
            break
    return black.time_value(moneyness, np.full(len(moneyness), deviation)) - correction
