import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import FEASIBLE, NAMES, small, solution, solved, text_of

from noa_opf.ac_check.verdict import check
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.formats.matlab.functions import FUNCTIONS
from noa_opf.formats.matlab.m_file import read_m
from noa_opf.grid.columns import Branch
from noa_opf.grid.per_unit import build_network, operating_point


def reordered(case, random):
    generators = random.permutation(len(case.gen))
    halves = case.gencost.reshape(-1, len(case.gen), case.gencost.shape[1])
    return replace(
        case,
        bus=random.permutation(case.bus),
        branch=random.permutation(case.branch),
        gen=case.gen[generators],
        gencost=halves[:, generators].reshape(case.gencost.shape),
    )


def renumbered(case, random):
    new = dict(zip(case.bus[:, 0], random.choice(10**9, len(case.bus), replace=False), strict=True))
    for table, count in ((case.bus, 1), (case.gen, 1), (case.branch, 2), (case.dcline, 2)):
        if table is not None:
            table[:, :count] = np.vectorize(new.get)(table[:, :count])
    return case


def rebased(case, random):
    factor = 10 ** random.uniform(-1, 1)
    case.branch[:, [Branch.BR_R, Branch.BR_X, Branch.BR_B]] *= [factor, factor, 1 / factor]
    return replace(case, base_mva=case.base_mva * factor)


@pytest.mark.parametrize("change", [reordered, renumbered, rebased])
@pytest.mark.parametrize("name", FEASIBLE)
def test_the_same_network_told_differently_costs_the_same(name, change):
    changed = change(small(name), np.random.default_rng(FEASIBLE.index(name)))
    assert solution(changed).cost == pytest.approx(check(*solved(name)).cost, rel=1e-6)


def assert_case_or_clean_error(text):
    """Whatever gets through the reader must also give a finite network, and a verdict from the check."""
    try:
        with warnings.catch_warnings(action="error"):
            case = load_case(read_m(text.encode()))
            network = build_network(case)
            flat, idle = np.ones(network.size), np.zeros(len(network.units.lower))
            checked = check(case, operating_point(case, network, flat, 0 * flat, idle, None))
    except InputError as error:
        assert 0 < len(str(error)) < 500
        return
    assert np.isfinite([checked.cost, *network.branches.y_near, *network.units.limits]).all()
    assert checked.max_violation >= 0


NUMBERS = ["0", "-1", "1", "2", "4", "0.5", "1e308", "-1e308", "1e-320", "1e14", "Inf", "-Inf", "NaN"]
PIECES = [*NUMBERS, *"[](){};,:'\"%\n.=-*/^~@\\é\0", "", "...", "end", "if ", "%{\n", "mpc", "mpc.bus", "[]"]
PIECES += ["for k = 1:2 ", "break", "clear ", "mpc.x = ", "; some words", "loadcase", "disp"]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.sampled_from(NAMES), st.randoms(use_true_random=True), st.sampled_from([NUMBERS, PIECES]))
def test_a_mutated_file_gives_a_case_or_a_clean_error(name, random, pieces):
    parts = re.split(r"(-?[0-9][0-9.]*)" if pieces is NUMBERS else r"(\W)", text_of(name))
    for _ in range(random.randint(1, 3)):
        parts[random.randrange(1, len(parts), 2)] = random.choice(pieces)
    assert_case_or_clean_error("".join(parts))


def compound(inner):
    operators = st.sampled_from(["+", "*", "/", "^", ".^", ":", "==", "&", "&&", " ", ";"])
    return st.one_of(
        st.builds("[{}{}{}]".format, inner, operators, inner),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "mpc.bus", "-", "~"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from([*FUNCTIONS, "mpc.gen"]), inner, inner),
        st.builds("{}'".format, inner),
    )


ATOMS = st.sampled_from([*NUMBERS, "[]", "[1 2]", ":", "end", "'a'", "{1}", "true", "mpc", "mpc.gen"])
EXPRESSIONS = st.recursive(ATOMS, compound, max_leaves=4)
STATEMENTS = ["mpc.gencost = {0};", "mpc.version = {0};", "mpc.bus({0}) = {1};", "mpc.gen({0}, {1}) = {2};"]
STATEMENTS += ["for k = {0}, mpc.bus(k) = {1}; end", "mpc.x({0}) = {1}; mpc.gen = mpc.x;", "{0}; mpc = {1};"]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from(STATEMENTS), st.tuples(EXPRESSIONS, EXPRESSIONS, EXPRESSIONS))
def test_any_statement_gives_a_case_or_a_clean_error(statement, expressions):
    assert_case_or_clean_error(text_of() + statement.format(*expressions))
