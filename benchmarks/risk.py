"""Are the error bars of changes, solutions and the slope in the correlation true, and what does each cost?"""

import importlib.util
from dataclasses import replace

import numpy as np

import gpu_pricer as gp
from tests import risk_cases as cases
from tests.census import root_mean_square
from tests.drawn_contracts import build
from tests.term_sheets import PHOENIX, PHOENIX_MARKET

from .common import header, medians, options, row, seconds
from .script_peers import dal_phoenix

NOTE, MARKET = PHOENIX["note"], PHOENIX_MARKET
CALLABLE = replace(NOTE, autocall=None, callable=True)
CORRELATED = MARKET.changed(correlation=0.51)
DAL_PATHS = 2**18  # whose price is about as good as that of an eps of 0.015


def judged(found: list[tuple[float, float]], truth: float, own_error: float = 0.0) -> str:
    """The root mean square of the error: over the reported one, and over the true value."""
    values, errors = np.transpose(found)
    over_errors = root_mean_square((values - truth) / np.hypot(errors, own_error + 1e-9))
    return f"{over_errors:.2f}, {root_mean_square(values - truth) / abs(truth):.1%}"


def changes(runs: list[gp.Comparison], label: str) -> list[tuple[float, float]]:
    return [(run[label].change, run[label].change_std_error) for run in runs]


def slopes(pair: tuple, seeds: range, **settings) -> list[tuple[float, float]]:
    runs = (gp.price(*pair, greeks=True, seed=seed, **settings).greeks for seed in seeds)
    return [(run.correlation, run.correlation_std_error) for run in runs]


def solutions(pair: tuple, name: str, price: float, seeds: range, **settings) -> list[tuple[float, float]]:
    runs = (gp.solve(*pair, name, price, method="regression", seed=seed, **settings) for seed in seeds)
    return [(run.value, run.std_error) for run in runs]


def against_grids(name: str, seeds: range, **settings) -> None:
    contract = cases.CASES[name]
    pair = build(contract)
    others = cases.moved(contract)
    pairs = {label: build(other) for label, other in others.items()}
    runs = [gp.compare(pair, pairs, seed=seed, **settings) for seed in seeds]
    truths = {label: cases.true_price(other) - cases.true_price(contract) for label, other in others.items()}
    cells = [judged(changes(runs, label), truths[label]) if label in truths else "" for label in cases.MOVES]
    has_pairs = "correlation +1" in others
    cells.append(judged(slopes(pair, seeds, **settings), cases.true_correlation_slope(contract)) if has_pairs else "")
    term, value, other = cases.with_another_term(contract)
    row(name, *cells, judged(solutions(pair, term, cases.true_price(other), seeds, **settings), value))


def against_a_simulation(seeds: range, **settings) -> None:
    models = {
        "spots +2%": MARKET.changed(spot=[102] * 3),
        "spots -15%": MARKET.changed(spot=[85] * 3),
        "vols +1": MARKET.shifted(vol=[0.01] * 3),
        "correlation +1": CORRELATED,
    }
    ends = [{"model": MARKET.changed(correlation=each)} for each in (0.47, 0.53)]
    means, errors = cases.phoenix_changes([*({"model": each} for each in models.values()), *ends, {"coupon": 3}], 128)
    runs = [gp.compare((NOTE, MARKET), {k: (NOTE, m) for k, m in models.items()}, seed=s, **settings) for s in seeds]
    cells = [judged(changes(runs, label), means[place], errors[place]) for place, label in enumerate(models, 1)]
    slope = judged(slopes((NOTE, MARKET), seeds, **settings), (means[6] - means[5]) / 0.06, errors[5] / 0.04)
    of_the_coupon = solutions((NOTE, MARKET), "coupon", means[0] + means[7], seeds, **settings)
    step = NOTE.coupon / 2
    row("Phoenix on 3", *cells, "", slope, judged(of_the_coupon, 3 * step, errors[0] / means[7] * step))


def times(backend: str) -> None:
    header("Seconds, on the Phoenix", "Default eps", "eps 0.015", "Callable, default eps")
    spots = [MARKET.changed(spot=[spot] * 3) for spot in range(80, 121, 2)]
    works = {
        "A price": lambda note, **run: gp.price(note, MARKET, **run),
        "A price with all Greeks": lambda note, **run: gp.price(note, MARKET, greeks=True, **run),
        "The fair coupon": lambda note, **run: gp.solve(note, MARKET, "coupon", 100, **run),
        "21 spots, from 80 to 120": lambda note, **run: gp.compare((note, MARKET), [(note, m) for m in spots], **run),
        "One point of correlation": lambda note, **run: gp.compare((note, MARKET), [(note, CORRELATED)], **run),
    }
    columns = []
    for note, eps, repeats in ((NOTE, None, 9), (NOTE, 0.015, 9), (CALLABLE, None, 1)):
        run = {"eps": eps, "seed": 1, "backend": backend}
        found = medians(*(lambda f=f, n=note, r=run: f(n, **r) for f in works.values()), repeats=repeats)
        columns.append(map(seconds, found))
    for name, *cells in zip(works, *columns, strict=True):
        row(name, *cells)
    if importlib.util.find_spec("dal"):
        ours, dal = medians(
            lambda: gp.price(NOTE, MARKET, eps=0.015, greeks=True, seed=1, backend=backend),
            lambda: dal_phoenix(DAL_PATHS, adjoints=True),
        )
        print(f"\nA price with all Greeks takes {seconds(ours)} s at eps 0.015.")
        print(f"DAL's adjoints take {seconds(dal)} s on {DAL_PATHS:,} paths, whose price is about as good.")


if __name__ == "__main__":
    chosen = options(__doc__, seeds=30)
    if chosen.only in "error bars":
        header("Contract", *cases.MOVES, "slope in the correlation", "coupon or strike")
        for case in cases.CASES:
            against_grids(case, range(chosen.seeds), backend=chosen.backend)
        against_a_simulation(range(chosen.seeds), backend=chosen.backend)
        print()
    if chosen.only in "times":
        times(chosen.backend)
