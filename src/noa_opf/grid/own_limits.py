"""A user's own limits, as plain data: by name, a weighted sum of outputs and flows, and its range."""

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from noa_opf.errors import InputError

# {"pg": {1: 0.4, 2: 0.9}, "upper": 200.0}. Only the model of a secure dispatch has terms in "shed", by bus.
OwnLimit = dict[str, Any]
TERMS = {"pg": "gen", "qg": "gen", "flow": "branch"}  # with the table whose rows they name, from 1
SIDES = {"lower": -math.inf, "upper": math.inf}
EXAMPLE = "{co2: {pg: {1: 0.4, 2: 0.9}, upper: 200}}"
LARGEST = 1e30
_MOST_SPELLED = 8  # limits, and terms of each kind


def checked_limits(limits: Any) -> dict[str, OwnLimit]:
    """A copy with whole numbers for rows, floats for the rest, and no infinite side."""
    if not isinstance(limits, Mapping):
        raise InputError(f"case.limits must give each limit under its name, as in {EXAMPLE}")
    checked = {}
    for name, limit in limits.items():
        if not str(name).strip() or str(name) in checked:
            raise InputError(f"case.limits needs a name of its own for each limit, not {str(name)!r}")
        if re.search(r"[\0\ud800-\udfff]", str(name)):  # bytes in another encoding, which no table can hold
            raise InputError(f"case.limits needs names of plain text, in UTF-8, not {str(name)!r}")
        try:
            checked[str(name)] = _checked(limit)
        except InputError as error:
            raise InputError(f"the limit {str(name)!r} {error}") from None
    return checked


def require_rows(limits: Mapping[str, OwnLimit], counts: Mapping[str, int]) -> None:
    """Refuse a limit on a row that the case's tables, of these lengths, do not have."""
    for name, limit in limits.items():
        for kind, table in TERMS.items():
            if (row := max(limit.get(kind, ()), default=0)) > counts[table]:
                raise InputError(
                    f"the limit {name!r} has {kind} of row {row}, but the {table} table has rows 1 to "
                    f"{counts[table]}"
                )


def limit_range(limit: OwnLimit) -> tuple[float, float]:
    return limit.get("lower", -math.inf), limit.get("upper", math.inf)


def spelled(limits: Mapping[Any, Any], most: int | None = _MOST_SPELLED) -> str:
    """Limits as the command line takes them. A list longer than `most` ends in a count."""
    words = [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', str(key)) else repr(key)}:"
        + (spelled(value, most) if isinstance(value, Mapping) else f"{value:.12g}")
        for key, value in list(limits.items())[:most]
    ]
    rest = [f"and {len(limits) - len(words)} more"] if len(limits) > len(words) else []
    return "{" + ",".join(words + rest) + "}"


def _checked(limit: Any) -> OwnLimit:
    keys = ", ".join([*TERMS, *SIDES])
    if not isinstance(limit, Mapping):
        raise InputError(f"must have some of {keys}, as in {EXAMPLE}")
    if unknown := [key for key in limit if key not in TERMS and key not in SIDES]:
        raise InputError(f"has {unknown[0]!r}, but a limit takes only {keys}")
    given = {key: value for key, value in limit.items() if value is not None}
    terms = {kind: dict(sorted(_weights(kind, given[kind]))) for kind in TERMS if kind in given}
    if not any(abs(weight) > 1 / LARGEST for weights in terms.values() for weight in weights.values()):
        raise InputError("limits nothing: it needs a weight other than 0 on some pg, qg or flow")
    sides = {side: given[side] for side in SIDES if side in given}
    if not sides:
        raise InputError("needs a lower limit, an upper one, or both")
    for side, level in sides.items():
        if not (_is_number(level) or (isinstance(level, float) and level == SIDES[side])):
            raise InputError(f"must have a number as its {side} limit, not {level!r}")
    lower, upper = limit_range(sides)
    if lower > upper:
        raise InputError(f"has a lower limit of {lower:g}, above its upper one of {upper:g}")
    finite = {side: float(level) for side, level in sides.items() if math.isfinite(level)}
    if not finite:
        raise InputError("limits nothing: it needs a finite lower or upper limit")
    return {kind: weights for kind, weights in terms.items() if weights} | finite


def _weights(kind: str, weights: Any) -> Iterator[tuple[int, float]]:
    if not isinstance(weights, Mapping):
        raise InputError(f"must give {kind} as a weight for each row, as in {{1: 0.4, 2: 0.9}}")
    seen = set()
    for key, weight in weights.items():
        row = int(key) if isinstance(key, str) and re.fullmatch(r"[0-9]{1,18}", key) else key  # as in JSON
        if not isinstance(row, Integral) or isinstance(row, bool) or int(row) < 1:
            raise InputError(f"has {kind} of row {key!r}, but rows are whole numbers, counted from 1")
        if row in seen:
            raise InputError(f"has {kind} of row {row} twice")
        if not _is_number(weight):
            raise InputError(f"must have a number as the weight on {kind} of row {row}, not {weight!r}")
        seen.add(row)
        yield int(row), float(weight)


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) < LARGEST)
