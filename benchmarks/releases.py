"""Processes that run today's package or an earlier release, side by side. This needs the project's git history."""

import ast
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
SERVER = """
import sys, gpu_pricer as gp
sys.path.insert(0, {root!r})
{setup}
for line in sys.stdin:
    print(repr(eval(line)), flush=True)
"""


@contextmanager
def server(commit: str | None, setup: str) -> Iterator[Callable[[str], object]]:
    """A function that evaluates an expression there, after the statements `setup`. No commit means today's files."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        command = [sys.executable, "-c", SERVER.format(root=str(ROOT), setup=setup)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen(command, cwd=folder if commit else ROOT, **pipes) as process:

            def evaluate(expression: str) -> object:
                print(expression, file=process.stdin)
                return ast.literal_eval(process.stdout.readline())

            yield evaluate
