import numpy as np
import pytest
import scipy.io
from samples import as_dict, edited, small, text_of

from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.fingerprint import fingerprint


def derived(statements):
    return f"function mpc = grid\n{statements}\n"


@pytest.mark.parametrize(
    "expression", ["case9", "case9()", "loadcase('case9')", 'loadcase("case9.m")', "loadcase(case9)"]
)
def test_a_file_may_build_on_the_catalogue(read, expression):
    case = read(derived(f"mpc = {expression}; mpc.branch(2, 11) = 0;"))
    assert fingerprint(case) == fingerprint(load_case("case9", branch_out=2))


@pytest.mark.parametrize("expression", ["case9", "loadcase('case9')", "loadcase('./case9.m')"])
def test_a_file_in_the_folder_comes_before_the_catalogue(read, tmp_path, expression):
    (tmp_path / "case9.m").write_text(text_of())
    assert fingerprint(read(derived(f"mpc = {expression};"))) == fingerprint(small())


def test_loadcase_prefers_a_mat_file_whose_whole_numbers_become_floats(read, tmp_path):
    (tmp_path / "base.m").write_text("never read")
    scipy.io.savemat(tmp_path / "base.mat", {"mpc": as_dict(small()) | {"baseMVA": np.uint8(100)}})
    case = read(derived("mpc = loadcase('base'); mpc.baseMVA(1) = 300.5;"))
    assert (case.base_mva, case.notes) == (300.5, ("loadcase read base.mat, not base.m, as MATPOWER does",))


def test_a_loaded_case_of_version_1_takes_version_2s_edits(read, tmp_path):
    old = "mpc.version = '1'; mpc.gen = mpc.gen(:, 1:10); mpc.branch = mpc.branch(:, 1:11);"
    (tmp_path / "old.m").write_text(text_of() + old)
    edit = "mpc.branch(1, 13) = 5;"
    assert fingerprint(read(derived(f"mpc = loadcase('old'); {edit}"))) == fingerprint(edited(edit))


def test_a_fault_in_a_loaded_file_is_located_there(read, tmp_path):
    (tmp_path / "base.m").write_text(text_of().replace("\t22\t8", "\t22"))
    with pytest.raises(InputError, match=r"grid.m: line 2: base.m: line 7: this row has 12 columns"):
        read(derived("mpc = base;"))


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = grid;", "in a cycle: grid.m -> grid.m"),
        ("mpc = loadcase('back');", "in a cycle: grid.m -> back.m -> grid.m"),
        ("mpc = loadcase('../outside');", "is a path"),
        (r"mpc = loadcase('..\outside');", "is a path"),
        ("mpc = loadcase('{outside}');", "is a path"),
        ("mpc = link;", "link.m is a link that leaves this file's folder"),
        ("mpc = case9; mpc.unused = loadcase('link');", "link.m is a link that leaves"),
        ("mpc = loadcase('outside');", "there is no case 'outside' in this file's folder"),
        ("mpc = loadcase('" + "x" * 5000 + "');", "there is no case 'xxx"),
        ("while 1, mpc = case9; end", "at most 20 times"),
        ("for k = 1:9, mpc = busy; end", "compute more than"),
    ],
    ids=range(11),
)
def test_loading_stays_within_the_folder_and_the_budget(read, tmp_path, statement, cause):
    folder, outside = tmp_path / "cases", tmp_path / "outside.m"
    folder.mkdir()
    outside.write_text(text_of())
    (folder / "link.m").symlink_to(outside)
    (folder / "back.m").write_text("mpc = grid;")
    (folder / "busy.m").write_text(text_of() + "x = 1:1e6; for k = 1:20, x = -x; end")
    with pytest.raises(InputError, match=cause):
        read(derived(statement.format(outside=outside)), "cases/grid.m")


def test_deep_blocks_in_a_long_chain_of_files_are_refused(read, tmp_path):
    for link in range(19):
        (tmp_path / f"f{link}.m").write_text("if 1\n" * 30 + f"mpc = f{link + 1};\n" + "end\n" * 30)
    with pytest.raises(InputError, match="nested too deeply"):
        read(derived("mpc = f0;"))
