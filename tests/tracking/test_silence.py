"""Stores that accept a connection and say nothing: real drivers, against listeners of our own on loopback."""

import socket
import subprocess
import sys

import pytest
from commands import PATIENCE, PLAIN, result, rows, run

from noa_opf.errors import InputError
from noa_opf.tracking import courier, ui
from noa_opf.tracking.store import Destination

QUICK = (PLAIN, "method=local", "solver=clarabel", "plots=false")
DRIVERS = {"postgresql+psycopg2": "psycopg2", "mysql+pymysql": "pymysql", "http": "requests"}


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as silent:  # the kernel completes the handshake
        yield silent


def address(scheme, listener):
    pytest.importorskip(DRIVERS[scheme])
    return f"{scheme}://me:secret@127.0.0.1:{listener.getsockname()[1]}/runs"


def test_the_process_ends_while_its_driver_still_waits(tmp_path, listener):
    script = (
        "import sys; from noa_opf.cli.main import main; from noa_opf.tracking import courier; "
        "courier.SILENCE_SECONDS = 2; sys.exit(main())"
    )
    arguments = (*QUICK, "hydra.run.dir=run", f"tracking.uri={address('postgresql+psycopg2', listener)}")
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    (warning,) = done.stderr.splitlines()
    assert done.returncode == 0 and "no answer" in warning and "secret" not in warning
    assert result(tmp_path / "run")["status"] == "solved"
    listener.setblocking(False)
    listener.accept()[0].close()  # it did connect


@pytest.mark.parametrize("scheme", ["mysql+pymysql", "http"])
def test_a_sweep_waits_out_a_silence_once(tmp_path, listener, monkeypatch, scheme):
    monkeypatch.setattr(courier, "SILENCE_SECONDS", 1)
    monkeypatch.setattr(courier, "RETRY_SECONDS", 0.1)
    uri = f"tracking.uri={address(scheme, listener)}"
    ending = run(tmp_path, "-m", *QUICK, "mu=1,2", "hydra.sweep.dir=sweep", uri)
    first, second = ending.err.splitlines()
    assert ending.code == 0 and "no answer for 1 seconds" in first and "no answer for 0.1 seconds" in second
    assert [row["status"] for row in rows(tmp_path / "sweep/sweep.csv")] == ["solved"] * 2


def test_the_ui_gives_up_on_a_silent_store(tmp_path, listener, monkeypatch):
    monkeypatch.setattr(courier, "SILENCE_SECONDS", 0.2)
    with pytest.raises(InputError, match="no answer"):
        ui.serve(Destination(address("http", listener), "noa-opf", tmp_path))
