"""Samples that change more than the loads, a file's own headers, and a batch's shadow prices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import UNTRACKED, run

from noa_opf import InputError, load_batch, load_case, solve, solve_many
from noa_opf.batches.given_changes import read_changes
from noa_opf.batches.settings import BatchSettings
from noa_opf.reports.verify import main as verify

QUICK = {"method": "local", "threads": 1}
PUBLIC = "Date;Hour;Load (MW);Wind, onshore\r\n2024-01-01;1;157,5;20\r\n2024-01-01;2;315;30,5\r\n"


def test_a_sample_is_the_case_edited_by_hand_and_has_its_prices(tmp_path):
    case = load_case("case9")
    changes = {"pd_area_1": [315, 378], "pmax_2": [300, 60], "pmin_1": [10, 220], "cost_1": [1, 2]}
    changes |= {"branch_out": ["", "3"], "generator_out": [[3], []]}
    batch = solve_many(case, changes=changes, folder=tmp_path, method="hybrid", threads=1)
    edited = load_case(case, load_scale=1.2, branch_out=3)
    edited.gen[1, 8], edited.gen[0, 9] = 60, 220
    edited.gencost[0, 4:] *= 2
    single = solve(edited, **QUICK)
    costs = [solve(load_case(case, generator_out=3), **QUICK).cost, single.cost]
    assert batch.samples["cost"].tolist() == pytest.approx(costs)
    assert batch.samples[["branch_out", "generator_out"]].values.tolist() == [["", "3"], ["3", ""]]
    binding = batch.binding_limits.query("sample == 1").drop(columns="sample").reset_index(drop=True)
    assert binding.query("kind == 'real_output'")["limit"].tolist() == [220, 60]
    pd.testing.assert_frame_equal(binding, single.binding_limits, check_dtype=False, atol=1e-2)
    assert verify([str(tmp_path)]) == 0


def test_random_costs_and_outages_leave_the_loads_as_they_were():
    case, drawn = load_case("case30"), BatchSettings(samples=200, scale=(0.8, 1), noise=0.1, seed=3)
    plain, varied = (one.loads_for(case) for one in (drawn, replace(drawn, cost_noise=0.2, outage_rate=0.25)))
    changes = [varied.of(sample) for sample in range(200)]
    assert all(np.array_equal(one.loads, plain.loads(sample)) for sample, one in enumerate(changes))
    factors = np.array([one.cost_factors for one in changes])
    assert 0.8 <= factors.min() < 0.81 and 1.19 < factors.max() <= 1.2
    branches = [row for one in changes for row in one.branch_out]
    assert 35 < len(branches) + sum(len(one.generator_out) for one in changes) < 65
    assert not {13, 16, 34} & set(branches)  # each would cut a bus off


def test_a_files_own_headers_are_listed_and_can_be_given_a_meaning(tmp_path):
    (path := tmp_path / "public.csv").write_text(PUBLIC, encoding="utf-8-sig")
    case = load_case("case9")
    with pytest.raises(InputError, match=r"'Load \(MW\)', 'Wind, onshore'.*batch.columns=\{Date:null,"):
        read_changes(path, case)
    headers = {"Date": "name", "Hour": "name", "Load_MW": "pd_area_1", "Wind_onshore": "pmax_2"}
    changes = read_changes(path, case, headers)
    assert changes.names == ["2024-01-01 1", "2024-01-01 2"]
    assert changes.loads(0) == pytest.approx(case.bus[:, 2:4] / 2) and changes.of(1).ranges[1, 1] == 30.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost_4": [1]}, "cost_4 names generator 4"),
        ({"pd_area_2": [1]}, "names area 2"),
        ({"pmax_1": [5]}, "generator 1 would have a PMIN of 10 above its PMAX of 5"),
        ({"branch_out": ["3 10"]}, "must list rows from 1 to 9"),
        ({"pd_area_1": [1], "pd_5": [1]}, "both pd_area_1 and pd_5"),
    ],
)
def test_a_change_that_the_case_cannot_take_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        solve_many(load_case("case9"), changes=changes)


def test_a_sweep_of_batches_is_one_data_set(tmp_path):
    drawn = ("batch.samples=3", "batch.cost_noise=0.1", "batch.outage_rate=0.5", "batch.seed=1,2")
    others = ("method=local", "threads=1", "plots=false", UNTRACKED, "hydra.sweep.dir=sweep")
    assert run(tmp_path, "-m", "case=case9", *drawn, *others).code == 0
    data = load_batch(tmp_path / "sweep")
    assert data.samples[["job", "batch.seed"]].values.tolist() == [[0, 1]] * 3 + [[1, 2]] * 3
    assert len(data) == 6 and len(data.buses) == 54 and data.samples["cost"].nunique() == 6
    assert verify([str(tmp_path / "sweep")]) == 0
