import sys
from dataclasses import replace

import pytest

from noa_opf.record.settings import Settings
from noa_opf.reports.storage.result_json import summarise
from noa_opf.reports.text import terminal
from noa_opf.reports.text.naming import run_name
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.text.terminal import Terminal

GLOBAL = Settings.from_mapping({"method": "global"})


def test_a_wide_gap_points_to_the_global_method_and_a_narrow_one_is_proved(iterated, result):
    assert summary_lines(summarise(iterated))["optimal"] == "not proved to within 0.01%; try method=global"
    assert summary_lines(summarise(result))["optimal"] == "proved, to within 0.01%"


def test_the_summary_names_the_three_costliest_limits(iterated):
    assert summary_lines(summarise(iterated))["costliest"].splitlines() == [  # MATPOWER's multipliers
        "branch 6 (4-5), flow <= 240: 61.31 $/h per MVA",
        "generator 1 (bus 1), P <= 40: 2.94 $/h per MW",
        "generator 2 (bus 1), P <= 170: 1.94 $/h per MW",
    ]


@pytest.mark.parametrize(
    ("change", "credit"),
    [
        ({"start": "sdp"}, "with no restart"),
        ({"start": "random"}, "; the point is the local solver's, from a random start"),
        ({"start": "flat", "rank_one": False}, "; the point is the local solver's, from a flat start"),
        ({"restarted": True}, "by a restart from the local solver's point"),
    ],
)
def test_the_local_solver_gets_the_credit_for_its_points(iterated, change, credit):
    assert summary_lines(summarise(iterated) | change)["rank one"].endswith(credit)


def test_the_summary_of_a_search_counts_its_work_and_claims_no_iteration(iterated):
    search = replace(iterated, settings=GLOBAL, nodes=1200, cut_buses=1, cut_rounds=2)
    lines = summary_lines(summarise(search))
    assert lines["proof"] == "1,200 nodes, cuts at 1 bus in 2 rounds"
    assert lines["optimal"] == "not proved to within 0.01%"
    assert lines["rank one"] == "not sought; the point is the local solver's"


def test_a_long_search_shows_its_first_rows_and_its_last(iterated, capsys, monkeypatch):
    monkeypatch.setattr(terminal, "ROW_SECONDS", float("inf"))
    screen = Terminal()
    screen.begin("name", iterated.case, None, GLOBAL)
    for step in range(3000):
        row = replace(iterated.history[0], iteration=step, lower_bound=step + 0.999, best_cost=4000.0)
        screen.iteration(replace(row, phase="branching"))
    screen.conclude({})
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "branching" in line]
    assert len(rows) == terminal.ROWS_IN_FULL + 1
    assert rows[-1][:5] == ["2999", "branching", "2,999.99", "4,000.00", "25.0000%"]


@pytest.mark.parametrize(("quiet", "expected"), [(False, "note: a\nwarning: b\n"), (True, "warning: b\n")])
def test_standard_output_can_be_kept_clear(capsys, quiet, expected):
    screen = Terminal(stream=sys.stderr, quiet=quiet)
    screen.note("a")
    screen.warn("b")
    assert capsys.readouterr() == ("", expected)


def test_a_name_cannot_steer_the_terminal(result, capsys):
    Terminal().begin(run_name(result.case, result.settings), result.case, None)
    name, _ = capsys.readouterr().out.splitlines()
    assert name.isprintable() and "load_scale=1.02" in name


def test_a_name_leads_with_what_varies_and_shows_the_scenario(iterated):
    case = replace(iterated.case, scenario=replace(iterated.case.scenario, branch_out=[4, 2]))
    assert run_name(iterated.case, Settings()) == "case5 native hybrid mu=auto eps_tol=1e-05"
    name = run_name(case, Settings(mu=1e4), ["mu", "case.load_scale", "solver", "tracking.experiment"])
    assert name == "mu=10000 load_scale=1 native case5 branch_out=[2,4] hybrid eps_tol=1e-05"
