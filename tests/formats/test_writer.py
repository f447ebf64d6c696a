from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import CASES, NAMES, edited, small, solution, solved

from noa_opf.formats.loading import load_case
from noa_opf.formats.matlab.m_file import read_m
from noa_opf.formats.writer import write_case
from noa_opf.grid.columns import Bus, DcLine, Gen
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.reports.tables import DEFAULT, TABLE_MAKERS


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "1 résultat.m"


@pytest.mark.parametrize("name", NAMES)
def test_a_case_reads_back_exactly(path, name):
    write_case(path, small(name))
    assert fingerprint(load_case(path)) == fingerprint(small(name))


@pytest.mark.parametrize(
    "statement", ["mpc.branch = [];", "mpc.gencost = [];", "mpc.dclinecost = [2 0 0 1 5];"]
)
def test_empty_and_rare_tables_read_back(path, statement):
    case = edited(statement, "dc_line")
    write_case(path, case)
    assert fingerprint(load_case(path)) == fingerprint(case)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.text(), st.lists(st.floats(), min_size=6, max_size=6), st.floats(1e-6, 1e6))
def test_any_name_and_any_number_survive(path, name, numbers, base):
    case = replace(small(), name=f"{name}\nmpc.reserves = 1;\n%{{\n", base_mva=base)
    case.bus[:, Bus.BASE_KV] = numbers
    write_case(path, case)
    assert fingerprint(load_case(path)) == fingerprint(case)


def test_a_solved_file_holds_set_points_flows_and_prices(path):
    case, point = solved("dc_line")
    before = fingerprint(case)
    write_case(path, case, point)
    written = read_m(path.read_bytes())
    assert fingerprint(case) == before
    buses = np.column_stack([point.vm, point.va, point.price_p, point.price_q])
    np.testing.assert_array_equal(written["bus"][:, [Bus.VM, Bus.VA, 13, 14]], buses)
    generators = np.column_stack([point.pg, point.qg, point.vm[[0, 1, 4]]])
    np.testing.assert_array_equal(written["gen"][:, [Gen.PG, Gen.QG, Gen.VG]], generators)
    np.testing.assert_array_equal(
        written["branch"][:, 13:17], TABLE_MAKERS["branches"](case, point, DEFAULT)[["pf", "qf", "pt", "qt"]]
    )
    line = [*point.dcline[0], *point.vm[[0, 5]]]
    np.testing.assert_array_equal(written["dcline"][0, DcLine.PF : DcLine.VT + 1], line)


# Every multiplier above 1e-3 in MATPOWER 8.1's solution, by table, row and column from 1.
MULTIPLIERS = {
    "case5": {
        ("bus", 3, 16): 156.9021,
        **{("gen", 1, 22): 2.9351, ("gen", 2, 22): 1.9351, ("gen", 4, 23): 0.2879},
        **{("gen", 1, 24): 0.357, ("gen", 2, 24): 0.357, ("gen", 3, 24): 0.1051},
        ("branch", 6, 19): 61.3109,
    },
    "capability_curve": {
        **{("bus", 5, 16): 74.7986, ("branch", 2, 18): 16.6158},
        **{("gen", 2, 22): 0.1542, ("gen", 2, 24): 0.2159},
    },
    "dc_line": {
        **{("bus", 2, 16): 45.332, ("branch", 2, 18): 7.7503},
        **{("dcline", 1, 19): 5.1661, ("dcline", 1, 23): 0.065},
    },
    "zero_angle_limit": {("bus", 5, 16): 38.7277, ("branch", 2, 18): 19.9143, ("branch", 5, 20): 61.1099},
}


@pytest.mark.parametrize("name", MULTIPLIERS)
def test_the_multiplier_columns_are_matpowers(path, name):
    case = load_case(CASES / name if name in NAMES else name)
    write_case(path, case, solution(case).point)
    written = read_m(path.read_bytes())
    found = {
        (table, row + 1, column + 1): value
        for table, first in {"bus": 15, "gen": 21, "branch": 17, "dcline": 17}.items()
        for (row, column), value in np.ndenumerate(written.get(table, np.zeros((0, 0))))
        if column >= first and abs(value) > 1e-3
    }
    assert found == pytest.approx(MULTIPLIERS[name], abs=1e-3)
    assert load_case(path).notes == ()
