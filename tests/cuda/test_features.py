"""Whole runs of the features that the kernels' own tests do not reach, on the device and on NumPy."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp

from ..contracts import market
from ..smile_cases import SMALL

PUT, MODEL = gp.Bermudan(gp.Put(100), 1, 2), market(100, 0.25)
FIXED = {"train": 300, "paths": 300}
RUNS = {
    "American": (gp.American(gp.Put(100), 1), MODEL, {"eps": 0.5}),
    "cash dividends": (
        PUT,
        replace(MODEL, discrete_dividends=[gp.Dividend(0.3, cash=2)]),
        FIXED | {"control": "learned"},
    ),
    "a barrier's jump": (replace(PUT, knock_out={"below": 80}), MODEL, FIXED | {"control": "learned"}),
    "Greeks by likelihood ratio": (replace(PUT, payoff=gp.MinPut(100)), market([100, 95], 0.2, correlation=0.3), FIXED),
    "Greeks by moved starts": (PUT, replace(gp.example("heston")[1], steps=2), FIXED),
    "Greeks under a smile, with a quanto": (
        PUT,
        gp.LocalVol(spot=100, rate=0.03, vol=SMALL, steps=2, quanto=gp.Quanto(rate=0.01, fx_vol=0.1, correlation=0.5)),
        FIXED | {"control": "learned", "vega_by_expiry": True},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_agrees_with_numpy(cuda, name):
    """To a small part of the standard error: a fit on the device rounds differently."""
    option, model, settings = RUNS[name]
    found, expected = (
        gp.price(option, model, seed=1, backend=each, greeks="Greeks" in name, **settings) for each in (cuda, "numpy")
    )
    assert abs(found.price - expected.price) < expected.std_error
    for greek in ("delta", "gamma", "vega", "rho", "theta") if found.greeks else ():
        assert np.all(
            np.abs(np.subtract(found.greeks[greek], expected.greeks[greek])) < expected.greeks[f"{greek}_std_error"]
        )


def test_a_ladder(cuda):
    book = [(replace(PUT, payoff=gp.Put(strike)), MODEL) for strike in (95, 100, 105, 110)]
    found, expected = (gp.price_book(book, eps=0.2, seed=1, backend=each) for each in (cuda, "numpy"))
    assert found["price"] == pytest.approx(expected["price"], abs=min(expected["std_error"]))
