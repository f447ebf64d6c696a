"""A pandapower net as the problem that pandapower's `runopp` solves, through its own converter."""

import copy
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.errors import InputError
from noa_opf.formats.fields import case_from_fields
from noa_opf.grid.case import Case
from noa_opf.grid.columns import ISOLATED, Branch, Bus, Cost, Gen
from noa_opf.grid.wording import listing

NO_LIMIT = 1e9  # what the converter writes for a power limit that is not given
SLACK = 1e-10  # by which runopp widens every limit
LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
UNITS = ("gen", "sgen", "load", "storage")
REFUSED = ("dcline", "svc", "tcsc", "ssc", "vsc", "line_dc")
BRANCH_EXTRAS = ("g", "r_asym", "x_asym", "g_asym", "b_asym")


def is_pandapower_net(source: object) -> bool:
    """Whoever has a net has imported pandapower, so we need not."""
    return isinstance(source, getattr(sys.modules.get("pandapower"), "pandapowerNet", ()))


def case_from_net(original: Any) -> Case:
    """Buses keep the net's indices. Branch rows are its lines, then its transformers, in service or not."""
    from pandapower.pypower import idx_brch

    _refuse_unusable(original)
    net = copy.deepcopy(original)  # the converter writes to it
    tables, gencost = _converted(net)
    bus, gen, branch = tables["bus"][:, : len(Bus)], tables["gen"][:, : len(Gen)], tables["branch"].real
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
    rows = net._pd2ppc_lookups["bus"][net.bus.index]
    numbers = _bus_numbers(net.bus.index.to_numpy(), rows, len(bus))
    for table, columns in ((bus, 1), (gen, 1), (branch, 2)):
        table[:, :columns] = numbers[table[:, :columns].astype(np.int64)]
    fields = {"bus": bus, "gen": _box_limits(gen), "branch": branch[:, : len(Branch)], "gencost": gencost}
    for extra in BRANCH_EXTRAS:
        column = branch[:, getattr(idx_brch, f"BR_{extra.upper()}")] * branch[:, Branch.BR_STATUS]
        fields |= {f"branch_{extra}": column} if column.any() else {}
    name = str(net.name or "pandapower")
    case = case_from_fields({"version": "2", "baseMVA": net.sn_mva, **fields}, name, None)
    return replace(case, notes=(*_notes_on_tables(case, net, rows), *_notes_on_net(original), *case.notes))


def _refuse_unusable(net: Any) -> None:
    if present := [kind for kind in REFUSED if kind in net and net[kind].in_service.any()]:
        raise InputError(f"not modelled: {', '.join(present)}. Set in_service to False to solve without")
    for kind in UNITS:
        flags = net[kind].reindex(columns=["controllable"])["controllable"].astype("boolean")
        missing = [column for column in LIMITS if column not in net[kind]]
        if missing and flags.fillna(kind == "gen").any():
            raise InputError(f"an OPF needs {', '.join(missing)} in net.{kind}")


def _converted(net: Any) -> tuple[dict[str, Any], Floats]:
    """The tables and the costs. `to_ppc` drops idle rows, so its inner step is run again for them."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    net.dcline = net.dcline.iloc[:0]
    is_priced = len(net.poly_cost) + len(net.pwl_cost) > 0
    try:
        with warnings.catch_warnings(action="ignore"):
            to_ppc(net, init="flat", mode="opf")
            # The cost of an element that gets no generator would land on the last one that does.
            for table in ("poly_cost", "pwl_cost"):
                used = map(partial(_has_generator, net), net[table].et, net[table].element)
                net[table] = net[table][np.fromiter(used, dtype=bool)]
            # Limits stay exact, and fixed infeed is held within its own, as runopp holds it.
            net._options |= {"delta": 0.0, "enforce_p_lims": True}
            whole, in_service = _pd2ppc(net)
    except Exception as error:  # pandapower has no class of its own for a net that it cannot use
        raise InputError(f"pandapower cannot convert it ({type(error).__name__}: {error})") from error
    if is_priced and net.poly_cost.empty and net.pwl_cost.empty:
        in_service["gencost"][:, Cost.COST :] = 0  # not the default of a net without costs
    return whole | {"gen": in_service["gen"]}, in_service["gencost"]


def _has_generator(net: Any, kind: str, element: int) -> bool:
    rows = net._pd2ppc_lookups.get(kind if kind in ("ext_grid", "gen") else f"{kind}_controllable")
    return rows is not None and element < len(rows) and rows[int(element)] >= 0


def _box_limits(gen: Floats) -> Floats:
    for column in (Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX):
        unlimited = abs(gen[:, column]) >= NO_LIMIT
        gen[unlimited, column] *= np.inf
    # With a Q limit of exactly 0, MATPOWER's format would tie a load's Q to its P. runopp does not.
    pmin, pmax, qmin, qmax = gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
    tied = (pmin < 0) & (pmax == 0) & ((qmin == 0) != (qmax == 0))
    gen[tied, Gen.QMIN] -= SLACK
    gen[tied, Gen.QMAX] += SLACK
    return gen


def _bus_numbers(indices: Integers, rows: Integers, count: int) -> Integers:
    """Buses that switches fuse share their lowest index. The converter's own buses come after the net's."""
    numbers = indices.max() + 1 + np.arange(count)
    np.minimum.at(numbers, rows, indices)
    added = numbers > indices.max()
    numbers[added] = indices.max() + 1 + np.arange(added.sum())
    return numbers


def _notes_on_net(net: Any) -> Iterator[str]:
    if net.poly_cost.empty and net.pwl_cost.empty:
        yield "the net has no costs, so each MW generated costs 1, as in runopp"
    drawing = net.poly_cost[net.poly_cost.et.isin(("load", "storage"))]
    curved = drawing[["cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq2_eur_per_mvar2"]].to_numpy().any()
    if curved or net.pwl_cost.et.isin(("load", "storage")).any():
        yield "as in runopp, a load's or storage's cost is negated and applied to the power that it injects"
    if net.load.filter(regex="^const_[zi]_").fillna(0).to_numpy().any():
        yield "loads draw constant power, as in runopp: their voltage dependence is ignored"
    if "controller" in net and net.controller.in_service.any():
        yield "the net's controllers are ignored, as in runopp"


def _notes_on_tables(case: Case, net: Any, rows: Integers) -> Iterator[str]:
    on = case.bus[:, Bus.BUS_TYPE] != ISOLATED
    if case.branch[:, Branch.RATE_A].any():
        yield "pandapower's ratings limit current: solve with flow_limit=current to match runopp"
    if len(held := case.bus[on & (case.bus[:, Bus.VMIN] == case.bus[:, Bus.VMAX]), Bus.BUS_I]):
        yield f"the voltage is fixed at {listing(held)}, as in runopp where a unit is not controllable"
    if len(lost := net.bus.index[net.bus.in_service.to_numpy() & ~on[rows]]):
        yield f"left out with their loads, as runopp does for want of a path to a slack: {listing(lost)}"
    if len(fused := net.bus.index[case.bus[rows, Bus.BUS_I] != net.bus.index]):
        yield f"fused by closed switches into a bus of lower index: {listing(fused)}"
