import re

import pytest
from samples import FEASIBLE, edited, small

from noa_opf import load_case, solve
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.grid.per_unit import build_network


def cause_of(case):
    return obvious_cause(case, build_network(case))


@pytest.mark.parametrize("name", FEASIBLE)
def test_a_feasible_case_has_no_obvious_fault(name):
    assert cause_of(small(name)) is None


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.bus(3, PD) = 600;", "demand of 748 MW exceeds the generating capacity of 395 MW"),
        ("mpc.branch([6 7], BR_STATUS) = 0;", "no generation in the island of bus 6, which has 48 MW"),
        ("mpc.branch([5 7], BR_STATUS) = 0; mpc.gen(3, PMAX) = 60;", "60 MW in the island of buses 5, 6"),
        (
            "mpc.gen(:, PMIN) = mpc.gen(:, PMAX);",
            "minimum generation of 395 MW is far above the demand of 232",
        ),
        (
            "mpc.branch([6 7], RATE_A) = 20;",
            "bus 6 needs 48 MW, but its units and the ratings of its branches",
        ),
    ],
)
def test_the_hint_names_the_cause(statement, cause):
    assert cause in cause_of(edited(statement))


@pytest.mark.parametrize("outage", [{"branch_out": [6, 7]}, {"branch_out": [5, 7], "generator_out": 3}])
def test_an_outage_that_strands_load_says_so(outage):
    result = solve(load_case(small(), **outage))
    assert result.status == "infeasible"
    assert re.search(r"the outage strands (48|65) MW .* at bus(es 5,)? 6", result.reason)
