"""The cache and the memory estimate, each seen from another process."""

import shutil

import pytest
from commands import ending_of
from processes import file_limit, script

KERNEL = """
import numba
from noa_opf.conic.native.kernels.compiling import CompilationNotice, kernel

numba.config.reload_config()  # a copy has the server's

@kernel
def double(x):
    return 2 * x

with CompilationNotice(print).listening():
    print(double(21))
"""
# The factor is compiled in, so the answer tells whose code ran.
MARKED = """
import sys
from noa_opf.conic.native.kernels.compiling import CompilationNotice, kernel

FACTOR = int(sys.argv[1])

@kernel
def scale(x):
    return FACTOR * x

with CompilationNotice(print).listening():
    print(scale(2), scale(0.5))
"""


def output(*arguments, before=None, **variables):
    """What Python prints. A plain script runs in a copy, but other variables need a new process."""
    fresh = bool(variables) or arguments[0] == "-c"
    with script(
        ".", *arguments, fresh=fresh, before=before, **{"NUMBA_CACHE_DIR": ""} | variables
    ) as process:
        ending = ending_of(process)
    assert ending.code == 0, ending.err
    return ending.out


def test_compilation_is_announced_once_and_then_cached_and_a_damaged_cache_is_replaced(tmp_path):
    (path := tmp_path / "script.py").write_text(KERNEL)
    for _ in range(2):
        assert output(path).startswith("Compiling")
        assert output(path) == "42\n"
        (file,) = tmp_path.rglob("*.nbc")
        file.write_bytes(file.read_bytes()[:100])


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (path := tmp_path / "script.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    assert output(path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).endswith("42\n")
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_full_disk_costs_only_the_cache_and_never_revives_an_older_kernel(tmp_path):
    (path := tmp_path / "script.py").write_text(KERNEL.replace("2 * x", "30 * x"))
    assert output(path).endswith("630\n")
    (code,) = tmp_path.rglob("*.nbc")
    path.write_text(KERNEL)
    printed = output(path, before=file_limit(code.stat().st_size // 2))
    assert f"without the cache in {code.parent}: File too large" in printed and printed.endswith("42\n")
    assert list(code.parent.iterdir()) == [code]
    assert output(path).endswith("42\n")


def test_processes_that_compile_at_once_never_get_each_others_code(tmp_path):
    """Each compiles in an empty cache, as in a race, and the second one's code is written last."""
    (path := tmp_path / "script.py").write_text(MARKED)
    first, second = tmp_path / "first", tmp_path / "second"
    assert output(path, "1", NUMBA_CACHE_DIR=str(first), NUMBA_CPU_NAME="generic").endswith("2 0.5\n")
    output(path, "10", NUMBA_CACHE_DIR=str(second))
    shutil.copytree(second, first, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.nbi"))
    assert output(path, "0", NUMBA_CACHE_DIR=str(first), NUMBA_CPU_NAME="generic") == "2 0.5\n"

    # Nor does a file pass for that of another signature.
    one, other = second.rglob("*.nbc")
    shutil.copyfile(one, other)
    assert output(path, "10", NUMBA_CACHE_DIR=str(second)).endswith("20 5.0\n")


def test_the_run_that_compiles_gives_the_digits_of_later_runs_within_the_same_time_limit(tmp_path):
    solve = "import noa_opf as n; r = n.solve(n.load_case('case30'), method='relaxation', time_limit=3)"
    program = f"{solve}; print(r.relaxation_cost, r.lower_bound)"
    first = output("-c", program, NUMBA_CACHE_DIR=str(tmp_path))
    assert float(first.split()[-1]) == pytest.approx(576.8923, abs=1e-3)
    assert list(tmp_path.rglob("*.nbc")) and output("-c", program, NUMBA_CACHE_DIR=str(tmp_path)) == first


def test_the_memory_estimate_does_not_import_numba():
    modules = "sys, noa_opf.conic.memory, noa_opf.conic.native.form.cliques"
    assert output("-c", f"import {modules}; print('numba' in sys.modules)") == "False\n"
