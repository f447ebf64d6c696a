"""A user's own rule, order and method, from Python. tests/cli has the command line's side."""

import pickle
import re
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from commands import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import random_case

import noa_opf
from noa_opf import InputError, Model, load_case, load_result, solve
from noa_opf.conic.pattern import OutsidePattern, Pattern
from noa_opf.relaxation.bags import minimum_fill_bags
from noa_opf.relaxation.orders import bags_by_order, min_fill
from noa_opf.result import Result

EXAMPLES = ROOT / "examples" / "plugins"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory. What plug-ins add to the path is undone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


@pytest.fixture
def examples(folder, monkeypatch):
    monkeypatch.chdir(EXAMPLES)


def untimed(result):
    return [replace(row, seconds=0) for row in result.history]


def test_a_rule_sees_each_iterate_and_sets_the_weights():
    seen = []

    def rule(iterate):
        seen.append(iterate)
        return np.full(len(iterate.sizes), 10.0 * (iterate.number + 1))

    result = solve(load_case("case5"), method="paper", mu=rule, max_iterations=2)
    assert [row.mu for row in result.history] == [None, 10, 20]
    for iterate, row in zip(seen, result.history, strict=True):
        assert (iterate.number, iterate.cost, iterate.bad.sum()) == (row.iteration, row.cost, row.bad_bags)
        assert iterate.second_eigenvalue.max() == row.second_eigenvalue
        assert iterate.sizes.tolist() == [len(bag) for bag in result.bags.buses]


def test_a_constant_rule_is_a_fixed_mu():
    ruled, fixed = (solve(load_case("case39"), method="paper", mu=mu) for mu in (lambda _: 1e4, 1e4))
    assert untimed(ruled) == untimed(fixed) and len(fixed.history) > 1


@pytest.mark.parametrize(
    ("key", "returned", "cause"),
    [
        ("mu", np.ones(2), r"shape \(2,\).*5 bags"),
        ("mu", np.ones((5, 1)), "shape"),
        ("mu", [1, [2, 3]], "a list of 2"),
        ("mu", None, "None"),
        ("mu", "1e5", "'1e5'"),
        ("mu", np.nan, "NaN"),
        ("mu", np.inf, "infinite"),
        ("mu", [1, 1, -2, 1, 1], "negative weight, -2"),
        ("bags", [0, 1, 2, 3], "no permutation"),
        ("bags", [0, 1, 2, 3, 3], "4 is missing"),
        ("bags", [1, 2, 3, 4, 5], "0 is missing"),
        ("bags", [0, 1, 2, 3, np.nan], "4 is missing"),
        ("bags", None, "no permutation"),
    ],
)
def test_what_a_plugin_returns_is_checked(key, returned, cause):
    def mine(_):
        return returned

    with pytest.raises(InputError, match=rf"{key}=.*\.mine returned.*{cause}"):
        solve(load_case("case5"), method="paper", **{key: mine})


@pytest.mark.parametrize("key", ["mu", "bags", "method"])
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "No module named 'broken'"),
        ("", "no attribute 'mine'"),
        ("def mine(", "SyntaxError"),
        ("import sys; sys.exit(3)", "SystemExit"),
        ("mine = 3", "cannot be called"),
        ("def mine(a, b): pass", "one argument"),
    ],
)
def test_a_plugin_that_cannot_be_loaded_is_named(folder, key, source, cause):
    if source is not None:
        (folder / "broken.py").write_text(source)
    with pytest.raises(InputError, match=rf"{key}=broken\.mine .*{cause}"):
        solve(load_case("case5"), **{key: "broken.mine"})


def test_a_parameter_that_a_function_lacks_is_refused_before_the_solve(examples):
    with pytest.raises(InputError, match=r"mu=my_rules\.doubling .*'strat'"):
        Model(load_case("case5"), mu={"_target_": "my_rules.doubling", "strat": 2})


def test_a_run_never_records_one_source_and_runs_another(folder):
    (folder / "rules.py").write_text("def mine(iterate): return 1")
    model = Model(load_case("case5"), mu="rules.mine")
    (folder / "rules.py").write_text("def mine(iterate): return 2")
    with pytest.raises(InputError, match="was edited"):
        model.solve()


