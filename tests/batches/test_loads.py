"""The samples' loads, from a file, from arrays and at random."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import HARD_CASES

import noa_opf
from noa_opf import InputError
from noa_opf.batches import given_changes
from noa_opf.batches.running import Plan
from noa_opf.batches.settings import BatchSettings
from noa_opf.grid.change_tables import RandomChanges
from noa_opf.record.settings import Settings

CASE = noa_opf.load_case("case9")  # 90 + 30j at bus 5, 100 + 35j at bus 7, 125 + 50j at bus 9
CLEAN = "name,pd_5,qd_5,pd_7\n007,60.5,20,50\nSüd,1100,-35.25,200\n"


def read(folder, content):
    (path := folder / "loads.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return BatchSettings(loads=path).loads_for(CASE)


def test_a_bus_keeps_its_load_or_its_power_factor(tmp_path):
    loads = read(tmp_path, "pd_5,qd_5,pd_7,qd_9,pd_1\n60,25,50,-4,10\n")
    assert loads.loads(0)[[4, 6, 8, 0, 1]].tolist() == [[60, 25], [50, 17.5], [125, -4], [10, 0], [0, 0]]


@pytest.mark.parametrize(
    "text", ["scale\n0.5\n1.025", "Scale\r\n0,5\r\n\r\n1,025\r\n", "scale\n50%\n102.5 %"]
)
def test_a_scale_is_on_every_load(tmp_path, text):
    loads = read(tmp_path, text)
    assert (loads.count, loads.names) == (2, None)
    assert loads.loads(1) == pytest.approx(1.025 * CASE.bus[:, 2:4])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", ",Comment\n", 2),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        "sep=,\nLoads, by name and scale,,\n,,,\n\n" + CLEAN.replace("\n", ",,\n\n"),
        'PD 7 (MW), Qd_05 ,"NAME",pd5\n50, 20,"007","60,5"\n2e2,\N{MINUS SIGN}35, Süd ,1100'.replace(
            "\N{MINUS SIGN}35", '"\N{MINUS SIGN}35,25"'
        ),
    ],
)
def test_a_file_as_a_spreadsheet_saves_it_is_the_clean_one(tmp_path, content):
    loads = read(tmp_path, content)
    assert loads.names == ["007", "Süd"]
    assert loads.loads(1)[[4, 6]].tolist() == [[1100, -35.25], [200, 70]]
    assert loads.record == read(tmp_path, CLEAN).record


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from([",.", ";,", "\t,", ";."]))
def test_numbers_are_read_exactly(tmp_path_factory, values, marks):
    rows = [f"x{marks[0]}{value!r}".replace(".", marks[1]) for value in [*values, 0.5]]
    loads = read(tmp_path_factory.mktemp("loads"), "\n".join([f"name{marks[0]}qd_5", *rows]))
    assert [loads.loads(sample)[4, 1] for sample in range(len(values))] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pd_5,pd_10\n1,2", "row 1, column 2: pd_10 names bus 10, and case9 has no such bus"),
        ("hour,scale\n1,2", "row 1, column 1: 'hour' is unknown"),
        ("pd_5,pd_7 (kW)\n1,2", "column 2: 'pd_7 .kW.' is unknown"),
        ("pd_5,PD_05\n1,2", "column 2: pd_5 is there twice"),
        ("scale,pd_5\n1,2", "both scale and pd_5"),
        ("title\n\npd_5,pd_7\n1,2\n,3", "row 5, column pd_5: the cell is empty"),
        ("pd_5,pd_7\n1", "row 2, column pd_7: the cell is empty"),
        ("pd_5,pd_7\n1,5,2,5", "row 2, column 3: '2' has no header"),
        (",scale\n0,1", "row 2, column 1: '0' has no header"),
        *(
            (f"pd_5\n{cell}", "row 2, column pd_5: .* not a plain number")
            for cell in ("nan", "inf", "1_0", "5%")
        ),
        ("pd_5\n1e999", "too large"),
        ("scale\n-1", "row 2, column scale: '-1' is negative"),
        ('pd_5,pd_7\n"1,234",2', "row 2, column pd_5: 1,234 may have a decimal mark or a separator"),
        ("pd_5;pd_7\n1.234;2", "1.234 may have a decimal mark or a separator"),
        ("pd_5;pd_7\n1.234;2,5", "row 2, column pd_7: 2,5 and 1.234 .* differ in their mark"),
        ('scale\n1\n \n""\n2', "row 4, column scale: the cell is empty"),
        ("name,pd_5\na,1\nb,2\nTotal,3", "row 4: it adds up the rows above"),
        ("scale\n.7\n.8\n.9\n1\n.9\n4.3", "row 7: it adds up the rows above"),
        ('pd_5,name\n1,"a\n2,b\n3,c', "row 2, column name: a quotation mark is left open"),
        ('name;pd_5\n"a;1\n"b;2', "row 2, column name: a quotation mark is left open"),
        ("scale\n", "no samples"),
        ("1,2\n3,4", "no header"),
        ("", "no header"),
        (b"PK\3\4\0\0", "not plain text"),
    ],
)
def test_a_faulty_file_is_refused_by_row_and_column(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("text", ["scale\n1\n2\n3", "qd_5" + "\n0" * 9, 'name,scale\n"two\nlines",1\nb,1'])
def test_what_only_looks_like_a_fault_is_read(tmp_path, text):
    assert read(tmp_path, text).count > 1


HOURS = "".join(f"h{hour},{80 + hour},1.{hour}\n" for hour in range(7))
HEADER = "name,pd_5,qd_5\n"


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (f"{HEADER}{HOURS}Total,581,9", 9),
        (f"{HEADER}\nGrand total:,83,1.3\n{HOURS}", 3),
        (f"{HEADER}Summe,580,9\n{HOURS}", 2),
        (f"{HEADER}{HOURS}Average,83,1", 9),
        (f"{HEADER}{HOURS}Max,86,1.6\nMean (MW),83,1.3", 9),
        (f"{HEADER}{HOURS}Monday total,581,9\n{HOURS}", 9),
        (f"{HEADER}{HOURS},581,9.1", 9),
        (f"{HEADER}{HOURS}合計,581,9", 9),
        (f"{HEADER}{HOURS}合計,581,9".encode("shift_jis"), 9),
        ("scale\n4.3\n.7\n.8\n.9\n1\n.9", 2),
    ],
)
def test_a_row_that_sums_the_others_up_is_refused(tmp_path, content, row):
    with pytest.raises(InputError, match=f"row {row}:"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "is_noted"),
    [
        ("name,pd_4\nh0,0\nh1,0\nh2,20\nh3,0\nh4,0\nh5,0\nh6,0\nh7,20", False),
        ("pd_4\n0\n0\n20\n0\n0\n0\n0\n20", False),
        ("name,scale\nlow,.8\naverage,1\nhigh,1.2", False),
        ("name,scale\nmin,.8\nmean,1\nmax,1.2", False),
        ("name,scale\nAut,.9\nWin,1.2\nSpr,.9\nSum,1", False),
        (f"{HEADER}{HOURS}total eclipse,95,2", False),
        (f"{HEADER}{HOURS}sample 7,581,9.1", True),
        ("pd_5\n1\n2\n4\n8\n16\n32", True),
    ],
)
def test_a_sample_that_resembles_a_summary_is_kept(tmp_path, content, is_noted):
    loads = read(tmp_path, content)
    assert (loads.count, bool(loads.case.notes)) == (content.count("\n"), is_noted)


@pytest.mark.parametrize(
    ("name", "encoding"), [("ночь", "cp1251"), ("夜、雨", "shift_jis"), ("Süd", "cp1252")]
)
def test_an_encoding_that_is_a_guess_is_noted(tmp_path, name, encoding):
    text = f"name,pd_5\n{name},60\n"
    loads = read(tmp_path, text.encode(encoding))
    assert loads.loads(0)[4, 0] == 60 and "UTF-8" in Plan.of(Settings(), loads).notes[0]
    assert not read(tmp_path, text).case.notes
    assert not read(tmp_path, f"{name}\npd_5\n60".encode(encoding)).case.notes


def test_the_range_of_scales_may_be_an_array():
    assert BatchSettings(samples=1, scale=np.array([0.9, 1])).scale == (0.9, 1)


def test_too_many_rows_are_refused_before_their_cells_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(
        given_changes.read_changes, "__defaults__", (None, given_changes.BATCH._replace(most=3))
    )
    assert read(tmp_path, "scale" + "\n1" * 3).count == 3
    with pytest.raises(InputError, match="more than 3 samples"):
        read(tmp_path, "scale" + "\nx" * 4)


def test_a_random_sample_depends_only_on_the_seed_and_its_number():
    few, many, other = (
        BatchSettings(samples=count, scale=[0.5, 1.5], noise=0.1, seed=seed).loads_for(CASE)
        for count, seed in ((3, 7), (500, 7), (3, 8))
    )
    stream = np.random.default_rng(np.random.SeedSequence(7).spawn(3)[2])
    expected = stream.uniform(0.5, 1.5) * stream.uniform(0.9, 1.1, (9, 1)) * CASE.bus[:, 2:4]
    assert few.loads(2) == pytest.approx(expected, rel=1e-14)
    assert (few.loads(2) == many.loads(2)).all() and (few.loads(2) != other.loads(2)).any()


def test_an_array_that_is_left_out_stays_as_it_is():
    loads = given_changes.array_loads(CASE, np.ones((2, 9), int), None)
    assert (loads.loads(1) == np.column_stack([np.ones(9), CASE.bus[:, 3]])).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the loads in one way"),
        ({"pd": np.ones((2, 9)), "batch": {"samples": 2}}, "give the loads in one way"),
        ({"pd": np.ones(9)}, r"shape \(samples, 9 buses\)"),
        ({"pd": np.ones((9, 2))}, r"not an array of float64 with the shape \(9, 2\)"),
        ({"pd": [[1] * 9, [1]]}, "rows differ in length"),
        ({"pd": np.ones((2, 9)), "qd": np.ones((3, 9))}, "pd has 2 samples, and qd has 3"),
        ({"qd": [[1] * 9, [1] * 8 + [np.nan]]}, r"qd\[1, 8\], of bus 9, is nan"),
        ({"pd": np.broadcast_to(1.0, (10**9, 9))}, "more than 1,000,000 samples"),
        ({"batch": {"samples": 10**12}}, "batch.samples must be a whole number from 1 to 1,000,000"),
        ({"batch": {"samples": 2, "scale": [2, 1]}}, "batch.scale must be"),
        ({"batch": {"samples": 2, "noise": 10}}, "batch.noise must be"),
        ({"batch": {"loads": "a.csv", "noise": 0.1}}, "batch.noise is for random samples"),
        ({"batch": {"loads": "a.csv", "samples": 2}}, "choose one"),
        ({"batch": {"loads": "absent.csv"}}, "there is no file absent.csv"),
        ({"batch": {"sample": 2}}, "there is no setting batch.sample;"),
        ({"batch": {"samples": 2}, "method": {"multipliers": {99: 2}}}, "names bus 99"),
        ({"batch": {"samples": 2}, "secure": {"outages": [2]}}, "secure.outages does not go with a batch"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        noa_opf.solve_many(CASE, folder=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_a_note_says_that_a_factor_skips_the_dispatchable_loads():
    case, settings = noa_opf.load_case(HARD_CASES / "disp_load.m"), Settings()
    assert "gen rows 4, 5" in Plan.of(settings, RandomChanges(case, 1, (0.5, 0.5), 0, 0)).notes[-1]
    assert noa_opf.solve(noa_opf.load_case(case, load_scale=0.5)).cost == pytest.approx(-43834.82, rel=1e-5)
