import os

import psutil
import pytest

from noa_opf.resources import available_bytes, usable_cores

MB = 10**6
V2 = {"proc/self/cgroup": "0::/slurm/job_7/step_0\n", "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n"}


@pytest.mark.parametrize(
    "files",
    [
        {"sys/fs/cgroup/memory.max": 100 * MB},
        {**V2, "sys/fs/cgroup/slurm/job_7/memory.max": 100 * MB, "sys/fs/cgroup/slurm/memory.max": 200 * MB},
        {
            "proc/self/cgroup": "5:cpu:/other\n4:blkio,memory:/slurm/a:b\n",
            "sys/fs/cgroup/memory/slurm/a:b/memory.limit_in_bytes": 100 * MB,
            "sys/fs/cgroup/memory/other/memory.limit_in_bytes": MB,
        },
    ],
)
def test_the_tightest_limit_above_the_process_counts(tmp_path, files):
    write(tmp_path, files)
    assert available_bytes(tmp_path) == 100 * MB


def test_what_other_processes_hold_is_not_free_but_their_cache_is(tmp_path):
    use = psutil.Process().memory_info().rss + 500 * MB
    group = {"memory.max": 400 * MB, "memory.current": use, "memory.stat": f"anon 1\nfile {200 * MB}\n"}
    write(tmp_path, {**V2, **{f"sys/fs/cgroup/slurm/{name}": value for name, value in group.items()}})
    assert available_bytes(tmp_path) == pytest.approx(100 * MB, abs=10 * MB)


@pytest.mark.parametrize(
    ("folder", "names"),
    [
        ("", ("memory.max", "memory.current", "file", "shmem")),
        ("memory/", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache", "total_shmem")),
    ],
)
def test_tmpfs_and_shared_memory_are_not_free(tmp_path, folder, names):
    limit, use, cache, shared = names
    group = {
        limit: 400 * MB,
        use: psutil.Process().memory_info().rss + 350 * MB,
        "memory.stat": f"{cache} {350 * MB}\n{shared} {300 * MB}\n",
    }
    write(tmp_path, {f"sys/fs/cgroup/{folder}{name}": value for name, value in group.items()})
    assert available_bytes(tmp_path) == pytest.approx(100 * MB, abs=10 * MB)


@pytest.mark.parametrize(
    ("quotas", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "200000 100000"}, 2),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "9000000 100000"}, 64),
        ({"a/b/cpu.max": "max 100000", "a/cpu.max": "125000 50000", "cpu.max": "800000 100000"}, 3),
        ({"other/cpu.max": "100000 100000"}, 64),
        ({"cpu/c/cpu.cfs_quota_us": 400000, "cpu/c/cpu.cfs_period_us": 100000}, 4),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_the_tightest_cpu_quota_limits_the_cores(tmp_path, monkeypatch, quotas, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    write(tmp_path, {"proc/self/cgroup": "3:cpu,cpuacct:/c\n0::/a/b\n"})
    write(tmp_path / "sys/fs/cgroup", quotas)
    assert usable_cores(tmp_path) == cores


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content))
