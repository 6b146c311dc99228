"""Measures the manual's tables again, and writes them into its pages. Run it on an idle machine.

A page marks a table with `<!-- timed: MODULE FLAGS -->`, or `checked:` if it holds no time, and ends it with
`<!-- end -->`. Each runs on one thread: the timed ones alone, and then the others side by side.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from gpu_pricer.common import machine

from .common import ONE_THREAD

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"<!-- (timed|checked): (.*?) -->\n.*?<!-- end -->", re.DOTALL)
ON_THE_EMULATOR = ("host_floor",)


class Table(NamedTuple):
    page: Path
    kind: str
    benchmark: str

    @property
    def command(self) -> str:
        prefix = "python -m tests.emulator " * (self.benchmark.split()[0] in ON_THE_EMULATOR)
        return f"{prefix}python -m benchmarks.{self.benchmark}"


def tables(folder: Path) -> list[Table]:
    return [Table(page, *found) for page in sorted(folder.glob("*.md")) for found in BLOCK.findall(page.read_text())]


def measured(table: Table, surfaces: list[str]) -> str | None:
    """What its benchmark prints; None if that fails."""
    special = {"python": [sys.executable], "SURFACES": surfaces}
    command = [each for word in shlex.split(table.command) for each in special.get(word, [word])]
    started = time.monotonic()
    done = subprocess.run(command, cwd=ROOT, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    print(f"{table.benchmark}: {time.monotonic() - started:.0f} s", flush=True)
    if done.returncode:
        print(done.stdout, done.stderr, file=sys.stderr, flush=True)
        return None
    return done.stdout.strip()


def write(table: Table, output: str) -> None:
    def block(found: re.Match) -> str:
        if found.groups() != (table.kind, table.benchmark):
            return found[0]
        return f"<!-- {table.kind}: {table.benchmark} -->\n{output}\n\n*From* `{table.command}`\n<!-- end -->"

    table.page.write_text(BLOCK.sub(block, table.page.read_text()))


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the benchmarks that start with any of these")
    parser.add_argument("--surfaces", nargs="+", default=[], help="files of quotes, for benchmarks.smiles")
    chosen = parser.parse_args()
    wanted = [table for table in tables(ROOT / "docs") if table.benchmark.startswith(tuple(chosen.only))]
    surfaces = list(map(os.path.abspath, chosen.surfaces))
    failed = []
    for kind, workers in (("timed", 1), ("checked", machine.cores())):
        with ThreadPoolExecutor(workers) as pool:
            runs = {pool.submit(measured, table, surfaces): table for table in wanted if table.kind == kind}
            for run in as_completed(runs):
                if (output := run.result()) is None:
                    failed.append(runs[run].benchmark)
                else:
                    write(runs[run], output)
    if failed:
        print("These failed, and keep their old tables:", *failed, sep="\n  ", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
