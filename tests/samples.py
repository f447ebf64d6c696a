"""The small cases, and ways to vary them."""

import copy
from functools import cache
from pathlib import Path

import noa_opf
from noa_opf.formats.loading import load_case
from noa_opf.formats.matlab.m_file import read_m
from noa_opf.grid.case import TABLES
from noa_opf.grid.per_unit import build_network
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.clock import Clock
from noa_opf.methods.prepared import PreparedModel
from noa_opf.record.settings import Settings

CASES = Path(__file__).parent / "cases"
NAMES = sorted(path.stem for path in CASES.glob("*.m"))
FEASIBLE = [name for name in NAMES if name != "too_much_load"]


def text_of(name="plain"):
    return (CASES / f"{name}.m").read_text()


def small(name="plain"):
    return load_case(CASES / f"{name}.m")


def as_dict(case):
    tables = {key: getattr(case, key).copy() for key in TABLES if getattr(case, key) is not None}
    return {"version": "2", "baseMVA": case.base_mva, **tables}


def edited(statements, name="plain"):
    """A small case with statements added at its end."""
    text = f"{text_of(name)}\ndefine_constants; c = idx_dcline;\n{statements}\n"
    return load_case(read_m(text.encode()))


def answer(case, **settings):
    """The method's own, without the search for remedies that follows if it has no point."""
    return PreparedModel(seeks_remedies=False).solve(case, Settings.from_mapping(settings))


def candidates_of(case, limit=None, solver="native"):
    return Candidates(case, build_network(case), Clock(limit, noa_opf.Progress()), solver)


def solution(case, **settings):
    result = noa_opf.solve(case, method="local", **settings)
    assert result.status == "solved", result.reason
    return result


@cache
def _solved(name):
    case = small(name)
    return case, solution(case).point


def solved(name="plain"):
    """A small case and its optimum, both free to change."""
    return copy.deepcopy(_solved(name))
