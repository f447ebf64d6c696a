"""Own limits as they are given: to `load_case`, or in a MATPOWER file."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from samples import as_dict, edited, small, text_of
from scipy.io import savemat

from noa_opf import InputError, load_case
from noa_opf.formats.writer import write_case
from noa_opf.grid.fingerprint import fingerprint

# Of 6 buses and 3 generators: Pg is in columns 13 to 15, and Qg in 16 to 18.
AS_LIMITS = {
    "A row 1": {"pg": {1: 1.0, 3: -2.0}, "upper": 50.0},
    "A row 2": {"pg": {2: 1.0}, "qg": {1: 0.5}, "lower": 25.0, "upper": 75.0},
}
SIDES = "mpc.l = [-Inf; 0.25]; mpc.u = [0.5; 0.75];"
INTERFACES = "mpc.if.map = [1 -1; 1 2; 7 3]; mpc.if.lims = [1 -15 25; 7 -Inf 20];"


@pytest.mark.parametrize(
    "statements",
    [
        f"mpc.A = sparse([1;1;2;2], [13;15;14;16], [1;-2;1;0.5], 2, 18); {SIDES}",
        f"mpc.A = sparse(2, 18); mpc.A(1, [13 15]) = [1 -2]; mpc.A(2, [14 16]) = [1 0.5]; {SIDES}",
        f"mpc.A = [zeros(2, 12), [1 0 -2 0 0 0; 0 1 0 0.5 0 0]]; {SIDES}",
        f"mpc.A = sparse([1 1 1 2 2], [13 15 15 14 16], [1 -1 -1 1 0.5], 2, 900000); {SIDES}",
        "mpc.A = sparse([1 1 2 2], [13 15 14 16], [1 -2 1 0.5], 3, 18); "
        "mpc.l = [-1e10 0.25 0]; mpc.u = [0.5 0.75 1];",
    ],
)
def test_matpowers_constraints_on_outputs_become_limits(statements):
    case = edited(statements)
    assert (case.limits, case.notes) == (AS_LIMITS, ())


def test_they_are_the_same_from_a_mat_file_a_dict_and_our_own_file(tmp_path):
    rows = sp.csc_array(([1, -2, 1, 0.5], ([0, 0, 1, 1], [12, 14, 13, 15])), (2, 18))
    fields = as_dict(small()) | {"A": rows, "l": np.array([-np.inf, 0.25]), "u": np.array([0.5, 0.75])}
    savemat(tmp_path / "a.mat", {"mpc": fields})
    write_case(tmp_path / "b.m", load_case(fields))
    assert [load_case(source).limits for source in (fields, tmp_path / "a.mat", tmp_path / "b.m")] == [
        AS_LIMITS
    ] * 3


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("mpc.A = sparse([1 1], [7 13], [1 1], 1, 18); mpc.u = 1;", r"user constraints \(A\) on Vm;"),
        ("mpc.A = sparse([1 1], [1 19], [1 1], 1, 19); mpc.u = 1;", "on Va and user variables"),
        ("mpc.A = sparse(1, 7, 1, 1, 9); mpc.u = 1;", "A has 9 columns, but .* has 18"),
        ("mpc.A = sparse(1, 13, 1, 1, 18); mpc.u = [1 2];", "u needs a number for each of the 1 rows"),
        (
            "mpc.A = sparse(1, 13, 1, 1, 18); mpc.l = 2; mpc.u = 1;",
            "'A row 1' has a lower limit of 200, above",
        ),
        ("mpc.A = sparse(1, 13, NaN, 1, 18); mpc.u = 1;", "'A row 1' must have a number as the weight"),
        ("mpc.A = sparse(1, 13, 1, 1, 18); mpc.u = NaN;", "'A row 1' must have a number as its upper"),
        ("mpc.A = sparse(1, 18); mpc.l = 1;", "'A row 1' limits nothing"),
        ("mpc.A = sparse(2, 13, 1, 1, 18); mpc.u = 1;", "A must be a matrix .* do not fit"),
        ("mpc.A = unknown(1); mpc.u(2).x = 1;", "A must be a matrix .*line"),
        ("mpc.u = 1;", "A must be a matrix"),
    ],
)
def test_other_user_constraints_are_refused_by_name(statements, cause):
    with pytest.raises(InputError, match=cause):
        edited(statements)


def test_interfaces_apply_only_on_request(tmp_path):
    (path := tmp_path / "grid.m").write_text(f"{text_of()}\n{INTERFACES}\n")
    assert not load_case(path).limits and "ignored if" in load_case(path).notes[0]
    case = load_case(path, interface_limits=True)
    assert case.notes == () and load_case(case, interface_limits=True).limits == case.limits
    assert case.limits == {
        "interface 1": {"flow": {1: -1.0, 2: 1.0}, "lower": -15.0, "upper": 25.0},
        "interface 7": {"flow": {3: 1.0}, "upper": 20.0},
    }
    for source, cause in (("case9", "this case has none"), (load_case(path), "when the file is read")):
        with pytest.raises(InputError, match=cause):
            load_case(source, interface_limits=True)
    path.write_text(f"{text_of()}\nmpc.if.map = [1 99]; mpc.if.lims = [1 0 1];\n")
    assert not load_case(path).limits
    with pytest.raises(InputError, match="'interface 1' has flow of row 99"):
        load_case(path, interface_limits=True)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"pg": {4: 1}, "upper": 1}, "has pg of row 4, but the gen table has rows 1 to 3"),
        ({"flow": {10: 1}, "upper": 1}, "has flow of row 10, but the branch table has rows 1 to 9"),
        ({"qg": {0: 1}, "upper": 1}, "counted from 1"),
        ({"pg": {1.5: 1}, "upper": 1}, "whole numbers"),
        ({"pg": {1: 1, "1": 2}, "upper": 1}, "row 1 twice"),
        ({"pg": {1: 1}, "lower": 3, "upper": 2}, "lower limit of 3, above its upper one of 2"),
        ({"pg": {1: 1}}, "needs a lower limit, an upper one, or both"),
        ({"pg": {1: 1}, "upper": np.inf}, "needs a finite"),
        ({"pg": {1: 1}, "upper": -np.inf}, "a number as its upper limit"),
        ({"pg": {1: 1}, "upper": "200"}, "a number as its upper limit"),
        ({"pg": {1: True}, "upper": 1}, "a number as the weight"),
        ({"pg": {1: 0}, "upper": 1}, "limits nothing"),
        ({"pg": [1, 2], "upper": 1}, "a weight for each row"),
        ({"pg": {1: 1}, "max": 1}, "has 'max', but a limit takes only"),
        ({"shed": {1: 1}, "upper": 1}, "has 'shed'"),
        (200, "must have some of"),
    ],
)
def test_a_bad_limit_is_refused_by_name(limit, cause):
    with pytest.raises(InputError, match=f"the limit 'mine' .*{cause}"):
        load_case("case9", limits={"mine": limit})


@pytest.mark.parametrize("cost", [-1, np.nan, np.inf, "1000", True])
def test_a_bad_shed_cost_is_refused(cost):
    with pytest.raises(InputError, match=r"case\.shed_cost must be a number from 0"):
        load_case("case9", shed_cost=cost)


def test_limits_and_shedding_are_part_of_a_case():
    cap = {"pg": {1: 1}, "upper": 80}
    plain, capped = load_case("case9"), load_case("case9", limits={"cap": cap})
    looser, shedding = load_case(capped, limits={"cap": cap | {"upper": 90}}), load_case(capped, shed_cost=5)
    assert len({fingerprint(case) for case in (plain, capped, looser, shedding)}) == 4
    assert len({case.scenario for case in (plain, capped, looser, shedding)}) == 4
    assert (capped.limits["cap"]["upper"], looser.limits["cap"]["upper"]) == (80, 90)
    assert str(load_case(shedding).scenario) == "limits={cap:{pg:{1:1},upper:80}} shed_cost=5"
    del vars(plain)["limits"], vars(plain)["shed_cost"]  # as an earlier release pickled it
    assert load_case(pickle.loads(pickle.dumps(plain))).limits == {}


@pytest.mark.parametrize("unread", ["P = reshape(1:4, 2, 2)", "P = [1 2; 3]", "a.b = f(1)", "P(2).x = 1"])
@pytest.mark.parametrize("order", ["{0} mpc.if.{1};", "mpc.if.{1}; {0}"])
def test_an_unreadable_field_leaves_the_rest_of_its_struct(tmp_path, unread, order):
    (path := tmp_path / "grid.m").write_text(f"{text_of()}\n{order.format(INTERFACES, unread)}\n")
    assert load_case(path, interface_limits=True).limits == {
        "interface 1": {"flow": {1: -1.0, 2: 1.0}, "lower": -15.0, "upper": 25.0},
        "interface 7": {"flow": {3: 1.0}, "upper": 20.0},
    }


@pytest.mark.parametrize(
    "statements",
    [
        f"{INTERFACES} mpc.if.lims(1, 3) = unknown(1);",
        f"{INTERFACES} mpc.if = unknown(mpc.if);",
        f"mpc.if = unknown(1); {INTERFACES}",
    ],
)
def test_interfaces_that_cannot_be_read_are_refused_with_the_cause(tmp_path, statements):
    (path := tmp_path / "grid.m").write_text(f"{text_of()}\n{statements}\n")
    with pytest.raises(InputError, match=r"line \d+ .*unknown"):
        load_case(path, interface_limits=True)
