"""The cache and the memory estimate, each seen from a fresh process."""

import os
import subprocess
import sys

KERNEL = """
from noa_opf.conic.native.compiling import CompilationNotice, kernel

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


def test_the_memory_estimate_does_not_import_numba():
    assert (
        output("-c", "import sys, noa_opf.conic.native.footprint; print('numba' in sys.modules)") == "False\n"
    )
