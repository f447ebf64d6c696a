"""The verdict on one claim, and how closely a claimed figure must agree with the true one."""

import math
from dataclasses import dataclass
from typing import Any

ROUNDING = 1e-8  # by how much a figure may differ when another machine or release works it out again


@dataclass(frozen=True)
class Finding:
    claim: str  # its code, such as `cost`. docs/outputs.md lists them. Programs go by it, never by `detail`
    holds: bool | None  # None if it only informs
    detail: str
    is_caveat: bool = False  # it is no failure, but even a brief report must show it


def is_close(first: float, second: float | None) -> bool:
    return second is not None and math.isclose(first, second, rel_tol=ROUNDING, abs_tol=ROUNDING)


def reaches(certified: float, claimed: float) -> bool:
    """Whether a certified bound bears out the claimed one."""
    return certified >= claimed or is_close(certified, claimed)


def are_close(actual: Any, claimed: Any) -> bool:
    """`is_close`, through JSON's lists and objects."""
    if isinstance(actual, dict):
        return isinstance(claimed, dict) and all(are_close(actual[key], claimed.get(key)) for key in actual)
    if isinstance(actual, list):
        same_length = isinstance(claimed, list) and len(actual) == len(claimed)
        return same_length and all(map(are_close, actual, claimed))
    if isinstance(actual, float) and isinstance(claimed, int | float):
        return is_close(actual, claimed)
    return bool(actual == claimed)
