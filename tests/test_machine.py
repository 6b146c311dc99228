"""The limits of containers and batch jobs, read from imitations of the files in which Linux keeps them."""

import pytest
from proclimits import _cgroup

from gpu_pricer import backends
from gpu_pricer.common import machine

GIB = 2**30
# The process's groups, the mounted hierarchies, and their files. In each the limit sits above the process's own group.
LAYOUTS = {
    "cgroup v2 under Slurm": (
        "0::/slurm/job_7/step_0",
        {"": "cgroup2 cgroup2 rw"},
        {
            "cgroup.controllers": "cpu memory",
            "slurm/job_7/memory.max": GIB,
            "slurm/job_7/memory.current": 1,
            "slurm/job_7/memory.stat": "inactive_file 0",
            "slurm/job_7/cpu.max": "50000 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/memory.current": 1,
            "slurm/job_7/step_0/cpu.max": "max 100000",
        },
    ),
    "cgroup v1": (
        "4:memory:/job/task\n1:cpu,cpuacct:/job/task",
        {"memory": "cgroup cgroup rw,memory", "cpu": "cgroup cgroup rw,cpu,cpuacct"},
        {
            "memory/job/task/memory.stat": "total_inactive_file 0",
            "memory/job/memory.limit_in_bytes": GIB,
            "memory/job/memory.usage_in_bytes": 1,
            "memory/job/memory.stat": "total_inactive_file 0",
            "memory/job/task/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/task/memory.usage_in_bytes": 1,
            "cpu/job/cpu.cfs_quota_us": 50_000,
            "cpu/job/cpu.cfs_period_us": 100_000,
            "cpu/job/task/cpu.cfs_quota_us": -1,
            "cpu/job/task/cpu.cfs_period_us": 100_000,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_limits_above_the_process_are_kept(layout, tmp_path, monkeypatch, request):
    groups, mounts, files = LAYOUTS[layout]
    lines = [
        f"3{i} 1 0:{i} / {tmp_path / 'fs' / folder} rw - {kind}" for i, (folder, kind) in enumerate(mounts.items())
    ]
    for name, content in (
        {f"fs/{name}": text for name, text in files.items()} | {"groups": groups, "mounts": "\n".join(lines)}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(_cgroup, "_PROC_SELF_CGROUP", tmp_path / "groups")
    monkeypatch.setattr(_cgroup, "_PROC_SELF_MOUNTINFO", tmp_path / "mounts")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    for forget in (_cgroup.clear_cache, machine._limits.cache_clear):
        forget()
        request.addfinalizer(forget)
    backend = backends.select("numba")
    assert (backend.free_memory(), machine.cores(), backend.threads) == (GIB, 1, 1)
