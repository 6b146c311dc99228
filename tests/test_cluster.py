"""Sweeps on Dask workers, all started here on loopback."""

import os
import signal
import subprocess
import time

import psutil
import pytest

import gpu_pricer as gp
from gpu_pricer.backends import host
from gpu_pricer.experiments import cluster

from .helpers import COMMAND, PAPER
from .test_sweeps import SWEEP, query


def test_workers_share_the_cores_and_take_the_gpus_in_turn(monkeypatch, standin):
    monkeypatch.setattr(host, "cores", lambda: 16)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4, 6")
    standin.cuda.runtime.getDeviceCount = lambda: 2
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


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_sweep_survives_a_lost_worker_and_its_own_end(tmp_path, ending):
    store = tmp_path / "store"
    flags = "--example paper --method mesh --schedule paper --eps 0.05 --seed 1 --backend numba --workers 2 --reps 500"

    def finished():
        try:
            return sum(row.reps for row in gp.report(store).rows)
        except gp.InputError:
            return 0

    with subprocess.Popen(
        [*COMMAND, "sweep", *flags.split(), "--out", store], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(finished)
            children, before = psutil.Process(process.pid).children(), finished()
            next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
            wait_for(lambda: finished() > before + 3)
        finally:
            process.send_signal(ending)
        errors = process.communicate(timeout=60)[1]  # the pipe closes only once every worker has gone too
    assert ending == signal.SIGKILL or (process.returncode == 130 and "Traceback" not in errors), errors
    kept, settings = (
        query(store),
        {"method": "mesh", "schedule": "paper", "eps": 0.05, "seed": 1, "backend": "numba", "reps": 4},
    )
    gp.sweep(*PAPER, out=store, **settings)
    gp.sweep(*PAPER, out=tmp_path / "alone", **settings)
    assert set(kept) | set(query(tmp_path / "alone")) == set(query(store))
