"""From a Case to the Network that the solvers see, and from their answer back to the case's own terms."""

import numpy as np

from noa_opf.arrays import Floats, Integers, Sparse
from noa_opf.errors import InputError
from noa_opf.grid import meaning
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import NEGLIGIBLE_IMPEDANCE, REF, Branch, Bus
from noa_opf.grid.costs import build_costs
from noa_opf.grid.network import Branches, Buses, LinearConstraints, Network, Units
from noa_opf.grid.own_limits import limit_range
from noa_opf.grid.switches import with_switches_closed
from noa_opf.grid.topology import Topology, components, dcline_rows
from noa_opf.grid.units import build_units
from noa_opf.grid.wording import listing

DEFAULT = Formulation()
_UNLIMITED = 1e8  # p.u.: an own limit beyond it stands for none, and would only upset the solvers' scaling


def build_network(
    case: Case, formulation: Formulation = DEFAULT, negligible: float = NEGLIGIBLE_IMPEDANCE
) -> Network:
    """The case's network in per unit. A line with an impedance below `negligible` is a closed switch."""
    topology = Topology.of(case)
    if not topology.gen_on.any():
        raise InputError(f"{case.name}: no generator is in service")
    rows, notes = _live_buses(case, topology)
    index = np.full(len(case.bus), -1)
    index[rows] = np.arange(len(rows))
    branches = _branches(case, topology, index, negligible)
    units = build_units(case, topology, index)
    buses, reference_notes = _buses(case, rows, branches, units.bus)
    if count := len(units.dcline_rows):
        notes.append(
            f"{count} DC line{'s are' if count > 1 else ' is'} modelled; MATPOWER needs toggle_dcline"
        )
    costs, true_costs = build_costs(case, units, buses, formulation)
    if true_costs is not None:
        notes.append(
            "some costs are not convex, or of a degree above 2: the SDPs minimise a convex function below "
            "them, so the bound may be loose until method=global splits their ranges; the polish and the "
            "check use the true costs"
        )
    notes += reference_notes
    parts = buses, branches, units, _own_limits(case, units, branches), costs
    network = Network(case.base_mva, *parts, formulation, tuple(notes), true_costs)
    return with_switches_closed(network, case.name)


def operating_point(
    case: Case, network: Network, magnitude: Floats, angle: Floats, output: Floats, prices: Floats | None
) -> OperatingPoint:
    """`prices` are in $/h per p.u.: every bus's P, then every bus's Q."""
    rows, bus_of, units = network.stated.buses.rows, network.bus_of, network.units
    # A bus outside the network keeps the file's voltage, as far as its limits allow.
    vm = np.clip(case.bus[:, Bus.VM], case.bus[:, Bus.VMIN], case.bus[:, Bus.VMAX])
    va = case.bus[:, Bus.VA].copy()
    vm[rows], va[rows] = magnitude[bus_of], np.degrees(angle[bus_of])
    price = np.full((2, len(case.bus)), np.nan)
    if prices is not None:
        price[:, rows] = prices.reshape(2, -1)[:, bus_of] / case.base_mva
        if network.formulation.objective == "losses":  # the load itself is no loss
            price[0] -= 1
    firsts = [len(units.generator_rows), units.shedding.start]
    generators, terminals, loads = np.hsplit(case.base_mva * output.reshape(2, -1), firsts)
    dispatch = np.zeros((2, len(case.gen)))
    dispatch[:, units.generator_rows] = generators
    dcline = np.zeros((len(dcline_rows(case)), 4))
    p_from, p_to, q_from, q_to = terminals.reshape(4, -1)
    dcline[units.dcline_rows] = np.column_stack([-p_from, p_to, q_from, q_to])  # PF is drawn, not injected
    shed = None
    if case.shed_cost is not None:
        shed = Topology.of(case).lost_load(case)
        shed[units.shed_rows] = loads[0]
    return OperatingPoint(vm, va, dispatch[0], dispatch[1], dcline, price[0], price[1], shed=shed)


def outputs_at(network: Network, point: OperatingPoint) -> Floats:
    """The units' outputs at a point, in p.u."""
    units = network.units
    pf, pt, qf, qt = point.dcline[units.dcline_rows].T
    shed = np.zeros(0) if point.shed is None else point.shed[units.shed_rows]
    lower, upper = (side.reshape(2, -1)[:, units.shedding] for side in (units.lower, units.upper))
    shed_q = shed * (lower[1] + upper[1]) / upper[0]
    real, reactive = point.pg[units.generator_rows], point.qg[units.generator_rows]
    return np.concatenate([real, -pf, pt, shed, reactive, qf, qt, shed_q]) / network.base_mva


