import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import CASES, REFERENCE, figures, random_case
from samples import answer

from noa_opf import InputError, load_case, solve
from noa_opf.conic.solver_settings import BACKENDS
from noa_opf.grid.case import Formulation
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility

OPTIMA = figures(CASES / "expected.csv", "opf_cost")
RELAXED = figures(REFERENCE / "relaxation.csv", "relaxation_cost")


@pytest.mark.parametrize("steps", [1, 3, 6])
@pytest.mark.parametrize("solver", BACKENDS)
def test_a_solver_stopped_early_still_yields_a_bound(solver, steps):
    result = answer(load_case("case30"), method="relaxation", solver={"backend": solver, "max_steps": steps})
    assert (result.status, result.relaxation_cost) == ("unsolved", None)
    assert result.history[0].solver_status in ("iteration_limit", "inaccurate")
    assert -np.inf < result.lower_bound < RELAXED["case30"]


@pytest.fixture(scope="module")
def certified():
    cases = [load_case(CASES / f"{name}.m") for name in ("piecewise_costs", "dc_line", "capability_curve")]
    return [(case, solve(case, method="relaxation", solver="clarabel").certificate) for case in cases]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2), st.integers(-12, 2), st.integers(0, 1000))
def test_no_multipliers_prove_more_than_the_optimum(certified, which, exponent, seed):
    (case, certificate), random = certified[which], np.random.default_rng(seed)
    name = random.choice([name for name, array in certificate.items() if array.dtype.kind != "i"])
    noise = 10.0**exponent * random.normal(size=len(certificate[name]))
    altered = {**certificate, name: certificate[name] + noise * (100 + abs(certificate[name]))}
    assert certified_bound(case, Formulation(), altered) <= OPTIMA[case.name] * (1 + 1e-8)
    assert not certifies_infeasibility(case, Formulation(), altered)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_multipliers_that_overflow_prove_nothing(certified, value):
    case, certificate = certified[0]
    altered = {**certificate, "power_balance": np.full(12, value)}
    assert certified_bound(case, Formulation(), altered) == -np.inf


def test_a_certificate_of_another_case_is_refused(certified):
    with pytest.raises(InputError, match="does not fit this case"):
        certified_bound(load_case("case9"), Formulation(), certified[0][1])


@pytest.mark.parametrize("seed", range(20))
def test_rounding_never_lifts_the_bound_above_an_optimum_known_exactly(seed):
    """One bus and one unit: the optimum is price times load, and the optimal multiplier is the price."""
    load, price = np.random.default_rng(seed).uniform(1, 50, 2)
    case = random_case(0, buses=2)
    case = replace(case, base_mva=1.0, bus=case.bus[:1], gen=case.gen[:1], branch=case.branch[:0])
    case.bus[0, 2:6], case.gen[0, 8] = [load, 0, 0, 0], 60
    case = replace(case, gencost=np.array([[2, 0, 0, 2, price, 0]]))
    certificate = solve(case, method="relaxation", solver="clarabel").certificate
    bound = certified_bound(case, Formulation(), {**certificate, "power_balance": np.array([price, 0])})
    assert price * load * (1 - 1e-12) < Fraction(bound) <= Fraction(price) * Fraction(load)


def unlimited(name, units, columns):
    case = load_case(CASES / f"{name}.m")
    for column, value in columns.items():
        case.gen[units, column] = value
    return case


@pytest.mark.parametrize("solver", BACKENDS)
@pytest.mark.parametrize(
    ("name", "units", "columns"),
    [
        ("two_units_one_bus", [1, 3], {3: np.inf, 4: -np.inf}),
        ("two_units_one_bus", [1, 3], {8: np.inf, 9: -np.inf}),
        ("piecewise_costs", [0, 1], {8: np.inf}),
        ("dc_line", [0, 1, 2], {3: np.inf, 4: -np.inf, 8: np.inf}),
    ],
)
def test_infinite_limits_leave_the_bound_tight(name, units, columns, solver):
    result = solve(unlimited(name, units, columns), solver=solver)
    assert result.status == "solved"
    assert -1e-9 < result.gap < 1e-4


@pytest.mark.parametrize("solver", BACKENDS)
def test_an_overloaded_case_is_proved_infeasible(solver):
    case = load_case(CASES / "too_much_load.m")
    result = answer(case, solver=solver)
    assert (result.status, result.cost, result.lower_bound) == ("infeasible", None, None)
    assert "748 MW" in result.reason
    assert certifies_infeasibility(case, Formulation(), result.certificate)
    assert not certifies_infeasibility(load_case(CASES / "plain.m"), Formulation(), result.certificate)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_the_hint_names_a_starved_region_and_a_line_into_it(solver):
    case = load_case(CASES / "plain.m")
    case.gen[2, 8] = 0
    case.branch[[4, 6], 5] = 25  # the two lines into buses 5 and 6, whose load is 65 MW
    result = answer(case, solver=solver)
    assert result.status == "infeasible"
    assert re.search(r"the flow limit of branch rows? [\d, ]*[57]", result.reason)
    assert re.search("real power at buses (5, 6|6, 5)", result.reason)


def test_the_local_solver_never_claims_infeasibility():
    result = answer(load_case(CASES / "too_much_load.m"), method="local")
    assert (result.status, result.cost, result.point) == ("unsolved", None, None)
    assert "no point passed the AC check" in result.reason


@pytest.mark.parametrize("size", [5e-324, 1e-320, 1e-310, 1e-160, 1e-99])
def test_multipliers_that_underflow_prove_nothing(size):
    case, random = load_case("case14"), np.random.default_rng(0)
    certificate = solve(case, method="relaxation", solver="clarabel").certificate
    empty = {name: array * 0 if array.dtype.kind != "i" else array for name, array in certificate.items()}
    for signs in (np.ones(28), *random.integers(-1, 3, (20, 28))):
        assert not certifies_infeasibility(case, Formulation(), {**empty, "power_balance": size * signs})
