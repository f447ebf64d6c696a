import os
import shutil
import socket

import pytest
from commands import CASES, PLAIN, contents, ending_of, run, started, tracked_runs

from noa_opf.tracking import ui
from noa_opf.tracking.store import Destination, open_client
from noa_opf.tracking.text import masked


@pytest.mark.parametrize("password", ["secret", "s/e:c,r t", "p@ss", "123/abc", "p%40ss", "1234"])
@pytest.mark.parametrize(
    "form",
    ["postgresql://me:{}@db:5432/runs", "tracking.uri='mysql://a@b:{}@db/x'", "db://db/x?password={}&a=1"],
)
def test_a_password_is_masked(form, password):
    assert masked(form.format(password)) == form.format("***")


@pytest.mark.parametrize(
    "text",
    ["sqlite:///a:b@c.db", "http://head:5000/a@b", "postgresql://me@db/x", "db://me:${oc.env:PW}@db/x"],
)
def test_other_addresses_stay(text):
    assert masked(text) == text


@pytest.mark.parametrize("launcher", [(), ("launcher=submitit_local",)])
def test_no_file_or_line_of_a_sweep_holds_the_password(tmp_path, launcher):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        one, two = (f"'http://me:secret@127.0.0.1:{closed.getsockname()[1]}/{name}'" for name in "ab")
        arguments = ("-m", "mu=-1", f"tracking.uri={one},{two}", "hydra.sweep.dir=sweep", *launcher)
        with started(tmp_path, PLAIN, *arguments) as process:
            ending = ending_of(process)
    files = contents(tmp_path / "sweep")
    assert [name for name, data in files.items() if b"secret" in data] == []
    assert "secret" not in ending.out + ending.err
    for name in ("multirun.yaml", "sweep.csv", "0/.hydra/config.yaml", "1/.hydra/overrides.yaml"):
        assert b"me:***@" in files[name]


def test_the_uis_command_says_how_to_give_the_password(tmp_path, monkeypatch):
    store = Destination("postgresql://me:secret@db/runs", "noa-opf", tmp_path)
    assert "me:***@db/runs'`, with the password in place of ***" in ui.command_for(store)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    assert ui.command_for(store) == "`noa-opf --ui`"
    assert "tracking.uri=" in ui.command_for(Destination("sqlite:///mlflow.db", "noa-opf", tmp_path))


def test_names_that_are_not_utf8_reach_mlflow(tmp_path):
    name = os.fsdecode("réseau".encode("latin-1"))
    shutil.copy(CASES / "plain.m", tmp_path / f"{name}.m")
    places = (f"case.source={name}.m", f"hydra.sweep.dir={name}", f"tracking.experiment={name}")
    ending = run(tmp_path, "-m", *places, "method=local")
    assert (ending.code, ending.err) == (0, "")
    (tracked,) = tracked_runs(tmp_path, r"r\xe9seau")
    assert (tracked.info.status, tracked.data.params["case"]) == ("FINISHED", r"r\xe9seau")


def test_a_database_in_a_folder_that_is_not_utf8_is_refused_with_its_cause(tmp_path):
    with pytest.raises(ValueError, match="not UTF-8"):
        open_client(Destination("sqlite:///mlflow.db", "noa-opf", tmp_path / os.fsdecode(b"r\xe9p")))
