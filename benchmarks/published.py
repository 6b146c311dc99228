"""Published puts, baskets and Heston prices beside ours, and beside a grid where one exists."""

import json
from pathlib import Path

import gpu_pricer as gp
from gpu_pricer.files import descriptions
from tests.oracles import grid_price

from .common import header, options, row

EPS = 0.0005

if __name__ == "__main__":
    chosen = options(__doc__)
    header("Contract", "Published", "Ours", "95% bracket", "Grid", "Inside", "Source")
    for entry in json.loads(Path(__file__).with_suffix(".json").read_text()):
        option, model = descriptions.build(entry)
        lognormal, (low, high) = isinstance(model, gp.BlackScholes), entry["published"]
        market = f"vol {model.vol[0]:.0%}" if lognormal else "Heston"
        name = f"{option.payoff.name}, {len(model.spot)} x {model.spot[0]:g}"
        name += f", strike {option.payoff.strike:g}, {market}, {option.maturity:g} y"
        if chosen.only in name:
            result = gp.price(option, model, eps=EPS, upper_bound=True, seed=1, backend=chosen.backend)
            rounding = 0.5 * 10.0 ** -max(len(str(high).split(".")[1]), 3 if "Longstaff" in entry["source"] else 2)
            inside = low - rounding <= result.bracket[1] and result.bracket[0] <= high + rounding
            grid = f"{grid_price(option, model, 4801):.4f}" if lognormal and "basket" not in name else ""
            row(
                name, low if low == high else f"{low} to {high}", f"{result.price:.4f}",
                "[{:.4f}, {:.4f}]".format(*result.bracket), grid, "yes" if inside else "no", entry["source"],
            )  # fmt: skip
