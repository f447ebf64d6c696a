import shutil
from dataclasses import replace

import pytest
from samples import small

import noa_opf


@pytest.fixture(scope="session")
def odd_name():
    return "=r\N{LATIN SMALL LETTER E WITH ACUTE}seau <b>&$\\frac$ \x1b[2J\n\N{CJK UNIFIED IDEOGRAPH-7F51}"


@pytest.fixture(scope="session")
def result(odd_name):
    """With a DC line, a scenario, a name that no format likes, and no file behind it."""
    case = noa_opf.load_case(replace(small("dc_line"), name=odd_name, source=None), load_scale=1.02)
    return noa_opf.solve(case, solver="clarabel", method={"multipliers": {3: 2}})


@pytest.fixture(scope="session")
def iterated():
    return noa_opf.solve(noa_opf.load_case("case5"), solver="clarabel", method="paper")


@pytest.fixture(scope="session")
def saved_once(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved") / "a folder" / "run")


@pytest.fixture
def saved(saved_once, tmp_path):
    return shutil.copytree(saved_once, tmp_path / "run")
