"""MATPOWER's own constraints, `A`, `l` and `u`, and its interfaces, `if`, as a case's limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.formats.matlab.values import Opaque
from noa_opf.formats.unused_data import is_filled
from noa_opf.grid.case import Case
from noa_opf.grid.own_limits import OwnLimit

_UNLIMITED = 1e10  # MATPOWER's stand-in for infinity


def user_limits(fields: Mapping[str, Any], case: Case) -> dict[str, OwnLimit]:
    """The rows of l <= A x <= u, where x is every bus's Va, then Vm, then every generator's Pg, then Qg."""
    if not any(is_filled(fields.get(key)) for key in ("A", "l", "u")):
        return {}
    rows, buses, gens = _matrix(fields, "A"), len(case.bus), len(case.gen)
    if rows.shape[1] < 2 * (buses + gens):
        raise InputError(
            f"user constraints: A has {rows.shape[1]} columns, but an AC model of {buses} buses and {gens} "
            f"generators has {2 * (buses + gens)}: Va, Vm, Pg and Qg"
        )
    kinds = np.searchsorted(np.cumsum([buses, buses, 2 * gens]), rows.col, side="right")
    if others := [name for kind, name in ((0, "Va"), (1, "Vm"), (3, "user variables")) if kind in kinds]:
        raise InputError(
            f"not modelled: user constraints (A) on {' and '.join(others)}; only the columns of Pg and Qg "
            "are. Remove those rows to solve without them"
        )
    sides = [_side(fields, key, rows.shape[0], sign) for key, sign in (("l", -1), ("u", 1))]
    limits: dict[int, OwnLimit] = {}
    for row, column, weight in zip(rows.row.tolist(), rows.col.tolist(), rows.data.tolist(), strict=True):
        is_reactive, gen = divmod(column - 2 * buses, gens)
        limits.setdefault(row, {}).setdefault("qg" if is_reactive else "pg", {})[gen + 1] = weight
    lower, upper = case.base_mva * np.array(sides)
    # A row of zeros is a limit too, if no point can meet it. It is then refused as one that limits nothing.
    limited = np.isin(np.arange(len(lower)), list(limits)) & (np.isfinite(lower) | np.isfinite(upper))
    return {
        f"A row {row + 1}": limits.get(row, {}) | {"lower": lower[row], "upper": upper[row]}
        for row in np.flatnonzero(limited | ~((lower <= 0) & (upper >= 0))).tolist()
    }


def interface_limits(fields: Mapping[str, Any]) -> dict[str, OwnLimit]:
    """`if.map` lists each interface's branches, negative where reversed, and `if.lims` its range in MW."""
    interfaces = fields.get("if")
    if not is_filled(interfaces):
        raise InputError("case.interface_limits=true applies the field `if`, and this case has none")
    if not isinstance(interfaces, Mapping):
        found = f", not {interfaces.description}" if isinstance(interfaces, Opaque) else ""
        raise InputError(f"the field `if` must be a struct with `map` and `lims`{found}")
    members, ranges = (_matrix(interfaces, key, "if.") for key in ("map", "lims"))
    if (members.shape[1], ranges.shape[1]) != (2, 3):
        raise InputError("if.map needs 2 columns, and if.lims needs 3")
    limits: dict[str, OwnLimit] = {}
    numbers, branches = members.toarray().T
    for number, lower, upper in ranges.toarray().tolist():
        flow: dict[float, float] = {}
        for branch in branches[numbers == number].tolist():
            row = abs(int(branch) if branch.is_integer() else branch)
            flow[row] = flow.get(row, 0.0) + np.sign(branch)
        if (name := f"interface {number:g}") in limits:
            raise InputError(f"if.lims has two rows for {name}")
        if lower > -_UNLIMITED or upper < _UNLIMITED or np.isnan([lower, upper]).any():
            limits[name] = {"flow": flow, "lower": lower, "upper": upper}
    return limits


def _matrix(fields: Mapping[str, Any], key: str, prefix: str = "") -> sp.coo_array:
    value = fields.get(key)
    try:
        cells = value.entries if isinstance(value, Opaque) else value
        if cells is None:
            raise TypeError
        matrix = sp.coo_array(cells if sp.issparse(cells) else np.array(cells, float, ndmin=2), copy=True)
        if matrix.dtype.kind == "c" or matrix.ndim != 2:
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        found = f", not {value.description}" if isinstance(value, Opaque) else ""
        raise InputError(f"user constraints: {prefix}{key} must be a matrix of real numbers{found}") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix.astype(float)


def _side(fields: Mapping[str, Any], key: str, count: int, sign: int) -> Floats:
    if not is_filled(fields.get(key)):
        return np.full(count, sign * np.inf)
    side = _matrix(fields, key)
    if sorted(side.shape) != [1, count]:
        raise InputError(f"user constraints: {key} needs a number for each of the {count} rows of A")
    levels = side.toarray().ravel()
    return np.where(sign * levels >= _UNLIMITED, sign * np.inf, levels)
