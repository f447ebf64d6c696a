"""Proofs from releases that read some cases differently.

Before format 3, the relaxation applied Ohm's law to a closed switch of 1e-15 p.u. or more. It also took the
highest segment for any piecewise cost that bends slightly, whatever that did to the cost.

Before format 5, an own limit was divided by its largest weight on anything, and an island with a condenser or
a negative load was never switched off.
"""

from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid import meaning
from noa_opf.grid.case import Case
from noa_opf.grid.columns import NO_IMPEDANCE, PIECEWISE, Bus, Cost
from noa_opf.grid.network import Network
from noa_opf.grid.own_limits import SIDES, OwnLimit
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.topology import Topology
from noa_opf.relaxation.cuts import with_lifted_cuts
from noa_opf.relaxation.multipliers import Certificate


def former_network(case: Case, network: Network) -> Network | None:
    """The network with Ohm's law on those switches, if that gives it more buses."""
    if network.unmerged is None:
        return None
    former = build_network(case, network.formulation, negligible=NO_IMPEDANCE)
    return former if former.size != network.size else None


def was_read_differently(case: Case, network: Network, version: int) -> bool:
    """Whether the relaxation of the release with this format may have been that of another problem."""
    if version < 5 and (_rescalings(case, network) != 1).any():
        return True
    if version < 5 and (dead := Topology.of(case).blacked_out).any():
        before = Topology.of(replace(case, shed_cost=None))
        units = np.r_[before.gen_bus[before.gen_on], before.dcline_ends[before.dcline_on].ravel()]
        if dead[units].any() or (case.bus[dead, Bus.PD] < 0).any():
            return True
    if version >= 3:
        return False
    rows = [row for table in (case.gencost, case.dclinecost) if table is not None for row in table]
    with np.errstate(all="ignore"):  # a row out of service may hold anything
        slight = not network.costs_are_exact and any(map(_is_slightly_concave, rows))
    return slight or former_network(case, network) is not None


def on_rescaled_limits(case: Case, network: Network, certificate: Certificate) -> list[Certificate]:
    """The certificate as if it were from before format 5, unless that is the same."""
    factors, on_limits = _rescalings(case, network), certificate.get("own_limits")
    if on_limits is None or on_limits.dtype.kind != "f" or (factors == 1).all():
        return []
    return [{**certificate, "own_limits": on_limits * np.resize(factors, on_limits.shape)}]


def _rescalings(case: Case, network: Network) -> Floats:
    """For each own limit of the network, its scale today over its former one."""
    scales = dict(zip(case.limits, meaning.limit_scales(case).tolist(), strict=True))

    def largest_weight(limit: OwnLimit) -> float:
        return float(
            max(abs(weight) for kind in limit if kind not in SIDES for weight in limit[kind].values())
        )

    return np.array([scales[name] / largest_weight(case.limits[name]) for name in network.own_limits.names])


def _is_slightly_concave(row: Floats) -> bool:
    if row[Cost.MODEL] != PIECEWISE or not 2 <= row[Cost.NCOST] <= (len(row) - Cost.COST) / 2:
        return False
    x, y = meaning.curve_points(row)
    return meaning.bends_slightly(row) and bool((np.diff(np.diff(y) / np.diff(x)) < 0).any())


def on_merged_buses(former: Network, network: Network, multipliers: Certificate) -> Certificate:
    """The former network's multipliers, carried over to today's. Like any, they give a valid bound."""
    branches, merged = former.branches, np.zeros(former.size, np.int64)
    merged[former.bus_of] = network.bus_of
    kept = np.isin(branches.rows, network.branches.rows)
    limited = {
        "voltage_differences": np.full(len(kept), network.formulation.max_voltage_difference is not None),
        "angle_limits": branches.narrow,
        "flow_limits": np.isfinite(branches.rate),
        "cuts": with_lifted_cuts(branches, former.buses.vmax),
    }
    by_branch = {
        name: multipliers[name].reshape(-1, which.sum())[:, kept[which]].ravel()
        for name, which in limited.items()
        if which.any() and name in multipliers
    }
    balances = multipliers["power_balance"].reshape(2, -1)
    prices = np.concatenate([np.bincount(merged, part) / np.bincount(merged) for part in balances])
    return {
        **multipliers,
        **by_branch,
        "power_balance": prices,
        "factor_row": merged[multipliers["factor_row"]],
    }
