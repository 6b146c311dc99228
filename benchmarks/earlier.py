"""Today's code beside the first release, commit 4a9e19b, in one run."""

from collections.abc import Callable

from .common import header, medians, options, row
from .releases import server

RELEASE = "4a9e19b"
SETUP = """
def market(assets):
    return gp.BlackScholes(spot=100, assets=assets, rate=0.05, dividend=0.1, vol=0.2)
def shown(result):
    return f"{result.price:.4f} +/- {result.std_error:.4f}" + ("" if result.converged else ", missed")
"""
# The arguments of gp.price, and how many times to take each side.
ROWS = {
    "the paper's multilevel mesh, eps 0.025": ("*gp.example(), schedule='paper', eps=0.025", 7),
    "the paper's multilevel boxcar, eps 0.6": ("*gp.example(), schedule='paper', method='local', eps=0.6", 7),
    "mesh, k = 20,000": ("*gp.example(), method='mesh', train=20_000, paths=500_000", 3),
    "boxcar, k = 20,000": ("*gp.example(), method='local', train=20_000, paths=500_000", 3),
    **{
        f"the {name} of {assets} prices, as a function": (f"gp.Bermudan(lambda s: {payoff}, 3, 9), market({assets})", 1)
        for name, payoff in (("largest", "s.max(axis=1) - 100"), ("mean", "100 - s.mean(axis=1)"))
        for assets in (20, 100)
    },
}


def compare(sides: list[Callable[[str], object]], arguments: str, repeats: int) -> tuple[list[str], list[float]]:
    """Each side's answer and its median seconds."""
    answers = {}
    runs = (lambda side=side: answers.update({side: side(f"shown(gp.price({arguments}))")}) for side in sides)
    seconds = medians(*runs, repeats=repeats)
    return list(answers.values()), seconds


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Work", "Then", "Now", "Seconds then", "Seconds now", "Times faster")
    with server(RELEASE, SETUP) as then, server(None, SETUP) as now:
        for name, (arguments, repeats) in ROWS.items():
            if chosen.only in name:
                answers, (old, new) = compare([then, now], f"{arguments}, seed=1, backend={chosen.backend!r}", repeats)
                row(name, *answers, f"{old:.3g}", f"{new:.3g}", f"{old / new:.1f}")