@pytest.mark.parametrize("key", ["mu", "bags", "method"])
def test_a_plugin_that_raises_keeps_its_own_error(key):
    with pytest.raises(ZeroDivisionError):
        solve(load_case("case5"), **{key: lambda _: 1 / 0})


def test_a_rule_that_is_never_asked_is_said_to_play_no_part():
    assert any(
        "played no part" in note for note in solve(load_case("case9"), method="global", mu=lambda _: 1).notes
    )


def test_three_orders_give_one_relaxation_on_different_bags(examples):
    case = load_case("case118")
    results = [
        solve(case, method="relaxation", bags=bags)
        for bags in ("min_fill", "min_degree", "my_rules.by_degree")
    ]
    assert [result.relaxation_cost for result in results] == pytest.approx([129654.62] * 3, rel=1e-6)
    assert len({tuple(sorted(map(len, result.bags.buses))) for result in results}) == 3


def test_the_cuts_use_the_given_order_too():
    graphs = []

    def backwards(graph):
        graphs.append(graph)
        return range(graph.shape[0])[::-1]

    result = solve(load_case("case5"), method="global", bags=backwards)
    assert result.optimal and graphs[0].nnz == 12 < graphs[-1].nnz
    assert (graphs[0] != graphs[0].T).nnz == 0 and set(graphs[0].data) == {1}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 25))
def test_any_order_gives_a_chordal_pattern_that_holds_the_edges(seed, size):
    random = np.random.default_rng(seed)
    first, second = random.integers(size, size=(2, random.integers(2 * size)))
    order = random.permutation(size)
    bags = bags_by_order(size, first, second, lambda _: order, "")
    assert [bag[0] for bag in bags] == order.tolist() and Pattern(bags).holds(first, second).all()
    by_order, direct = (
        bags_by_order(size, first, second, min_fill, ""),
        minimum_fill_bags(size, first, second),
    )
    assert list(map(list, by_order)) == list(map(list, direct))


@pytest.mark.parametrize(
    ("bags", "fault"),
    [
        ([[0, 1, 3], [1, 2], [2, 3], [3]], "not chordal"),
        ([[0, 1], [0]], "each vertex once"),
        ([[0], [1, 0]], "later vertices"),
        ([[0, 2, 1], [1, 2], [2]], "ascending"),
    ],
)
def test_a_pattern_refuses_bags_that_are_no_perfect_elimination(bags, fault):
    with pytest.raises(ValueError, match=fault):
        Pattern(list(map(np.array, bags)))


@pytest.mark.parametrize("entry", [(0, 2), (2, 0), (3, 3), (-1, -1), (0, 5)])
def test_a_pattern_refuses_an_entry_that_it_lacks(entry):
    with pytest.raises(OutsidePattern):
        Pattern([np.array([0, 1]), np.array([1, 2]), np.array([2])]).slots(*np.array(entry)[:, None])


@dataclass
class Scaled:
    factor: float = 1.0

    def __call__(self, iterate):
        return self.factor * 1e4


def test_a_run_records_a_plugins_name_parameters_and_source(examples, tmp_path):
    result = solve(
        load_case("case39"),
        method={"_target_": "my_method.ReactivePrice", "eps": 2},
        bags="my_rules.by_degree",
    )
    records = result.settings.plugin_records
    assert {key: (one["name"], one["parameters"]) for key, one in records.items()} == {
        "bags": ("my_rules.by_degree", {"seed": 0}),
        "method": ("my_method.ReactivePrice", {"eps": 2}),
    }
    assert all(re.fullmatch("[0-9a-f]{64}", one["source_hash"]) for one in records.values())
    assert result.rank_one and result.optimal and result.metrics["price"][1] == 2
    loaded = load_result(result.save(tmp_path / "run"))
    assert (
        loaded == result == pickle.loads(pickle.dumps(result)) and loaded.settings.plugin_records == records
    )
    with pytest.raises(InputError, match="only the record"):
        solve(load_case("case5"), method=loaded.settings.method.name)


def closure(factor):
    return lambda iterate: factor * 1e4


