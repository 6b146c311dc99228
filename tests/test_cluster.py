"""Sweeps on Dask workers, all started here on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

import gpu_pricer as gp
from gpu_pricer.backends import cupy_backend, host
from gpu_pricer.experiments import cluster

from .helpers import COMMAND, PAPER, SWEEP, query, wait_for


def test_workers_share_the_cores_and_take_the_gpus_in_turn(monkeypatch, emulator):
    monkeypatch.setattr(host, "cores", lambda: 16)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4, 6")
    monkeypatch.setenv("CUPY_ON_CPU_DEVICES", "8")
    settings = cluster.worker_environments(3, cluster.visible_gpus())
    assert [(each["CUDA_VISIBLE_DEVICES"], each["NUMBA_NUM_THREADS"]) for each in settings] == [
        ("4", "5"),
        ("6", "5"),
        ("4", "5"),
    ]


def test_a_cluster_is_pinned_private_and_changes_no_number(tmp_path):
    settings = SWEEP | {"backend": "numba"}
    gp.sweep(*PAPER, out=tmp_path / "alone", **settings)
    with cluster.local_client(2, ["3", "5"]) as client:
        assert sorted(client.run(lambda: os.environ["CUDA_VISIBLE_DEVICES"]).values()) == ["3", "5"]
        processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
        assert {
            each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
        } == {"127.0.0.1"}
        gp.sweep(*PAPER, out=tmp_path / "client", client=client, **settings)
        gp.sweep(*PAPER, out=tmp_path / "address", scheduler=client.scheduler.address, **settings)
        with pytest.raises(gp.InputError, match="max_cost"):
            gp.sweep(*PAPER, out=tmp_path / "failing", client=client, max_cost=1, **settings)
    assert query(tmp_path / "client") == query(tmp_path / "address") == query(tmp_path / "alone")


def test_a_sweep_on_a_scheduler_and_two_workers_that_were_started_apart(tmp_path):
    card, settings = tmp_path / "scheduler.json", SWEEP | {"method": ["mesh", "regression"], "backend": "numba"}
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    with ExitStack() as stack:
        for command in commands:
            process = subprocess.Popen([sys.executable, "-m", "dask", *command, *private], stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        client = stack.enter_context(cluster.remote_client(address))
        client.wait_for_workers(2, timeout=120)
        flags = "--example paper --method mesh regression --estimator standard multilevel --schedule paper"
        flags += f" --eps 0.8 0.4 --reps 3 --seed 1 --backend numba --scheduler {address}"
        subprocess.run([*COMMAND, "sweep", *flags.split(), "--out", tmp_path / "remote"], check=True, timeout=120)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values()), "both workers took part"
    gp.sweep(*PAPER, out=tmp_path / "alone", **settings)
    assert query(tmp_path / "remote") == query(tmp_path / "alone")


def test_a_finished_sweep_needs_neither_the_cluster_nor_its_gpu(tmp_path, monkeypatch):
    done = gp.sweep(*PAPER, out=tmp_path / "store", **SWEEP)
    monkeypatch.setattr(cupy_backend, "obstacle", lambda: "the driving machine has no GPU")
    monkeypatch.setattr(cluster, "remote_client", lambda address: pytest.fail("there is nothing to run"))
    assert gp.sweep(*PAPER, out=tmp_path / "store", backend="cupy", scheduler="unused", **SWEEP).rows == done.rows
