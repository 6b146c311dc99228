"""What a sweep spends on its store, its plan and its workers, at 1,000 and at 10,000 tiny repetitions."""

import tempfile
import time
from pathlib import Path

import gpu_pricer as gp

from .common import header, options, row

SWEEPS = {
    "mesh, in packs": {"method": "mesh"},
    "regression, one at a time": {"method": "regression"},
    "regression, on one Dask worker": {"method": "regression", "workers": 1},
}


def bookkeeping(reps: int, **settings: object) -> tuple[float, float, float, float]:
    """Seconds of pricing, of the rest of the sweep, and of a resume that finds nothing to do; and the store's MiB."""
    with tempfile.TemporaryDirectory() as folder:
        store, times = Path(folder, "store"), [time.perf_counter()]
        for _ in range(2):
            report = gp.sweep(
                *gp.example(), eps=0.8, estimator="standard", schedule="paper", reps=reps, seed=1, out=store, **settings
            )
            times.append(time.perf_counter())
        pricing = reps * report.rows[0].seconds
        return pricing, times[1] - times[0] - pricing, times[2] - times[1], store.stat().st_size / 2**20


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Sweep", "Pricing, seconds", "Bookkeeping, seconds", "Resume and report, seconds", "Store, MiB")
    for name, settings in SWEEPS.items():
        if chosen.only in name:
            _, few, many = (bookkeeping(reps, backend=chosen.backend, **settings) for reps in (10, 1000, 10_000))
            row(name, *(f"{a:.3g} to {b:.3g} ({b / a:.1f} times)" for a, b in zip(few, many, strict=True)))
