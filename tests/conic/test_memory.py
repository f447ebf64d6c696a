import psutil
import pytest

from noa_opf.conic.memory import available_bytes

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


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content))
