"""Loads in a DataFrame or a Series, whose labels may name the buses."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from noa_opf.errors import InputError, described
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Bus

_NUMBER = r"(\d{1,16})(?:\.0*)?(?!\d|\.\d)"
_AFTER_A_WORD = re.compile(rf"(?<![a-z])(?:bus|node|[pq]d)[\W_]*{_NUMBER}", re.IGNORECASE)
_ALONE = re.compile(rf"\D*{_NUMBER}\D*")
_BUS_AXIS = re.compile(r"(?:bus|node)(?:es|s|[ _]?(?:i|id|no|number))?", re.IGNORECASE)
_WAY_ROUND = "To have it read by position, pass its .to_numpy()"


def in_bus_order(name: str, given: Any, case: Case) -> Any:
    """Loads by row of the bus table. Labels that name buses are followed, and must be the case's own."""
    if isinstance(given, list | tuple) and given and hasattr(given[0], "axes"):  # a Series for each sample
        return [in_bus_order(name, row, case) for row in given]
    if hasattr(type(given), "columns") and hasattr(type(given), "to_pandas"):  # of polars or Arrow
        given = given.to_pandas()
    if not hasattr(given, "axes"):
        return given
    *by_sample, labels = map(_varying_level, given.axes)
    if by_sample and len(given) == len(case.bus) and _say_bus(by_sample[0]) and not _say_bus(labels):
        raise InputError(f"{name} has the buses as its rows, so pass its transpose. {_WAY_ROUND}")
    numbers, buses = list(map(_number, labels)), case.bus[:, Bus.BUS_I].astype(int).tolist()
    if numbers == buses:
        return given
    if Counter(numbers) == Counter(buses):
        if not _are_default(labels):
            place = {number: index for index, number in enumerate(numbers)}
            return np.asarray(given)[..., [place[bus] for bus in buses]]
        warnings.warn(
            f"{name} has pandas' default labels, and is read by row of the bus table, though the buses "
            "have those numbers in another order. If the labels are the buses, name their axis `bus`",
            stacklevel=2,
        )
    elif _say_bus(labels) or (_are_numbered(labels) and not _count_rows(numbers)):
        fault = _mismatch(labels, numbers, buses)
        raise InputError(f"the labels of {name} do not match the buses of {case.name}: {fault}. {_WAY_ROUND}")
    return given


def _varying_level(axis: Any) -> Any:
    """Of labels such as ("pd", 9), the part that tells them apart."""
    return max(map(axis.get_level_values, range(axis.nlevels)), key=lambda level: level.nunique())


def _number(label: object) -> int | None:
    """That of 9, 9.0, "PD_9" or "Bus 9 (138 kV)"."""
    match = _AFTER_A_WORD.search(str(label)) or _ALONE.fullmatch(str(label))
    return int(match[1]) if match else None


def _say_bus(labels: Any) -> bool:
    """Whether labels, or the name of their axis, say in words that they number buses."""
    if _BUS_AXIS.fullmatch(str(labels.name)) and _are_numbered(labels):
        return True
    return 2 * sum(bool(_AFTER_A_WORD.search(str(label))) for label in labels) > len(labels)


def _are_default(labels: Any) -> bool:
    from pandas import RangeIndex

    return isinstance(labels, RangeIndex) and (labels.start, labels.step) == (0, 1) and not _say_bus(labels)


def _are_numbered(labels: Any) -> bool:
    """Whether most labels differ only in one number."""
    forms = Counter(re.sub(_NUMBER, "", str(label)) for label in labels if _number(label) is not None)
    return 2 * max(forms.values(), default=0) > len(labels)


def _count_rows(numbers: Sequence[Any]) -> bool:
    """Whether numbers count from 0 or 1, or are the rows of one sample in a table of many."""
    if None in numbers:
        return False
    first, count = numbers[0], len(numbers)
    step = numbers[1] - first if count > 1 else 1
    if step < 1 or numbers != list(range(first, first + count * step, step)):
        return False
    return (first, step) == (1, 1) or first % (count * step) < step


def _mismatch(labels: Any, numbers: Sequence[int | None], buses: Sequence[int]) -> str:
    known, left = set(buses), set(buses)
    for label, number in zip(labels, numbers, strict=True):
        if number not in left:
            return (
                f"bus {number} is there twice" if number in known else f"{described(label)} is none of them"
            )
        left.remove(number)
    return f"bus {min(left)} is missing"
