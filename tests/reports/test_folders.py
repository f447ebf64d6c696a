"""Every writer and every reader, against every kind of folder."""

import shutil
import warnings

import pytest
from commands import CASES, PLAIN, UNTRACKED, contents, run

import noa_opf
from noa_opf import InputError
from noa_opf.reports.storage.folders import Folder, locked

KINDS = ("run", "batch", "sweep")
READERS = {"run": noa_opf.load_result, "batch": noa_opf.load_batch, "sweep": noa_opf.load_sweep}
QUICK = (PLAIN, UNTRACKED, "plots=false", "method=local")


def command(folder, *words):
    ending = run(folder.parent, *QUICK, *words, f"hydra.run.dir={folder}", f"hydra.sweep.dir={folder}")
    if ending.code == 2:
        raise InputError(ending.err)
    assert ending.code == 0


def solve_many(folder, **options):
    case = noa_opf.load_case(CASES / "plain.m")
    noa_opf.solve_many(
        case, batch={"samples": 1}, method="local", solver="clarabel", folder=folder, **options
    )


WRITERS = {  # the kind that each writes, those that it refuses, and how it writes, given the stored ones
    "run": ("run", ["sweep"], lambda to, _: command(to)),
    "batch": ("batch", ["sweep"], lambda to, _: command(to, "batch.samples=1")),
    "sweep": ("sweep", [], lambda to, _: command(to, "-m")),
    "Result.save": ("run", ["batch", "sweep"], lambda to, old: READERS["run"](old / "run").save(to, False)),
    "Batch.save": ("batch", ["sweep"], lambda to, old: READERS["batch"](old / "batch").save(to)),
    "solve_many": ("batch", ["sweep"], lambda to, _: solve_many(to)),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    place = tmp_path_factory.mktemp("stored")
    for kind in KINDS:
        WRITERS[kind][2](place / kind, None)
    return place


@pytest.mark.parametrize("held", KINDS)
@pytest.mark.parametrize("writer", WRITERS)
def test_a_writer_refuses_a_folder_or_sets_all_of_it_aside(writer, held, stored, tmp_path):
    kind, refused, write = WRITERS[writer]
    before = contents(folder := shutil.copytree(stored / held, tmp_path / "folder"))
    if held in refused:
        with pytest.raises(InputError, match=f"holds a {held}"):
            write(folder, stored)
        assert contents(folder) == before
        return
    with warnings.catch_warnings(action="ignore"):
        write(folder, stored)
    assert [one for one in KINDS if Folder(folder).holds(one)] == [kind]
    kept = {
        name.replace("previous/", ""): data for name, data in contents(folder).items() if "previous" in name
    }
    assert kept == before


@pytest.mark.parametrize("writer", [name for name in WRITERS if name != "sweep"])
def test_no_writer_enters_a_folder_that_is_in_use(writer, stored, tmp_path):
    (folder := tmp_path / "folder").mkdir()
    with locked(folder), pytest.raises(InputError, match="another run is writing"):
        WRITERS[writer][2](folder, stored)
    assert not Folder(folder).holds_a_job


def test_a_sweep_that_was_killed_before_its_table_is_a_sweep_too(stored, tmp_path):
    (shutil.copytree(stored / "sweep", tmp_path / "folder") / "sweep.csv").unlink()
    with pytest.raises(InputError, match="holds a sweep"):
        command(tmp_path / "folder")


def test_a_run_and_a_batch_do_not_resume_each_other(stored):
    before = contents(stored)
    for resume in (
        lambda: command(stored / "batch", "resume=true"),
        lambda: command(stored / "run", "resume=true", "batch.samples=1"),
        lambda: solve_many(stored / "run", resume=True),
    ):
        with pytest.raises(InputError, match="cannot resume"):
            resume()
    assert contents(stored) == before


@pytest.mark.parametrize(("kind", "held"), [(kind, held) for kind in KINDS for held in KINDS if kind != held])
def test_a_reader_of_another_kind_names_the_right_one(kind, held, stored):
    with pytest.raises(InputError, match=READERS[held].__name__):
        READERS[kind](stored / held)
