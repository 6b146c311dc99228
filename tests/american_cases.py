"""American options whose value is known, each with its source."""

import math

import gpu_pricer as gp

from .contracts import market

QUANTLIB = "QuantLib 1.44's QdFpAmericanEngine, on the reduction to one asset"
KOVALOV = "Kovalov, Linetsky and Marcozzi (2007), as quoted"


def _heston(spot):
    return gp.Heston(spot=spot, rate=0.1, v0=0.0625, kappa=5, theta=0.16, vol_of_vol=0.9, rho=0.1)


# The option, the model, the value and its source.
AMERICANS = {
    "put": (gp.American(gp.Put(100), 1), market(100, 0.3), 9.870064, QUANTLIB),
    "put, in the money": (gp.American(gp.Put(40), 1), market(36, 0.2, 0.06), 4.486674, QUANTLIB),
    **{
        f"Heston put, spot {spot}": (
            gp.American(gp.Put(10), 0.25),
            _heston(spot),
            value,
            "Ikonen and Toivanen, as quoted",
        )
        for spot, value in {8: 2.0, 10: 0.520038, 11: 0.213681, 12: 0.082046}.items()
    },
    **{
        f"basket put on {n}": (
            gp.American(gp.BasketPut(100), 0.25),
            market([100] * n, 0.2, 0.03, 0, 0.5),
            value,
            KOVALOV,
        )
        for n, value in {2: 3.13955, 3: 2.94454, 5: 2.77193, 6: 2.71838}.items()
    },
    **{
        f"geometric put on {n}": (
            gp.American(gp.GeometricPut(100), 0.25),
            market([100] * n, 0.2, 0.03, 0, 0.5),
            value,
            QUANTLIB,
        )
        for n, value in {2: 3.18469, 3: 3.004482, 4: 2.909798, 5: 2.851347, 6: 2.811649}.items()
    },
    **{
        f"geometric call on {n}": (
            gp.American(gp.GeometricCall(100), 2),
            market([100] * n, 0.25, 0, 0.02, 0.75),
            value,
            QUANTLIB,
        )
        for n, value in {3: 10.719218, 7: 10.259827, 20: 10.033341, 100: 9.935236, 200: 9.922949}.items()
    },
    **{
        f"max-call on 2, spot {spot}": (
            gp.American(gp.MaxCall(100), 3),
            market([spot] * 2, 0.2, dividend=0.1),
            value,
            "A grid, extrapolated",
        )
        for spot, value in {90: 8.2859, 100: 14.2345}.items()
    },
    "min-put on 2": (
        gp.American(gp.MinPut(100), 1),
        market([100] * 2, 0.2, math.log(1.05)),
        10.308,
        "Berton and Eymard, Table 1",
    ),
}
