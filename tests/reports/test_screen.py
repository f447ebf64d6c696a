from decimal import ROUND_FLOOR

import pytest

from noa_opf.reports.text.screen import money


@pytest.mark.parametrize(
    ("value", "nearest", "as_a_bound"),
    [
        (1861510.419, "1,861,510.42", "1,861,510.41"),
        (0.020267899, "0.0202679", "0.0202678"),
        (-9.1142751, "-9.11428", "-9.11428"),
        (-1e-14, "-0.000000000", "-0.000000001"),
        (2.0**100, f"{2**100:,}.00", f"{2**100:,}.00"),
    ],
)
def test_small_costs_keep_their_digits_and_a_bound_is_never_rounded_up(value, nearest, as_a_bound):
    assert (money(value), money(value, ROUND_FLOOR)) == (nearest, as_a_bound)
