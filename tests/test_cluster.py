"""Sweeps on Dask workers, all started here on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
import pytest

import gpu_pricer as gp
from gpu_pricer.backends import cupy_backend
from gpu_pricer.common import machine
from gpu_pricer.experiments import cluster, local_workers

from .helpers import COMMAND, PAPER, SWEEP, python, query, wait_for

pytestmark = pytest.mark.integration  # these start many processes

FLAGS = "--example paper --method mesh regression --estimator standard multilevel --schedule paper"
FLAGS += " --eps 0.8 0.4 --seed 1 --backend numba"
WITHOUT_THE_PACKAGE = "import sys; sys.modules['gpu_pricer'] = None"


@contextmanager
def dask_cluster(folder, workers=(), scheduler=""):
    """A scheduler and workers that are started apart, each after its own line of code. Yields them and the address."""
    card = folder / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    commands = [(scheduler, "scheduler --port 0"), *((code, "worker --nthreads 1 --no-nanny") for code in workers)]
    with ExitStack() as stack:
        processes = []
        for code, command in commands:
            start = [sys.executable, "-c", f"{code}\nfrom dask.__main__ import main; main()", *command.split()]
            processes.append(stack.enter_context(subprocess.Popen([*start, *private], stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        yield processes, json.loads(card.read_text())["address"]


def sweep_command(store, flags):
    command = [*COMMAND, "sweep", *FLAGS.split(), *flags.split(), "--out", store]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def test_workers_share_the_cores_and_take_the_gpus_in_turn(monkeypatch, emulator):
    monkeypatch.setattr(machine, "cores", lambda: 16)
    monkeypatch.setenv("CUPY_ON_CPU_DEVICES", "8")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4, 6")
    names = "CUDA_VISIBLE_DEVICES", "NUMBA_NUM_THREADS", "CUPY_GPU_MEMORY_LIMIT"
    found = [tuple(map(each.get, names)) for each in local_workers.environments(3, local_workers.visible_gpus())]
    assert found == [("4", "5", "50.00%"), ("6", "5", None), ("4", "5", "50.00%")]


def test_the_driver_holds_nothing_on_a_gpu(emulator, tmp_path):
    code = f"""
