"""A tree proves its bound, and no altered one proves more."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import HARD_CASES

from noa_opf import InputError, load_case, solve
from noa_opf.grid.case import Formulation
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility

CASE = load_case(HARD_CASES / "weak_tie_q0.m")
OPTIMUM = 12037.6299
NODE_ARRAYS = [f"tree_{name}" for name in ("parent", "quantity", "lower", "upper", "evidence")]


@pytest.fixture(scope="module")
def proved():
    result = solve(CASE, method="global", gap_tol=0.06)
    assert result.optimal and result.nodes > 3
    return result


def bound(certificate):
    return certified_bound(CASE, Formulation(), certificate)


def changed(certificate, name, place, value):
    array = certificate[name].copy()
    array[place] = value
    return {**certificate, name: array}


def test_the_tree_proves_the_reported_bound(proved):
    assert proved.lower_bound * (1 - 1e-9) <= bound(proved.certificate) <= OPTIMUM
    assert not certifies_infeasibility(CASE, Formulation(), proved.certificate)


def test_a_tree_with_a_leaf_removed_is_rejected(proved):
    with pytest.raises(InputError, match="do not cover"):
        bound({**proved.certificate, **{name: proved.certificate[name][:-1] for name in NODE_ARRAYS}})


def test_a_tree_with_both_children_of_a_node_removed_proves_nothing(proved):
    shorter = {name: proved.certificate[name][:-2] for name in NODE_ARRAYS}
    assert bound({**proved.certificate, **shorter}) == -np.inf


@pytest.mark.parametrize("name", ["tree_lower", "tree_upper"])
def test_a_tree_with_any_box_narrowed_is_rejected(proved, name):
    inward = 1e-9 if name == "tree_lower" else -1e-9
    for node, limit in enumerate(proved.certificate[name]):
        for value in (limit + inward if np.isfinite(limit) else 1.0, np.nan):
            with pytest.raises(InputError, match=r"cover|whole box"):
                bound(changed(proved.certificate, name, node, value))


def test_a_leaf_may_not_take_the_cuts_of_another_box(proved):
    last = proved.certificate["tree_evidence"][-1]
    with pytest.raises(InputError, match="need not hold it"):
        bound(changed(proved.certificate, "evidence_source", last, proved.nodes - 2))


def test_calling_the_leaves_infeasible_does_not_make_them_so(proved):
    claimed = changed(proved.certificate, "evidence_is_ray", slice(None), True)
    assert not certifies_infeasibility(CASE, Formulation(), claimed)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(-9, 1), st.integers(0, 10**6))
def test_no_change_to_a_tree_proves_more_than_the_optimum(proved, exponent, seed):
    random = np.random.default_rng(seed)
    name = random.choice([name for name, array in proved.certificate.items() if len(array)])
    array = proved.certificate[name]
    if array.dtype.kind in "fc":
        altered = {**proved.certificate, name: array * (1 + 10.0**exponent * random.normal(size=len(array)))}
    else:
        altered = changed(proved.certificate, name, random.integers(len(array)), random.integers(-2, 200))
    try:
        assert bound(altered) <= OPTIMUM
    except InputError as error:
        assert "certificate" in str(error)


def test_a_tree_that_lacks_any_array_is_refused_or_proves_no_more(proved):
    for name in proved.certificate:
        with pytest.raises(InputError, match="certificate"):
            bound({key: array for key, array in proved.certificate.items() if key != name})
