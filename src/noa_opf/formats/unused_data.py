"""What a case holds beyond the OPF's tables: refused where it would change the answer, or else noted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers
from noa_opf.errors import InputError
from noa_opf.formats.matlab.m_file import NOTES
from noa_opf.formats.matlab.values import Opaque
from noa_opf.formats.matlab.vocabulary import CASE_FIELDS
from noa_opf.grid.columns import PIECEWISE, Branch, Cost
from noa_opf.grid.wording import IGNORED, listing

LABELS = "areas bus_name gentype genfuel name"
EARLIER_RESULTS = "success et iterations f x mu var lin nle nli nln qdc cost raw om order internal"
NOT_MODELLED = {
    "user constraints": "user_constraints",
    "user costs": "N H Cw fparm",
    "user variables": "z0 zl zu",
    "callbacks": "userfcn",
    "a DC grid": "dcbus dcbranch dcconv busdc branchdc convdc bus_dc branch_dc vsc",
    "three-phase elements": "bus3p gen3p load3p line3p xfmr3p shunt3p buslink",
    "switches": "switch",
    "FACTS devices": "svc tcsc ssc",
    "asymmetric branches": "branch_r_asym branch_x_asym branch_g_asym branch_b_asym",
}
SWITCHED_OFF = {"reserves": "toggle_reserves", "if": "toggle_iflims", "softlims": "toggle_softlims"}
MOST_NAMED = 10

# MATPOWER-FUBM's branch columns, from 1. Those left out are bounds and factors, which every branch has.
CONVERTER_TYPE, CONVERTER_TYPES, CONVERTER_WIDTH = 26, range(1, 8), 34
CONVERTER_DATA = (22, 23, 26, 27, 33, 34, 35, 36, 37)  # set points, type, susceptance, losses, droop


def is_filled(value: Any) -> bool:
    if isinstance(value, Opaque):
        return value.filled
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return 0 not in value.shape
    return len(value) > 0 if hasattr(value, "__len__") else value is not None


def refuse_what_is_not_modelled(fields: Mapping[str, Any]) -> None:
    found = []
    for meaning, keys in NOT_MODELLED.items():
        if present := [key for key in keys.split() if is_filled(fields.get(key))]:
            found.append(f"{meaning} ({', '.join(present)})")
    if found:
        raise InputError(f"not modelled: {'; '.join(found)}. Remove these fields to solve without them")


def refuse_converters(branch: Floats) -> None:
    """Without its converters, a DC grid in the same tables would be solved as AC."""
    width = branch.shape[1]
    if width < CONVERTER_TYPE:
        return
    found = np.isin(branch[:, CONVERTER_TYPE - 1], CONVERTER_TYPES)
    if width >= CONVERTER_WIDTH:
        data = branch[:, [column - 1 for column in CONVERTER_DATA if column <= width]]
        found |= (abs(data) > 0).any(axis=1)
    if len(rows := np.flatnonzero(found & (branch[:, Branch.BR_STATUS] != 0))):
        raise InputError(
            "not modelled: MATPOWER-FUBM's AC/DC converters and controls, in the branch table's columns from "
            f"22 on ({listing(rows + 1, 'row', 'rows')}). Remove these columns to solve it as an AC grid"
        )


def notes_on_fields(fields: Mapping[str, Any]) -> Iterator[str]:
    known = {*CASE_FIELDS, *LABELS.split(), *EARLIER_RESULTS.split(), "A", "l", "u", NOTES}
    unused = [key for key, value in fields.items() if key not in known and is_filled(value)]
    if dormant := [key for key in unused if key in SWITCHED_OFF]:
        switches = ", ".join(SWITCHED_OFF[key] for key in dormant)
        yield f"{IGNORED}{', '.join(dormant)}, as MATPOWER does without {switches}"
    if ignored := [str(key) for key in unused if key not in SWITCHED_OFF]:
        named = ", ".join(ignored[:MOST_NAMED]) + (" ..." if len(ignored) > MOST_NAMED else "")
        yield f"{IGNORED}fields that the OPF does not use: {named}"


def notes_on_columns(name: str, table: Floats, known: int) -> Iterator[str]:
    """`known` counts the columns of a solved case."""
    if len(columns := known + _with_data(table[:, known:].T)):
        yield f"{IGNORED}data beyond MATPOWER's columns: {name} {listing(columns, 'column', 'columns')}"


def notes_on_cost_terms(name: str, costs: Floats) -> Iterator[str]:
    per_term = np.where(costs[:, [Cost.MODEL]] == PIECEWISE, 2, 1)
    beyond = (np.arange(costs.shape[1]) - Cost.COST) / per_term >= np.maximum(costs[:, [Cost.NCOST]], 0)
    if len(rows := _with_data(np.where(beyond, costs, 0))):
        yield f"{IGNORED}numbers beyond the NCOST of {name} {listing(rows, 'row', 'rows')}, as MATPOWER does"


def _with_data(table: Floats) -> Integers:
    """The rows, from 1, that hold anything but zero and NaN."""
    return np.flatnonzero((abs(table) > 0).any(axis=1)) + 1
