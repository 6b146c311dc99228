"""What all the Greeks cost beside a pricing, and how near they come to a fine grid's."""

import gpu_pricer as gp

from .common import header, max_call, medians, options, row

GRID = {"delta": 0.3344, "gamma": 0.0128, "vega": 48.33, "rho": 92.68}  # two assets; the first one's

if __name__ == "__main__":
    chosen = options(__doc__)
    greeks = gp.price(*max_call(2), eps=0.01, greeks=True, seed=1, backend=chosen.backend).greeks
    header("Greek", "Grid", "Ours", "Standard error", "Difference")
    for name, value in GRID.items():
        ours, error = (greeks[key] if name == "rho" else greeks[key][0] for key in (name, f"{name}_std_error"))
        row(name, value, f"{ours:.4g}", f"{error:.1g}", f"{ours / value - 1:+.1%}")
    print()
    header("Assets", "Price, seconds", "With Greeks", "Greeks, in pricings")
    for assets in (2, 5, 20, 100, 500):
        settings = {"eps": 0.02, "seed": 1, "backend": chosen.backend}
        runs = (
            lambda d=assets, s=settings, each=each: gp.price(*max_call(d), greeks=each, **s) for each in (False, True)
        )
        alone, both = medians(*runs, repeats=3)
        row(assets, f"{alone:.2f}", f"{both:.2f}", f"{both / alone - 1:.1f}")
