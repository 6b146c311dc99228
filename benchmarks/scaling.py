"""Time and memory at ten times the assets, and at ten times the dates, for fixed k and n."""

import gpu_pricer as gp

from .common import header, max_call, medians, options, peak_memory, row

TRAIN = {"mesh": 1000, "local": 1000, "regression": 4096}
GROWTH = {
    "assets, 10 to 100": (max_call(10), max_call(100), "10 to 13"),
    "assets, 100 to 1,000": (max_call(100), max_call(1000), "10 to 16"),
    "correlated assets, 10 to 100": (max_call(10, correlation=0.5), max_call(100, correlation=0.5), "10 to 100"),
    "dates, 10 to 100": (max_call(5, 10), max_call(5, 100), "11"),
    "dates, 100 to 1,000": (max_call(5, 100), max_call(5, 1000), "10"),
}

if __name__ == "__main__":
    chosen = options(__doc__, paths=8192)
    header("Method", "Ten times the", "Seconds", "Time ratio", "MiB", "Memory ratio", "The method needs")
    for method, train in TRAIN.items():
        for name, (*contracts, needed) in GROWTH.items():
            if chosen.only in f"{method} {name}":
                settings = {
                    "method": method,
                    "train": train,
                    "paths": chosen.paths,
                    "seed": 1,
                    "backend": chosen.backend,
                }
                runs = [
                    lambda contract=contract, settings=settings: gp.price(*contract, **settings)
                    for contract in contracts
                ]
                times, sizes = medians(*runs, repeats=1), [peak_memory(chosen.backend, run) for run in runs]
                row(
                    method,
                    name,
                    "{:.2f} to {:.2f}".format(*times),
                    f"{times[1] / times[0]:.1f}",
                    "{:.0f} to {:.0f}".format(*sizes),
                    f"{sizes[1] / sizes[0]:.1f}",
                    needed,
                )
