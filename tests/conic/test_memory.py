import numpy as np
import pytest

from noa_opf.conic.memory import needed_bytes
from noa_opf.conic.pattern import Pattern

MB = 10**6


@pytest.mark.parametrize("backend", ["native", "clarabel", "scs"])
def test_the_estimate_leaves_room_for_the_polish_however_small_the_bags(backend):
    buses = np.arange(10_000)
    chain = Pattern([buses[first : first + 2] for first in buses])
    ipopt_alone = 349 * MB  # its peak on pglib_opf_case10000_goc
    assert ipopt_alone < needed_bytes(chain, backend) < 1.5 * ipopt_alone
