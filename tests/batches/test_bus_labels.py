"""Loads in a DataFrame or a Series: labels that name buses are followed, or else refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import noa_opf
from noa_opf import InputError
from noa_opf.batches.given_changes import array_loads

CASE = noa_opf.load_case("case9")
LOADS = np.arange(1.0, 10) ** 2
SHUFFLED = np.array([9, 3, 1, 2, 8, 7, 4, 6, 5])


def read(given, case=CASE):
    return array_loads(case, given, None).loads(0)[:, 0].tolist()


def test_a_model_follows_the_labels_of_a_series():
    real, reactive = (pd.Series(CASE.bus[:, column], CASE.bus[:, 0]) for column in (2, 3))
    model = noa_opf.Model(CASE, method="local")
    result = model.solve(pd=real.iloc[::-1], qd=reactive.rename("bus{:g}".format).iloc[SHUFFLED - 1])
    assert result.cost == pytest.approx(5296.6865, abs=1e-3)  # MATPOWER's
    with pytest.raises(InputError, match="10"):
        model.solve(pd=real.rename({9: 10}))


@pytest.mark.parametrize(
    "label",
    [
        *(int, float, str, lambda bus: ("pd", bus)),
        *(form.format for form in ("{}.0", "PD_{}", "bus{:02}", "pd_{} (MW)", "Bus {} 138 kV", "load {}")),
    ],
)
def test_labels_that_name_the_buses_are_followed(label):
    labels = pd.Index(list(map(label, SHUFFLED.tolist())))
    frame = pd.DataFrame([LOADS[SHUFFLED - 1]] * 2, columns=labels)
    assert read(frame) == read([frame.iloc[0], frame.iloc[1, ::-1]]) == LOADS.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        range(9),
        map(str, range(9)),
        range(18, 27),
        range(3, 219, 24),
        "abcdefghi",
        (f"x{i}" for i in range(9)),
    ],
)
def test_labels_that_name_no_buses_leave_the_order_alone(labels):
    assert read(pd.DataFrame([LOADS], columns=list(labels))) == LOADS.tolist()


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        ([*range(1, 9), 99], "99"),
        (range(101, 110), "101"),
        (SHUFFLED - 1, "0"),
        ([f"bus{bus}" for bus in range(9)], "bus0"),
        (pd.RangeIndex(9, name="bus"), "0"),
        ([*range(1, 9), "total"], "total"),
        ([*range(1, 9), "pd_8"], "bus 8"),
        ([1, 2, 3, 5, 6, 7, 8, 9], "bus 4"),
    ],
)
def test_labels_that_name_other_buses_are_refused(labels, named):
    with pytest.raises(InputError, match=f"case9: '?{named}"):
        read(pd.DataFrame([LOADS[: len(labels)]], columns=labels))


def test_another_librarys_table_is_followed_too():
    assert read(pa.table({f"pd_{bus}": [LOADS[bus - 1]] for bus in SHUFFLED})) == LOADS.tolist()


def test_a_square_table_with_the_buses_as_rows_is_refused():
    with pytest.raises(InputError, match="transpose"):
        read(pd.DataFrame(np.ones((9, 9)), pd.Index(SHUFFLED, name="bus")))


def test_default_labels_are_positions_even_where_buses_count_from_zero():
    case = replace(CASE, bus=np.column_stack([SHUFFLED - 1, CASE.bus[:, 1:]]))
    with pytest.warns(UserWarning, match="default labels"):
        assert read(frame := pd.DataFrame([LOADS]), case) == LOADS.tolist()
    assert read(frame.rename_axis(columns="bus"), case) == LOADS[SHUFFLED - 1].tolist()
