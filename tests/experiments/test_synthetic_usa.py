from dataclasses import replace

import numpy as np
import pytest

from experiments.synthetic_usa.piece import buses_around, piece
from noa_opf import load_case, solve
from noa_opf.ac_check.verdict import FEASIBLE, check
from noa_opf.grid.case import Formulation
from noa_opf.grid.topology import Topology


def assert_pieces_are_feasible(case):
    whole, topology = solve(case, method="local"), Topology.of(case)
    flows = whole.branches[["pf", "pt"]].to_numpy() + 1j * whole.branches[["qf", "qt"]].to_numpy()
    terminals = np.zeros((0, 2))
    if (lines := whole.dclines) is not None:
        terminals = np.c_[-lines.pf + 1j * lines.qf, lines.pt + 1j * lines.qt]
    for seed in range(10):
        inside = np.random.default_rng(seed).random(len(case.bus)) < 0.7
        ends, kept, point = inside[topology.branch_ends], inside[topology.gen_bus], whole.point
        outside = np.r_[-flows[ends & ~ends[:, ::-1]], terminals[inside[topology.dcline_ends]]]
        output = np.r_[(point.pg + 1j * point.qg)[kept], outside]
        at = replace(point, vm=point.vm[inside], va=point.va[inside], pg=output.real, qg=output.imag)
        at = replace(at, dcline=point.dcline[:0])
        assert check(piece(case, inside), at, Formulation()).max_violation <= FEASIBLE


@pytest.mark.parametrize("name", ["case30", "case39", "case300"])
def test_a_feasible_point_of_the_whole_is_one_of_any_piece(name):
    assert_pieces_are_feasible(load_case(name))


def test_a_piece_may_hold_either_end_of_a_dc_line():
    dcline = np.zeros((2, 17))
    dcline[:, :3], dcline[:, 7:9] = [[2, 15, 1], [22, 8, 1]], 1
    dcline[:, 9:] = 3, 8, -5, -1, 1, 5, 0.1, 0.01  # no terminal may idle
    assert_pieces_are_feasible(replace(load_case("case30"), dcline=dcline, source=None))


def test_a_piece_takes_the_buses_within_its_radius():
    case = load_case("case9")
    assert case.bus[buses_around(case, 1, 2), 0].tolist() == [1, 4, 5, 9]


def test_synthetic_usa_is_proved_infeasible_and_its_feasible_twin_is_not(project):
    project.run("python", "-m", "experiments.synthetic_usa.infeasible")
    page = project.text("results/synthetic_usa/README.md")
    assert "| case_SyntheticUSA | 3,537 | infeasible |" in page
    assert "| case_ACTIVSg70k | 3,539 | bounded |" in page