@pytest.mark.parametrize("make", [Scaled, closure, lambda factor: partial(lambda it, f: f * 1e4, f=factor)])
def test_a_checkpoint_refuses_a_rule_with_other_parameters(tmp_path, make):
    run = partial(solve, load_case("case39"), method="paper", checkpoint=tmp_path / "c.npz")
    first = run(mu=make(2), max_iterations=1)
    assert isinstance(pickle.loads(pickle.dumps(first)), Result)
    assert run(mu=make(2)).history[:2] == first.history
    with pytest.raises(InputError, match="another parameters of mu="):
        run(mu=make(3))


@pytest.mark.parametrize("edited", ["rules", "weights"])
def test_a_checkpoint_refuses_an_edited_rule_and_a_new_run_obeys_the_edit(folder, edited):
    (folder / "rules.py").write_text("import weights\ndef mine(iterate): return 1 * weights.MU")
    (folder / "weights.py").write_text("MU = 1e4")
    run = partial(solve, load_case("case39"), method="paper", mu="rules.mine", max_iterations=1)
    assert run(checkpoint="c.npz").history[1].mu == 1e4
    path = folder / f"{edited}.py"
    path.write_text(path.read_text().replace("1", "2"))
    with pytest.raises(InputError, match=r"source of mu=rules\.mine"):
        run(checkpoint="c.npz")
    assert run().history[1].mu == 2e4


def test_a_method_may_have_a_parameter_with_a_built_in_settings_name(folder):
    (folder / "own.py").write_text("def mine(problem, penalty=2.0): problem.log(got=penalty)")
    for given_, expected in (({"penalty": 5}, 5), ({"penalty": "bad_bags"}, 2), ({}, 2)):
        result = solve(load_case("case5"), method={"name": "own.mine", **given_})
        assert result.metrics == {"got": {0: expected}} and result.status == "unsolved"


def test_the_papers_method_can_be_written_with_a_term_and_rows():
    def by_hand(problem):
        iterate = problem.relax()
        good = ~iterate.bad & (iterate.sizes > 1)
        problem.solve(1e3 * iterate.bad @ iterate.rank_penalty, [iterate.rank_penalty[good] <= 0.99e-5])

    case = load_case("case39")
    own, built_in = solve(case, method=by_hand), solve(case, method="paper", mu=1e3, max_iterations=1)
    assert own.history[1].cost == pytest.approx(built_in.history[1].cost, rel=1e-6)
    assert own.history[1].cost > own.history[0].cost * (1 + 1e-5)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_terms_and_rows_steer_an_sdp_as_an_edited_case_would_and_leave_the_result_alone(solver):
    def steered(problem):
        pg, first = problem.pg, problem.flow[0].real
        assert problem.solve(500 * pg[1]).cost > 0
        iterate = problem.solve(rows=[pg[1] <= 1.0, pg[2] == 0.7, problem.w(4, 4).real >= 1.05**2])
        assert iterate.value(first) == pytest.approx(iterate.value(pg[0]), abs=1e-6)
        problem.log(charged=problem.history[1].cost, limited=iterate.cost)
        assert problem.solve(rows=[pg.sum() <= 1]) is None
        problem.polish()

    case, limited = load_case("case9"), load_case("case9")
    limited.gen[1, 8], limited.gen[2, 8:10], limited.bus[4, 12] = 100, 70, 1.05
    result, plain = solve(case, method=steered, solver=solver), solve(case, solver=solver)
    assert result.metrics["limited"][2] == pytest.approx(
        solve(limited, method="relaxation").relaxation_cost, rel=1e-6
    )
    assert result.metrics["charged"][2] > plain.cost + 10
    assert (result.status, result.lower_bound) == ("solved", pytest.approx(plain.lower_bound, rel=1e-9))
    assert result.cost == pytest.approx(plain.cost, rel=1e-7) and "subproblem" in result.reason


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda p: p.w(0, 29), r"no bag holds W\[0, 29\]"),
        (lambda p: p.w(0.5, 1), "whole numbers"),
        (lambda p: p.solve(p.pg), r"one number, not 6"),
        (lambda p: p.solve(p.w(0, 1)), "complex"),
        (lambda p: p.solve(np.nan * p.pg[0]), "NaN"),
        (lambda p: p.solve(3.0), "made from this problem"),
        (lambda p: p.solve(rows=[p.pg]), "comparison"),
        (lambda p: p.solve(rows=[0 <= p.pg <= 1]), "two constraints"),
        (lambda p: p.pg * p.pg, "not linear"),
        (lambda p: p.pg + np.ones(4), "does not fit"),
        (lambda p: p.penalise(p.relax(), -1), "negative"),
        (lambda p: p.log(**{"a/b": 1}), "name"),
        (lambda p: p.log(a="1"), "real number"),
        (lambda p: p.lift_incumbent(), "no incumbent"),
    ],
)
def test_misuse_of_the_problem_gets_a_message_that_names_the_method(misuse, cause):
    with pytest.raises(InputError, match=rf"method=.*<lambda>: .*{cause}"):
        solve(load_case("case30"), method=misuse)


