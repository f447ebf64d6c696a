import numpy as np
import psutil
import pytest

from noa_opf.conic.memory import available_bytes, needed_bytes
from noa_opf.conic.pattern import Pattern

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


@pytest.mark.parametrize("backend", ["native", "clarabel", "scs"])
def test_the_estimate_leaves_room_for_the_polish_however_small_the_bags(backend):
    buses = np.arange(10_000)
    chain = Pattern([buses[first : first + 2] for first in buses])
    ipopt_alone = 349 * MB  # its peak on pglib_opf_case10000_goc
    assert ipopt_alone < needed_bytes(chain, backend) < 1.5 * ipopt_alone


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content))
