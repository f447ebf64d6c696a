"""A sample gets what a single solve gets, whatever came before it."""

import pickle

import numpy as np
import pytest
from networks import awkward_case
from samples import answer, edited, small

import noa_opf
from noa_opf.batches.solving import SampleSolver
from noa_opf.grid.change_tables import RandomChanges
from noa_opf.grid.loads import with_loads
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certified_bound


def samples_of(case, count, scale=(0.8, 1.05)):
    loads = RandomChanges(case, count, scale, 0.1, 0)
    return [with_loads(case, loads.loads(sample)) for sample in range(count)]


def in_turn(base, cases, **settings):
    solver = SampleSolver(base)
    return [solver.solve(case, Settings.from_mapping({"threads": 1, **settings})) for case in cases]


def figures(found):
    return found.status, found.cost, found.lower_bound, found.reason


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *(("plain", {"method": method}) for method in ("hybrid", "local", "soc", "penalised")),
        ("dc_line", {"objective": "losses", "cuts": True}),
        ("infinite_limits", {"method": "relaxation"}),
        ("piecewise_costs", {"tighten": True}),
    ],
)
def test_the_figures_are_exactly_those_of_a_single_solve(name, settings):
    cases = samples_of(base := small(name), 2) + samples_of(base, 1, (9, 9)) + samples_of(base, 1, (0.9, 0.9))
    singles = [answer(case, threads=1, **settings) for case in cases]
    assert list(map(figures, in_turn(base, cases, **settings))) == list(map(figures, singles))
    assert singles[2].cost is None and singles[3].status in ("solved", "bounded")


@pytest.mark.parametrize("method", ["hybrid", "global"])
def test_a_load_may_appear_at_a_bus_that_has_nothing_else(method):
    base = edited("mpc.bus(end + 1, :) = [99 1 0 0 0 0 1 1 0 132 1 1.1 0.9];")
    stranded = base.bus[:, 2:4].copy()
    stranded[-1] = 5
    answers = in_turn(base, [base, with_loads(base, stranded), base], method=method)
    assert [found.status for found in answers] == ["solved", "infeasible", "solved"]


@pytest.mark.parametrize(
    ("name", "objective", "limits"),
    [("case30", "cost", None), ("case14", "losses", {"line": {"flow": {7: 1}, "lower": -5}})],
)
def test_a_warm_proof_is_certified_and_owes_nothing_to_the_order(name, objective, limits):
    base, settings = noa_opf.load_case(name, limits=limits), {"method": "global", "objective": objective}
    cases = samples_of(base, 5, (0.85, 0.95))
    answers, backwards = in_turn(base, cases, **settings), in_turn(base, cases[::-1], **settings)
    assert list(map(figures, answers)) == list(map(figures, backwards[::-1]))
    for case, found in zip(cases, answers, strict=True):
        single = noa_opf.solve(case, threads=1, **settings)
        assert found.optimal and not found.history  # a full solve has one
        assert found.cost == pytest.approx(single.cost, rel=1e-7)
        assert found.point.price_p == pytest.approx(single.point.price_p, rel=1e-4, abs=1e-6)
        certified = certified_bound(case, single.settings.formulation, found.certificate)
        assert found.lower_bound == pytest.approx(certified, rel=1e-9) and certified <= single.cost


@pytest.mark.parametrize("seed", [0, 3, 4, 5])
def test_a_warm_start_hides_no_better_optimum(seed):
    cases = samples_of(base := awkward_case(seed), 2)
    for case, found in zip(cases, in_turn(base, cases, method="global"), strict=True):
        single = answer(case, method="global", threads=1)
        assert (found.status, found.cost) == (
            single.status,
            single.cost and pytest.approx(single.cost, rel=1e-6),
        )


def test_each_sample_has_the_whole_time_limit():
    limits = []

    def method(problem):
        limits.append(problem.settings.time_limit)
        problem.polish("flat")

    in_turn(small(), samples_of(small(), 3), method=method, time_limit=1000)
    assert np.array(limits) == pytest.approx(1000, abs=5)
    (hurried,) = in_turn(small(), [small()], method="relaxation", time_limit=1e-9)
    assert (hurried.status, hurried.reason) == ("unsolved", "time_limit ran out")


def test_a_model_pickles_after_it_has_solved():
    model = noa_opf.Model(small(), threads=1)
    result = model.solve()
    assert figures(pickle.loads(pickle.dumps(model)).solve()) == figures(result)