import gpu_pricer as gp
option = gp.Bermudan(lambda s: s.max(axis=1) - 100, 3, 3)
gp.sweep(option, gp.example()[1], eps=1, reps=2, schedule="paper", workers=1, out={str(tmp_path / "store")!r})
from cupy_on_cpu import device
print(device.counts()["device allocations"], device.counts()["NVRTC compilations"])
"""
    assert python(code).split() == ["0", "0"]
    assert query(tmp_path / "store", "SELECT DISTINCT backend FROM repetitions") == [("cupy",)]


def test_a_payoff_that_is_written_for_cupy_alone_is_swept(cuda, tmp_path):
    import cupy

    option = gp.Bermudan(lambda s: cupy.maximum(s.max(axis=1) - 100, 0), 3, 3)
    assert gp.sweep(option, PAPER[1], eps=1, reps=2, schedule="paper", out=tmp_path / "store").rows[0].reps == 2


def test_a_cluster_is_pinned_private_and_changes_no_number(tmp_path):
    settings, environment = SWEEP | {"backend": "numba"}, dict(os.environ)
    gp.sweep(*PAPER, out=tmp_path / "alone", **settings)
    with cluster.local(2, ["3", "5"], 120) as workers:
        client = workers.client
        client.wait_for_workers(2, timeout=120)
        processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        # This is the environment with which a process began, before its first import.
        assert sorted(process.environ()["CUDA_VISIBLE_DEVICES"] for process in processes) == ["3", "5"]
        assert {process.environ()["OMP_NUM_THREADS"] for process in processes} == {str(max(machine.cores() // 2, 1))}
        sockets = [each for process in (psutil.Process(), *processes) for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        gp.sweep(*PAPER, out=tmp_path / "client", client=client, **settings)
        gp.sweep(*PAPER, out=tmp_path / "address", scheduler=client.scheduler.address, **settings)
        with pytest.raises(gp.InputError, match="max_cost"):
            gp.sweep(*PAPER, out=tmp_path / "failing", client=client, max_cost=1, **settings)
    assert query(tmp_path / "client") == query(tmp_path / "address") == query(tmp_path / "alone")
    assert {name for name, _ in os.environ.items() ^ environment.items()} <= {"KMP_DUPLICATE_LIB_OK"}  # threadpoolctl's
    assert not any(process.is_running() for process in processes)


def test_workers_started_apart_record_their_version_and_the_scheduler_needs_no_package(tmp_path):
    later = "import gpu_pricer.version; gpu_pricer.version.__version__ = '9.9.9'"
    with (
        dask_cluster(tmp_path, ["", later], WITHOUT_THE_PACKAGE) as (_, address),
        cluster.remote(address, 120) as remote,
    ):
        remote.client.wait_for_workers(2, timeout=120)
        with sweep_command(tmp_path / "remote", f"--reps 3 --scheduler {address}") as process:
            errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0 and "several versions" in errors, errors
    summary = gp.report(tmp_path / "remote")
    assert summary.versions.keys() == {gp.__version__, "9.9.9"} and "by 9.9.9" in str(summary)
    gp.sweep(*PAPER, out=tmp_path / "alone", **SWEEP | {"method": ["mesh", "regression"], "backend": "numba"})
    assert query(tmp_path / "remote") == query(tmp_path / "alone")


@pytest.mark.parametrize(
    ("workers", "patience", "lines"),
    [
        ([], 2, ["has no worker; waiting up to 2 s", "raise patience"]),
        ([WITHOUT_THE_PACKAGE], 120, ["give every worker gpu-pricer"]),
    ],
    ids=["no worker", "no package"],
)
def test_a_cluster_that_cannot_work_says_so_and_ends(tmp_path, workers, patience, lines):
    with dask_cluster(tmp_path, workers) as (_, address):
        process = sweep_command(tmp_path / "store", f"--reps 3 --scheduler {address} --patience {patience}")
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "Traceback" not in errors and all(line in errors for line in lines), errors
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(("victim", "message"), [(0, "connection to the scheduler was lost"), (1, "has no worker")])
def test_losing_the_scheduler_or_the_last_worker_ends_the_sweep_in_a_line(tmp_path, victim, message):
    store = tmp_path / "store"
    with dask_cluster(tmp_path, [""]) as (processes, address), cluster.remote(address, 120) as remote:
        remote.client.wait_for_workers(1, timeout=120)
        process = sweep_command(store, f"--reps 3000 --scheduler {address} --patience 3")
        wait_for(lambda: store.exists() and store.stat().st_size > 50_000)
        processes[victim].kill()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and message in errors.splitlines()[-1] and errors.count("\n") <= 2, errors
    assert gp.report(store).rows


def test_workers_that_cannot_start_end_the_sweep(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os; os._exit(7)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(gp.BackendUnavailableError, match=r"no worker can start.*status 7"):
        gp.sweep(*PAPER, out=tmp_path / "store", workers=2, backend="numba", **SWEEP)


def test_a_job_that_fits_the_machine_but_not_a_workers_share_is_refused(tmp_path, monkeypatch):
    settings = {"method": "regression", "estimator": "standard", "schedule": "paper", "eps": 1e-4, "reps": 2}
    needed = gp.plan_sweep(*PAPER, **settings).cells[0].memory
    monkeypatch.setattr(machine, "_limits", lambda: (2, 2 * needed))
    assert gp.plan_sweep(*PAPER, workers=1, **settings).cells
    with pytest.raises(gp.InputError, match="fewer workers"):
        gp.plan_sweep(*PAPER, workers=2, **settings)
    with pytest.raises(gp.InputError, match="fewer workers"):
        gp.sweep(*PAPER, workers=2, backend="numba", out=tmp_path / "store", **settings)
    assert not (tmp_path / "store").exists()


def test_a_cell_that_kills_its_workers_is_named_and_the_others_finish(tmp_path):
    def greedy(prices):
        if len(prices) > 10_000:
            os._exit(9)
        return np.asarray(prices).max(axis=1) - 100  # which cannot be traced, so the workers run this function

    settings = SWEEP | {"eps": [0.8, 0.05], "estimator": "multilevel", "method": "regression", "backend": "numba"}
    with pytest.raises(
        gp.BackendUnavailableError, match=r"regression, multilevel, eps = 0.05 .*fewer workers"
    ) as caught:
        gp.sweep(gp.Bermudan(greedy, 3, 3), PAPER[1], workers=1, out=tmp_path / "store", **settings)
    assert "again" not in str(caught.value)
    assert [(row.eps, row.reps) for row in gp.report(tmp_path / "store").rows] == [(0.8, 3)]


def test_a_finished_sweep_needs_neither_the_cluster_nor_its_gpu(tmp_path, monkeypatch):
    done = gp.sweep(*PAPER, out=tmp_path / "store", **SWEEP)
    monkeypatch.setattr(cupy_backend, "obstacle", lambda: "the driving machine has no GPU")
    monkeypatch.setattr(cluster, "quiet_dask", lambda: pytest.fail("there is nothing to run"))
    assert gp.sweep(*PAPER, out=tmp_path / "store", backend="cupy", scheduler="unused", **SWEEP).rows == done.rows
