"""A stale, damaged, unwritable or shared cache of kernels costs a compilation, and never a wrong number."""

import os
import resource
import shutil
import subprocess
import sys

import pytest

from .helpers import ROOT, python

# One small kernel, which takes a constant from another file than its own.
CODE = """
import numpy as np
from gpu_pricer import backends
from gpu_pricer.backends.specs import Stream
backend = backends.select({!r})
print(backend.to_host(backend.philox(Stream(1, 2, 3), 4, backend.asarray([5], np.int64)))[0, 0])
"""

pytestmark = pytest.mark.integration  # these start many processes


def run(backend="numba", cwd=ROOT, limit=None, **environment):
    """What the kernel gave, and whether the process said that it compiled."""
    done = subprocess.run(
        [sys.executable, "-c", CODE.format(backend)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        preexec_fn=limit and (lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout, "compiling" in done.stderr


@pytest.fixture(scope="module")
def right():
    return run("numpy")[0]


def test_a_change_to_any_kernel_source_is_noticed(tmp_path, right):
    shutil.copytree(ROOT / "gpu_pricer", tmp_path / "gpu_pricer", ignore=shutil.ignore_patterns("__pycache__"))
    assert [run(cwd=tmp_path) for _ in range(2)] == [(right, True), (right, False)]
    shared = tmp_path / "gpu_pricer/backends/numba_backend/simd.py"
    shared.write_text(shared.read_text().replace('_arithmetic("xor", "", "xor")', '_arithmetic("xor", "", "add")'))
    found, compiled = run(cwd=tmp_path)
    assert compiled and found != right


def test_a_damaged_or_full_cache(tmp_path, right):
    assert run(NUMBA_CACHE_DIR=tmp_path, limit=100) == (right, True) and not list(tmp_path.glob("*/*"))
    assert run(NUMBA_CACHE_DIR=tmp_path) == (right, True)
    (entry,) = tmp_path.glob("*/*")
    content = bytearray(entry.read_bytes())
    content[len(content) // 3] ^= 1
    entry.write_bytes(content)
    assert [run(NUMBA_CACHE_DIR=tmp_path) for _ in range(2)] == [(right, True), (right, False)]


def test_no_folder_can_be_written(fast_backend, tmp_path, right):
    (tmp_path / "file").touch()
    folder, only_that = tmp_path / "file" / "cache", {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert run(fast_backend, NUMBA_CACHE_DIR=folder, CUPY_CACHE_DIR=folder, **only_that)[0] == right


def test_two_kinds_of_processor_keep_apart(tmp_path, right):
    kinds = [{}, {"NUMBA_CPU_NAME": "generic"}] * 2
    assert [run(NUMBA_CACHE_DIR=tmp_path, **kind) for kind in kinds] == [(right, True)] * 2 + [(right, False)] * 2
    assert len(list(tmp_path.glob("*/*"))) == 2


SCRIPT = """
import gpu_pricer as gp
script = gp.Script(events=[{{"dates": [1, 2], "do": "pay(sqrt(S[0]))"}}])
model = gp.BlackScholes(spot=100, rate=0.05, vol=0.2)
for dtype in ("float32", "float64"):
    print(round(gp.price(script, model, train=9, paths=99, seed=1, backend={!r}, dtype=dtype).price, 3))
"""


def test_generated_code_is_kept_and_survives_any_trouble_with_its_cache(fast_backend, tmp_path):
    def price(folder, backend=fast_backend):
        return python(SCRIPT.format(backend), env=os.environ | {"GPU_PRICER_CACHE_DIR": str(folder)})

    def entries():
        return {file: file.stat().st_ino for file in tmp_path.iterdir()}

    right = price(tmp_path, "numpy")
    assert price(tmp_path) == right
    written = entries()
    assert written and price(tmp_path) == right and entries() == written
    for file in written:
        file.write_bytes(file.read_bytes()[:-100] + bytes(100 * [1]))
    assert price(tmp_path) == right and not entries().items() & written.items()
    assert price(next(iter(written)) / "under a file") == right
