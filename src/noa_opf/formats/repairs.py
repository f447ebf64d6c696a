"""Slips in a case's tables that have only one meaning. Each is mended with a note."""

from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.grid.case import Case
from noa_opf.grid.columns import PIECEWISE, POLYNOMIAL, PQ, PV, Bus, Cost, DcLine, Gen
from noa_opf.grid.topology import Topology, dcline_rows
from noa_opf.grid.wording import listing


def with_bus_types(case: Case) -> Case:
    """A type left at 0 is taken as 1 or 2, which are the same to an OPF."""
    unset = case.bus[:, Bus.BUS_TYPE] == 0
    if not unset.any():
        return case
    bus = case.bus.copy()
    generating = np.isin(bus[unset, Bus.BUS_I], case.gen[case.gen[:, Gen.GEN_STATUS] > 0, Gen.GEN_BUS])
    bus[unset, Bus.BUS_TYPE] = np.where(generating, PV, PQ)
    rows = listing(np.flatnonzero(unset) + 1, "row", "rows")
    return replace(case, bus=bus, notes=(*case.notes, f"bus {rows}: type 0 is read as an ordinary bus"))


def without_repeated_points(case: Case) -> Case:
    """Piecewise costs are often padded to the table's width with their last point."""
    topology, gen, dcline = Topology.of(case), case.gen, dcline_rows(case)
    outputs = {
        "gencost": (
            np.tile(topology.gen_on, 2),
            (gen[:, [Gen.PMIN, Gen.QMIN]] == gen[:, [Gen.PMAX, Gen.QMAX]]).ravel(order="F"),
        ),
        "dclinecost": (topology.dcline_on, dcline[:, DcLine.PMIN] == dcline[:, DcLine.PMAX]),
    }
    for name, (on, fixed) in outputs.items():
        if (costs := getattr(case, name)) is None or len(costs) > len(on):
            continue
        costs, rows = _mended(costs, on[: len(costs)], fixed)
        if rows:
            note = f"{name} {listing(np.array(rows) + 1, 'row', 'rows')}: a repeated point is read once"
            case = replace(case, notes=(*case.notes, note), **{name: costs})  # type: ignore[arg-type]
    return case


def _mended(costs: Floats, on: Mask, fixed: Mask) -> tuple[Floats, list[int]]:
    """The table, and the rows that changed. Rows with other faults are left to validation."""
    costs, changed = costs.copy(), []
    whole = np.isin(costs[:, Cost.NCOST], np.arange(2, (costs.shape[1] - Cost.COST) // 2 + 1))
    for row in np.flatnonzero(on & whole & (costs[:, Cost.MODEL] == PIECEWISE)).tolist():
        points = costs[row, Cost.COST :][: 2 * int(costs[row, Cost.NCOST])].reshape(-1, 2)
        kept = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
        if len(kept) == len(points) or (len(kept) == 1 and not fixed[row]):
            continue
        # One point prices an output that cannot move: it is a constant.
        model, terms = (POLYNOMIAL, kept[0, 1:]) if len(kept) == 1 else (PIECEWISE, kept.ravel())
        costs[row, [Cost.MODEL, Cost.NCOST]] = model, len(kept)
        costs[row, Cost.COST :] = np.pad(terms, (0, costs.shape[1] - Cost.COST - len(terms)))
        changed.append(row)
    return costs, changed
