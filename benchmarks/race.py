"""The best peer for each contract. Each side takes its cheapest setting whose measured error meets the same target."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import gpu_pricer as gp
from tests.contracts import market
from tests.term_sheets import PHOENIX, PHOENIX_MARKET, PHOENIX_VALUE

from . import peers, script_peers
from .common import header, max_call, medians, options, row, seconds
from .speed import TRUE_PRICE

PUT = gp.Bermudan(gp.Put(100), 1, 12), market(100, 0.25)
# The true values are from refined grids: QuantLib's for Heston.
HESTON = (
    gp.Bermudan(gp.Put(100), 1, 12),
    gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=0.4, rho=-0.6),
)
AMERICAN = gp.American(gp.Put(40), 1), market(36, 0.2, 0.06)
POINTS = [round(24 * 2 ** (step / 2)) for step in range(14)]
STOPT_SETTINGS = [(paths, (1, 1, 2, 4, 8)) for paths in (62_500, 250_000, 1_000_000, 4_000_000)]
SEEDS = 6

Side = Callable[[int], float]  # from a seed to a price


def cheapest(settings: Sequence[Side], truth: float, target: float, seeds: int) -> tuple[float, float]:
    """The error and the seconds of the first setting that meets the target. With no seeds, the next must too."""

    def error(side: Side) -> float:
        return float(np.sqrt(np.mean([(side(seed) - truth) ** 2 for seed in range(seeds)])))

    for side, finer in zip(settings, [*settings[1:], None], strict=True):
        if (found := error(side)) <= target and (seeds > 1 or finer is None or error(finer) <= target):
            break
    return found, medians(partial(side, 0), repeats=3)[0]


def ours(contract: tuple, target: float, **settings: str) -> list[Side]:
    accuracies = target * 2.0 ** np.arange(3 if settings.get("method") == "grid" else 0.5, -3, -0.5)
    return [lambda seed, eps=eps: gp.price(*contract, eps=eps, seed=seed, **settings).price for eps in accuracies]


def their_grids(contract: tuple) -> list[Side]:
    return [lambda seed, points=points: peers.quantlib_grid(*contract, points) for points in POINTS]


def rows(backend: str) -> dict:
    """The true value, the target, the peer with its settings and seeds, and ours."""
    stopt = [partial(peers.stopt_max_call, *setting) for setting in STOPT_SETTINGS]
    fast = [lambda seed: peers.quantlib_grid(*AMERICAN, None)]

    def by_grid(contract: tuple, truth: float, target: float, peer: str, theirs: list[Side] | None = None) -> tuple:
        return truth, target, (peer, theirs or their_grids(contract), 1), (ours(contract, target, method="grid"), 1)

    def phoenix(peer: str, price: Callable[[int], float]) -> tuple:
        theirs = [lambda seed, paths=2**power: price(paths) for power in range(14, 22)]
        own = ours((PHOENIX["script"], PHOENIX_MARKET), 0.01, backend=backend)
        return PHOENIX_VALUE, 0.01, (peer, theirs, 1), (own, 30)

    return {
        "Phoenix on 3, as a script": phoenix("DAL", script_peers.dal_phoenix),
        "the same Phoenix": phoenix("ORE", script_peers.ore_phoenix),
        "max-call on 5": (TRUE_PRICE, 0.025, ("StOpt", stopt, SEEDS), (ours(max_call(5), 0.025, backend=backend), 30)),
        "the same max-call": (
            TRUE_PRICE,
            0.2,
            ("the QuantLib run", [lambda seed: peers.quantlib_run()[0]], 1),
            (ours(max_call(5), 0.2, backend=backend), 30),
        ),
        "put, 12 dates, by our grid": by_grid(PUT, 7.92491, 1e-4, "QuantLib's grid"),
        "max-call on 2, by our grid": by_grid(max_call(2), 13.9018, 0.003, "QuantLib's grid"),
        "American put, by our grid": by_grid(AMERICAN, 4.486674, 1e-4, "QuantLib's QdFp", fast),
        **{
            f"{name}, by our Monte Carlo": (
                truth,
                target,
                ("QuantLib's grid", their_grids(contract), 1),
                (ours(contract, target, backend=backend), SEEDS),
            )
            for name, contract, truth, target in (
                ("put, 12 dates", PUT, 7.92491, 1e-3),
                ("max-call on 2", max_call(2), 13.9018, 0.003),
                ("Heston put, 12 dates", HESTON, 6.3700, 0.005),
            )
        },
    }


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Contract", "Target", "Peer", "Their error", "Their seconds", "Our error", "Our seconds", "Theirs / ours")
    for name, (truth, target, (peer, theirs, their_seeds), (own, own_seeds)) in rows(chosen.backend).items():
        if chosen.only in name:
            other, their_seconds = cheapest(theirs, truth, target, their_seeds)
            error, own_seconds = cheapest(own, truth, target, own_seeds)
            cells = f"{other:.2g}", seconds(their_seconds), f"{error:.2g}", seconds(own_seconds)
            row(name, target, peer, *cells, f"{float(f'{their_seconds / own_seconds:.2g}'):g}")
