"""The cache and the memory estimate, each seen from a fresh process."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from noa_opf.conic.native.kernels.compiling import CompilationNotice, kernel

@kernel
def double(x):
    return 2 * x

with CompilationNotice(print).listening():
    print(double(21))
"""


def output(*arguments, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_compilation_is_announced_once_and_then_cached(tmp_path):
    (script := tmp_path / "script.py").write_text(KERNEL)
    assert output(script).startswith("Compiling")
    assert output(script) == "42\n"


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (script := tmp_path / "script.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    assert output(script, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).endswith("42\n")
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_full_disk_costs_only_the_cache_and_never_revives_an_older_kernel(tmp_path):
    (script := tmp_path / "script.py").write_text(KERNEL.replace("2 * x", "30 * x"))
    assert output(script).endswith("630\n")
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    room = (index.stat().st_size + code.stat().st_size) // 2
    script.write_text(KERNEL)
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    printed = output(
        "-B", "-c", f"{limit}; import runpy; runpy.run_path({str(script)!r}, run_name='__main__')"
    )
    assert f"without the cache in {index.parent}: File too large" in printed and printed.endswith("42\n")
    assert output(script).endswith("42\n")


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(tmp_path, kind):
    (script := tmp_path / "script.py").write_text(KERNEL)
    output(script)
    (file,) = tmp_path.rglob(f"*.{kind}")
    file.write_bytes(file.read_bytes()[:100])
    assert output(script).startswith("Compiling")
    assert output(script) == "42\n"


def test_the_run_that_compiles_gives_the_digits_of_later_runs_within_the_same_time_limit(tmp_path):
    solve = "import noa_opf as n; r = n.solve(n.load_case('case30'), method='relaxation', time_limit=3)"
    script = f"{solve}; print(r.relaxation_cost, r.lower_bound)"
    first = output("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
    assert float(first.split()[-1]) == pytest.approx(576.8923, abs=1e-3)
    assert list(tmp_path.rglob("*.nbc")) and output("-c", script, NUMBA_CACHE_DIR=str(tmp_path)) == first


def test_the_memory_estimate_does_not_import_numba():
    modules = "sys, noa_opf.conic.memory, noa_opf.conic.native.form.cliques"
    assert output("-c", f"import {modules}; print('numba' in sys.modules)") == "False\n"