def _live_buses(case: Case, topology: Topology) -> tuple[Integers, list[str]]:
    """A bus with nothing at all on it would only add the equations 0 = 0."""
    used = topology.used_buses(case)
    bare = case.bus[topology.bus_on & ~used, Bus.BUS_I]
    notes = [f"left out, with nothing in service connected: {listing(bare)}"] if len(bare) else []
    if len(dead := case.bus[topology.blacked_out, Bus.BUS_I]):
        notes.append(f"switched off, with all load shed, since no generator can supply it: {listing(dead)}")
    is_out = ~topology.bus_on & ~topology.blacked_out & (case.bus[:, Bus.PD] > 0)
    if case.shed_cost is not None and len(out := case.bus[is_out, Bus.BUS_I]):
        notes.append(f"out of service (type 4), so their load does not count as shed: {listing(out)}")
    return np.flatnonzero(used), notes


def _branches(case: Case, topology: Topology, index: Integers, negligible: float) -> Branches:
    rows = np.flatnonzero(topology.branch_on)
    table = case.branch[rows]
    from_bus, to_bus = index[topology.branch_ends[rows]].T.copy()
    impedance = table[:, Branch.BR_R] + 1j * table[:, Branch.BR_X]
    tap = np.where(table[:, Branch.TAP] == 0, 1.0, table[:, Branch.TAP])
    ratio = tap * np.exp(1j * np.radians(table[:, Branch.SHIFT]))
    closed = meaning.closed_switches(table, negligible)
    series = 1 / np.where(closed | (impedance == 0), np.inf, impedance)  # a switch obeys no Ohm's law
    own = series + 0.5j * table[:, Branch.BR_B]
    low, high = np.radians(meaning.angle_limits(table))
    return Branches(
        rows=rows,
        from_bus=from_bus,
        to_bus=to_bus,
        impedance=impedance,
        charging=table[:, Branch.BR_B],
        ratio=ratio,
        y_near=np.concatenate([own / tap**2, own]),
        y_far=np.concatenate([-series / ratio.conj(), -series / ratio]),
        rate=meaning.ratings(table) / case.base_mva,
        angle_min=low,
        angle_max=high,
        closed=closed,
    )


def _own_limits(case: Case, units: Units, branches: Branches) -> LinearConstraints:
    """What is out of service has no term."""
    limits, outputs = list(case.limits.values()), len(units.lower)
    scales = meaning.limit_scales(case)
    kinds = {  # the rows in service, and the column of the first
        "pg": (units.generator_rows, 0),
        "qg": (units.generator_rows, len(units.bus)),
        "shed": (units.shed_rows, units.shedding.start),
        "flow": (branches.rows, outputs),
    }
    entries = []
    for kind, (rows, first) in kinds.items() if limits else ():
        column = {row + 1: first + place for place, row in enumerate(rows.tolist())}
        entries += [
            (number, column[row], weight / scales[number])
            for number, limit in enumerate(limits)
            for row, weight in limit.get(kind, {}).items()
            if weight and row in column
        ]
    *places, weights = np.reshape(entries, (-1, 3)).T
    matrix = Sparse((weights, np.array(places, np.int64)), (len(limits), outputs + len(branches.rows)))
    lower, upper = np.reshape([limit_range(limit) for limit in limits], (-1, 2)).T / scales / case.base_mva
    lower[lower < -_UNLIMITED], upper[upper > _UNLIMITED] = -np.inf, np.inf
    # A sum with no term is 0. Were that one of its limits, the solvers would put any price on it.
    is_idle = (np.diff(matrix.indptr) == 0) & (lower <= 0) & (upper >= 0)
    lower[is_idle], upper[is_idle] = -np.inf, np.inf
    return LinearConstraints(tuple(case.limits), matrix[:, :outputs], matrix[:, outputs:], lower, upper)


def _buses(case: Case, rows: Integers, branches: Branches, unit_bus: Integers) -> tuple[Buses, list[str]]:
    table = case.bus[rows]
    numbers = table[:, Bus.BUS_I].astype(np.int64)
    island = components(len(rows), branches.from_bus, branches.to_bus)
    # Each island's reference is its first bus of type 3, or else its first with a unit, or else its first.
    marked, has_unit = table[:, Bus.BUS_TYPE] == REF, np.isin(np.arange(len(rows)), unit_bus)
    ranked = np.lexsort((~(marked | has_unit), ~marked, island))
    reference = ranked[np.unique(island[ranked], return_index=True)[1]]
    notes = []
    if len(chosen := reference[~marked[reference]]):
        notes.append(
            f"no reference bus in an island, so angles there are measured from {listing(numbers[chosen])}"
        )
    if len(spare := np.setdiff1d(np.flatnonzero(marked), reference)):
        notes.append(
            f"an island needs one reference bus only, so the angle is free at {listing(numbers[spare])}"
        )
    per_unit = np.array([1, 1j]) / case.base_mva
    buses = Buses(
        rows=rows,
        numbers=numbers,
        load=table[:, [Bus.PD, Bus.QD]] @ per_unit,
        shunt=table[:, [Bus.GS, Bus.BS]] @ per_unit,
        vmin=np.maximum(table[:, Bus.VMIN], 0),
        vmax=table[:, Bus.VMAX],
        island=island,
        reference=reference,
        reference_angle=np.radians(table[reference, Bus.VA]),
    )
    return buses, notes
