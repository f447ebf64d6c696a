import io
import random
import warnings
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import as_dict, edited, small

from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.formats.matlab.budgets import MAX_CELLS
from noa_opf.formats.matlab.mat_file import read_mat
from noa_opf.grid.fingerprint import fingerprint


def saved(variables, **options):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_a_mat_file_gives_the_case_that_was_saved(read, struct, compress):
    case = small("dc_line")
    fields = as_dict(case) | {"baseMVA": np.uint8(100), "bus_name": np.array(["a", "é"], dtype=object)}
    fields |= {"branch": case.branch.astype(complex), "A": sp.csc_array((0, 5)), "order": {"bus": {}}}
    loaded = read(saved({struct: fields} if struct else fields, do_compression=compress), "grid.MAT")
    assert (fingerprint(loaded), loaded.notes) == (fingerprint(case), ())


def test_a_table_of_one_row_stays_a_table(read):
    case = edited("mpc.gen(2:3, :) = []; mpc.gencost(2:3, :) = [];")
    assert fingerprint(read(saved({"mpc": as_dict(case)}), "grid.mat")) == fingerprint(case)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            saved({"mpc": as_dict(small()) | {"A": sp.eye_array(2).tocsc()}}),
            "user constraints: A has 2 columns",
        ),
        (saved({"one": as_dict(small()), "two": as_dict(small())}), "several cases in it: one, two"),
        (saved({"x": 1}), "has no baseMVA"),
        (saved({"mpc": as_dict(small())})[:-50], "damaged or cut short"),
        (b"# Created by Octave 9\n# name: mpc\n", "save it again with -v7"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "save it again with -v7"),
    ],
    ids=range(6),
)
def test_an_unusable_mat_file_is_refused(read, content, cause):
    with pytest.raises(InputError, match=f"grid.mat: .*{cause}"):
        read(content, "grid.mat")


@pytest.mark.parametrize(("dtype", "cause"), [("u1", "at most 10,000,000 numbers"), ("c16", "may unpack to")])
def test_a_small_file_cannot_unpack_without_limit(dtype, cause):
    with pytest.raises(InputError, match=cause):
        read_mat(saved({"bus": np.zeros(MAX_CELLS + 1, dtype)}, do_compression=True))


PLAIN = saved({"mpc": as_dict(small())})


def packed(body, ending):
    stream = zlib.compressobj()
    data = stream.compress(body) + stream.flush(ending)
    return PLAIN[:128] + np.array([15, len(data)], "u4").tobytes() + data


def test_a_stream_without_its_end_mark_is_read_if_it_is_whole(read):
    assert fingerprint(read(packed(PLAIN[128:], zlib.Z_SYNC_FLUSH), "grid.mat")) == fingerprint(small())
    with pytest.raises(InputError, match="damaged or cut short"):
        read(packed(PLAIN[128:-8], zlib.Z_SYNC_FLUSH), "grid.mat")


def test_a_mat_file_is_known_by_its_content(read):
    assert fingerprint(read(PLAIN, "grid.bak")) == fingerprint(small())


@pytest.mark.parametrize("seed", range(4))
def test_bytes_changed_cut_or_repeated_anywhere_give_a_case_or_a_clean_error(seed):
    rng, refused = random.Random(seed), 0
    for _ in range(250):
        body = bytearray(PLAIN[128:])
        start = rng.randrange(len(body))
        end = start + rng.choice([1, 4, 8, 64, len(body)])
        body[start:end] = rng.choice([b"", rng.randbytes(len(body[start:end])), 2 * body[start:end]])
        data = rng.choice([PLAIN[:128] + body, packed(body, zlib.Z_FINISH), packed(body, zlib.Z_SYNC_FLUSH)])
        try:
            with warnings.catch_warnings(action="error"):
                assert len(load_case(read_mat(bytes(data))).bus) == 6
        except InputError as error:
            assert 0 < len(str(error)) < 400
            refused += 1
    assert 0 < refused < 250


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.dictionaries(st.integers(124, 520), st.integers(0, 255), min_size=1, max_size=3))
def test_a_damaged_mat_file_gives_a_case_or_a_clean_error(damage):
    data = bytes(damage.get(place, byte) for place, byte in enumerate(PLAIN))
    try:
        assert len(load_case(read_mat(data)).bus) == 6
    except InputError as error:
        assert 0 < len(str(error)) < 400
