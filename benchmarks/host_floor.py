"""The host floor: a run's time on an infinitely fast GPU, which no real one can beat. Beside commit dfdbe41's.

Run it as: python -m tests.emulator python -m benchmarks.host_floor
"""

from concurrent.futures import ThreadPoolExecutor

from .common import header, options, row
from .releases import server

RELEASE = "dfdbe41"
SETUP = "from benchmarks import replay; from tests import floor_cases as cases"
ONE_THREAD = {"NUMBA_NUM_THREADS": "1"}
ON_BOTH = ["note", "asian", "function", "american", "max_call", "mesh", "sweep"]
TODAY_ALONE = ["phoenix"]


def measure(name: str, sides: list, repeats: int) -> None:
    """Today's side comes first. The sides take turns, and each time is the least of its repeats."""
    with ThreadPoolExecutor() as pool:
        for _ in range(2 if name == "sweep" else 1):  # a process's first sweep also warms the kernels up
            counts = list(pool.map(lambda side: side(f"replay.record(cases.{name})"), sides))
    turns = [(sides[0], "numba"), *((side, "cupy") for side in sides)]
    times = [[side(f"replay.seconds(cases.{name}, {backend!r})") for side, backend in turns] for _ in range(repeats)]
    cpu, floor, *old = map(min, zip(*times, strict=True))
    then = [f"{counts[1][0]:,}", f"{old[0] / floor:.1f}"] if old else ["", ""]
    row(name, *(f"{count:,}" for count in counts[0]), f"{floor:.3f}", f"{cpu:.2f}", f"{cpu / floor:.1f}", *then)


if __name__ == "__main__":
    chosen = options(__doc__, repeats=7)
    header("Run", "Launches", "Waits", "Floor, s", "One thread, s", "Ratio", "Launches then", "Floor lower by")
    with server(None, SETUP, **ONE_THREAD) as now, server(RELEASE, SETUP, **ONE_THREAD) as then:
        for name in ON_BOTH + TODAY_ALONE:
            if chosen.only in name:
                measure(name, [now, then] if name in ON_BOTH else [now], chosen.repeats)
