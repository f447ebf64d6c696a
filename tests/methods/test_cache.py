"""What one solve keeps for the next changes no result, whichever datum has changed in between."""

import copy
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from local.native.featured import featured_case
from samples import small

import noa_opf
from noa_opf.batches.solving import SampleSolver
from noa_opf.grid.case import TABLES
from noa_opf.grid.columns import Branch, Bus, Cost, DcLine, Gen
from noa_opf.methods.prepared import PreparedModel
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certified_bound

STATUSES = {
    "bus": Bus.BUS_TYPE,
    "gen": Gen.GEN_STATUS,
    "branch": Branch.BR_STATUS,
    "dcline": DcLine.BR_STATUS,
}
FIRST_NUMBER = {"bus": Bus.PD, "gen": Gen.PG, "branch": Branch.BR_R, "dcline": DcLine.PF}
LIMITS = {"a": {"pg": {1: 1.0}, "flow": {2: 0.5}, "upper": 90.0}}


def figures(answer):
    rows = [(row.cost, row.solver_steps) for row in answer.history]
    return answer.status, answer.cost, answer.lower_bound, rows


def changes(case, random):
    """The case with one column of one table changed, for every column, and then with each other datum."""
    for name in TABLES:
        for column in range(FIRST_NUMBER.get(name, Cost.COST), getattr(case, name).shape[1]):
            if column != STATUSES.get(name) and getattr(case, name)[:, column].any():
                changed = copy.deepcopy(case)
                cells = getattr(changed, name)[:, column]
                cells[random.choice(np.flatnonzero(cells))] *= random.uniform(1.001, 1.005)
                with suppress(noa_opf.InputError):  # such as limits that now cross
                    yield noa_opf.load_case(changed)
    for outage in ({"branch_out": 15}, {"generator_out": 2}, {"shed_cost": 25.0}):
        yield noa_opf.load_case(case, **outage)
    yield replace(case, base_mva=101.0)
    yield replace(case, limits={"a": LIMITS["a"] | {"upper": 80.0}})
    yield replace(case, limits={"a": LIMITS["a"] | {"pg": {1: 1.1}}})


def test_any_datum_may_change_between_two_solves():
    base, model = noa_opf.load_case(featured_case(0), limits=LIMITS), PreparedModel()
    settings, seen = Settings.from_mapping({"method": "paper", "max_iterations": 0, "threads": 1}), set()
    for case in changes(base, np.random.default_rng(0)):
        model.solve(base, settings)
        again = figures(model.solve(case, settings))
        assert again == figures(PreparedModel().solve(case, settings))
        seen.add(again[1:3])
    assert len(seen) > 25  # most of the changes matter


@pytest.mark.parametrize(
    "change",
    [
        {"bags": "min_degree"},
        {"cuts": True},
        {"objective": "losses"},
        {"flow_limit": "current"},
        {"max_voltage_difference": 0.03},
        {"solver": "clarabel"},
        {"solver": {"tolerance": 1e-5}},
    ],
)
def test_any_setting_may_change_between_two_solves(change):
    case, model = noa_opf.load_case("case14"), PreparedModel()
    model.solve(case, Settings(threads=1))
    settings = Settings.from_mapping({"threads": 1, **change})
    assert figures(model.solve(case, settings)) == figures(PreparedModel().solve(case, settings))


def test_a_sample_takes_no_limit_on_shedding_from_a_scaled_reference():
    """Only a negative load changes, so the sample may shed what the base case may, and the reference not."""
    case = noa_opf.load_case("case9")
    bus, branch = np.vstack([case.bus, case.bus[[4, 4]]]), np.vstack([case.branch, case.branch[[1, 1]]])
    bus[3, Bus.PD], bus[9:, :4] = -60, [[10, 1, 30, 0], [11, 1, 2, 4]]
    branch[9:, :6] = [[5, 10, 0.01, 0.05, 0, 20], [10, 11, 0.3, 0.3, 0, 0]]
    base = noa_opf.load_case(replace(case, bus=bus, branch=branch), shed_cost=100)
    sample, settings = copy.deepcopy(base), Settings.from_mapping({"method": "global", "threads": 1})
    sample.bus[3, Bus.PD] = -50
    answer = SampleSolver(base).solve(sample, settings)
    assert answer.optimal and answer.lower_bound <= answer.cost
    assert answer.lower_bound == pytest.approx(
        certified_bound(sample, settings.formulation, answer.certificate), rel=1e-9
    )


def test_threads_may_share_a_model():
    model = noa_opf.Model(case := small(), threads=1)
    loads = [factor * case.bus[:, Bus.PD] for factor in np.linspace(0.7, 1, 12)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda pd: figures(model.solve(pd=pd)), loads))
    assert together == [figures(model.solve(pd=pd)) for pd in loads]
