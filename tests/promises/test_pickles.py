"""What each release pickled of tests/cases/plain.m: the case, its results, and a prepared model."""

import pickle
from pathlib import Path

import pytest

import noa_opf
from noa_opf.reports.verify import main as verify

COST = 5073.405


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.pickle")), ids=lambda path: path.stem)
def test_an_earlier_releases_pickles_load_whole(path, tmp_path):
    objects = pickle.loads(path.read_bytes())
    assert noa_opf.solve(objects.pop("case")).cost == pytest.approx(COST)
    if model := objects.pop("model", None):
        assert model.solve().cost == pytest.approx(COST)
    assert objects["result"].cost == pytest.approx(COST) and objects["result"].history[0].iteration == 0
    for name, result in objects.items():
        assert isinstance(result, noa_opf.Result) and "solved" in repr(result)
        assert all(
            point.vm.all() for point in (result.schedule.points if result.schedule else [result.point])
        )
        if result.case:  # the first release's result had none
            assert verify([str(result.save(tmp_path / name, plots=False))]) == 0
