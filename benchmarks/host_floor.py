"""The host floor: a run's time on an infinitely fast GPU, which no real one can beat.

Run it as: NUMBA_NUM_THREADS=1 python -m tests.emulator python -m benchmarks.host_floor
"""

from tests import floor_cases as cases

from . import replay
from .common import header, options, row, seconds

RUNS = {
    "Max-call on 5, eps 0.01": cases.max_call,
    "Bermudan Asian": cases.asian,
    "Second best of 5, as a function": cases.function,
    "American put, with Greeks": cases.american,
    "Callable note on 5, watched daily": cases.note,
    "Phoenix on 3, eps 0.003": cases.phoenix,
    "The paper's multilevel mesh, eps 0.025": cases.mesh,
    "A sweep of small adaptive repetitions": cases.sweep,
}

if __name__ == "__main__":
    chosen = options(__doc__, repeats=5)
    header("Run", "Launches", "Waits", "Floor, seconds", "One thread, seconds", "The most that a GPU can gain")
    for name, run in RUNS.items():
        if chosen.only in name:
            if run is cases.sweep:  # a process's first sweep also warms the kernels up
                replay.record(run)
            counts = replay.record(run)
            times = [[replay.seconds(run, backend) for backend in ("cupy", "numba")] for _ in range(chosen.repeats)]
            floor, cpu = map(min, zip(*times, strict=True))
            row(name, *(f"{count:,}" for count in counts), seconds(floor), seconds(cpu), f"{cpu / floor:.1f}")