def ease_the_copy(problem):
    problem.case.bus[:, 2] *= 0.5
    problem.buses.load[:] = 0
    problem.branch_and_bound()
    return {"cost": 1.0, "optimal": True}


def halve_the_load(problem):
    problem._run.case.bus[:, 2:4] *= 0.5
    problem._run.network.buses.load[:] *= 0.5
    problem.polish("flat")


def raise_the_costs(problem):
    problem._run.network.costs.linear[:] *= 2
    problem.relax()


def rule_out_every_point(problem):
    problem._run.network.units.upper[:] = problem._run.network.units.lower
    problem.relax()


@pytest.mark.parametrize("forger", [ease_the_copy, halve_the_load, raise_the_costs, rule_out_every_point])
def test_a_method_cannot_forge_a_result(forger):
    result = solve(load_case("case9"), method=forger)
    assert result.case.bus[:, 2].sum() == 315
    if forger is ease_the_copy:
        assert result.optimal and result.cost == pytest.approx(5296.6865, rel=1e-6)
    else:
        assert (result.status, result.cost, result.lower_bound) == ("unsolved", None, None)
        assert "altered the problem" in result.reason


@pytest.mark.parametrize("tighten", [False, True])
def test_a_method_may_iterate_and_then_prove_and_resume(tmp_path, tighten):
    def both(problem):
        problem.polish(problem.penalise(problem.relax(), 1e4))
        problem.branch_and_bound()

    run = partial(solve, load_case("case5"), method=both, tighten=tighten, checkpoint=tmp_path / "c.npz")
    first, again = run(), run()
    assert first.optimal and first.iterations == 1 and untimed(again) == untimed(first)


def test_the_built_in_methods_use_nothing_private():
    source = "".join((ROOT / "src/noa_opf/methods" / name).read_text() for name in ("algorithms.py", "mu.py"))
    assert not re.findall(r"\b(?:problem|iterate|relaxed|before)\._", source)
    imported = set(re.findall(r"from noa_opf\.(\S+) import", source))
    assert imported == {
        "arrays",
        *("record.settings", "record.traits"),
        *(f"methods.{m}" for m in ("method", "mu", "iterate", "problem")),
    }


def test_nothing_tests_a_methods_name():
    names = "|".join(noa_opf.record.settings.METHODS)
    test = re.compile(rf"""(?:method|name)["\]]* *(?:[=!]=|(?:not )?in) *\(?"(?:{names})\"""")
    assert [path.name for path in (ROOT / "src").rglob("*.py") if test.search(path.read_text())] == []


def test_a_model_solves_again_as_a_fresh_solve_would_and_finds_its_bags_once():
    case, calls = random_case(3, 12), []
    model = Model(case, bags=lambda graph: calls.append(1) or min_fill(graph))
    heavier = load_case(case, load_scale=1.1)
    solved = [
        model.solve(pd=heavier.bus[:, 2], qd=heavier.bus[:, 3]),
        model.solve(objective="losses"),
        model.solve(),
    ]
    fresh = [solve(heavier), solve(case, objective="losses"), solve(case)]
    assert [untimed(result) for result in solved] == [untimed(result) for result in fresh]
    assert [result.cost for result in solved] == [result.cost for result in fresh] and calls == [1]
    with pytest.raises(InputError, match="pd must have a number for each of 12 buses"):
        model.solve(pd=[1, 2])
