from dataclasses import asdict

import numpy as np
import pytest
from samples import CASES, edited, small, solution

import noa_opf
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.columns import Branch, Bus
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario


# MATPOWER 8.1's costs after the same edits, from experiments/octave_check.py.
@pytest.mark.parametrize(
    ("source", "edits", "cost"),
    [
        ("case30", {"load_scale": 0.9}, 501.9852),
        (CASES / "dispatchable_load", {"load_scale": 1.1}, 5691.7351),
        ("case30", {"rating_scale": 1.05}, 574.6447),
        ("case30", {"branch_out": [4, 20]}, 578.6799),
        ("case9", {"generator_out": 3}, 6511.2832),
    ],
)
def test_each_edit_gives_matpowers_cost(source, edits, cost):
    assert solution(load_case(source, **edits)).cost == pytest.approx(cost, rel=1e-6)


def test_a_case_is_edited_once_and_its_record_rebuilds_it():
    plain = small()
    case = load_case(plain, load_scale=0.9, rating_scale=2, branch_out=[4], generator_out=2)
    assert fingerprint(plain) == fingerprint(small()) != fingerprint(case)
    assert not plain.scenario
    for again in (load_case(case), load_case(case.source, **asdict(case.scenario)), solution(case).case):
        assert (fingerprint(again), again.scenario) == (fingerprint(case), case.scenario)


def test_edits_on_top_of_edits_add_up():
    case = load_case(load_case(small(), load_scale=0.5, branch_out=7), load_scale=1.5, branch_out=4)
    assert str(case.scenario) == "load_scale=0.75 branch_out=[4,7]"
    assert fingerprint(case) == fingerprint(load_case(case.source, **asdict(case.scenario)))


@pytest.mark.parametrize("rows", [[3, 2, 3], range(2, 4), {2, 3}, np.array([2, 3]), iter((2, np.int64(3)))])
def test_rows_may_come_in_any_collection(rows):
    assert Scenario(branch_out=rows).branch_out == (2, 3)


@pytest.mark.parametrize(
    ("edit", "value", "cause"),
    [
        *(("load_scale", value, "must be a positive") for value in (0, -1, np.nan, np.inf, "2", True, None)),
        ("rating_scale", 0.0, "must be a positive number, not 0.0"),
        *(("branch_out", rows, "counted from 1") for rows in (0, [1, -2], 1.5, "4", [True], [[1]], {1: 2})),
        ("branch_out", [1, 8], "no row 8; the branch table has rows 1 to 7"),
        ("generator_out", 10**30, "the gen table has rows 1 to 3"),
    ],
)
def test_an_impossible_edit_is_refused_by_name(edit, value, cause):
    with pytest.raises(InputError, match=f"case.{edit}.*{cause}"):
        load_case(small(), **{edit: value})


def test_a_scale_that_overflows_is_refused():
    with pytest.raises(InputError, match=r"load_scale=1e\+308: bus row 2: a value is infinite or too large"):
        load_case(small(), load_scale=1e308)


def test_a_branch_without_a_rating_gains_none():
    case = load_case(edited("mpc.branch(1:3, RATE_A) = [0 1e10 Inf];"), rating_scale=1e-9)
    assert case.branch[:4, Branch.RATE_A].tolist() == [0, 1e10, np.inf, pytest.approx(6e-8)]


def test_a_dispatchable_load_bids_the_same_prices_for_more_power():
    bids = "mpc.gencost(4, 1:10) = [1 0 0 3 -30 -1000 -10 -400 0 0]; mpc.gencost(5:8, 1) = 2;"
    case = edited(bids + "mpc.gencost(8, 4:7) = [3 0.5 3 7];", "dispatchable_load")
    doubled = load_case(case, load_scale=2)
    assert doubled.gencost[3, 4:].tolist() == [-60, -2000, -20, -800, 0, 0]
    assert doubled.gencost[7, 4:7].tolist() == [0.25, 3, 14]
    np.testing.assert_array_equal(doubled.gencost[:3], case.gencost[:3])
    np.testing.assert_array_equal(doubled.gen[:3], case.gen[:3])
    assert "dispatchable loads" in doubled.notes[0]


def test_an_edit_that_changes_nothing_is_mentioned():
    case = edited("mpc.branch(:, RATE_A) = 0; mpc.branch(2, BR_STATUS) = 0;")
    assert load_case(case, rating_scale=2, branch_out=[2, 4]).notes == (
        "rating_scale changes nothing, since no branch has a rating",
        "already out of service: branch row 2",
    )


def test_of_all_single_outages_only_the_one_that_strands_load_says_so():
    case = load_case("case30")
    notes = {row: notes for row in range(1, 42) if (notes := load_case(case, branch_out=row).notes)}
    assert notes == {34: ("the outage strands the load at bus 26, which no generator can reach",)}


def test_stranded_load_is_never_shed():
    case = load_case(small(), branch_out=[6, 7])
    assert case.bus[:, Bus.PD].sum() == small().bus[:, Bus.PD].sum()
    result = noa_opf.solve(case, solver="clarabel")
    assert (result.status, result.cost) == ("infeasible", None)
    assert "bus 6" in result.reason
    assert "buses 5, 6" in load_case(small(), branch_out=[5, 7], generator_out=3).notes[0]


def test_a_stranded_dispatchable_load_draws_nothing_and_is_named():
    case = load_case(edited("mpc.bus(6, [PD QD]) = 0;", "dispatchable_load"), branch_out=[6, 7])
    assert "strands the load at bus 6" in case.notes[0]
    assert solution(case).point.pg[3] == pytest.approx(0, abs=1e-5)
