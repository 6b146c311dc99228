"""What whole runs ask of a GPU. Run it as: python -m tests.emulator python -m benchmarks.traffic"""

from tests.cuda import runs

from .common import header, options, row

if __name__ == "__main__":
    chosen = options(__doc__)
    header("Run", "Launches", "Library calls", "Synchronisations", "Compilations", "Their seconds, cold")
    for name in runs.RUNS:
        if chosen.only in name:
            counts = runs.counts(name)
            calls = sum(counts[f"{library} calls"] for library in ("cuBLAS", "Thrust", "CUB"))
            whole = counts["kernel launches"], calls, counts["synchronisations"], counts["NVRTC compilations"]
            row(name, *(f"{count:,}" for count in whole), f"{counts['NVRTC seconds']:.1f}")
    print()
    header("`walk`, for each path and date", "PTX instructions", "Global memory accesses")
    for name in runs.WALKS:
        if chosen.only in name:
            row(name, *(f"{count:,.0f}" for count in runs.walk_counts(name)))
