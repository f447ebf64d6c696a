"""Plain causes of infeasibility, found by adding up. They explain a proof; they are not one."""

import numpy as np

from noa_opf.grid.case import Case
from noa_opf.grid.network import Network
from noa_opf.grid.wording import listing

PLAUSIBLE_LOSSES = 0.1  # as a share of demand


def obvious_cause(case: Case, network: Network) -> str | None:
    """A hint for a case that has no solution, or none was found for, or None if no sum gives one."""
    network = network.stated
    causes = (_cause_in(case, network, island) for island in range(len(network.buses.reference)))
    return next((cause for cause in causes if cause), None)


def _cause_in(case: Case, network: Network, island: int) -> str | None:
    buses, units = network.buses, network.units
    inside = buses.island == island
    where = "" if inside.all() else f" in the island of {listing(buses.numbers[inside])}"
    demand = case.base_mva * buses.load[inside].sum()
    local = np.flatnonzero(inside[units.bus])
    if len(local) == 0:
        needs = f"{demand.real:,.6g} MW and {demand.imag:,.6g} MVAr of demand"
        if case.scenario.branch_out or case.scenario.generator_out:
            return f"the outage strands {needs} at {listing(buses.numbers[inside])}, with no generation"
        return f"there is no generation{where}, which has {needs}; buses of type 4 are left out"
    least, most = (case.base_mva * limit[local].sum() for limit in (units.lower, units.upper))
    if demand.real > most:
        return f"demand of {demand.real:,.6g} MW exceeds the generating capacity of {most:,.6g} MW{where}"
    shunts = buses.shunt.real[inside]
    absorbed = case.base_mva * shunts[shunts > 0] @ buses.vmax[inside][shunts > 0] ** 2
    starved = _starved_bus(case, network, np.flatnonzero(inside).tolist())
    surplus = least - demand.real - absorbed
    is_far = surplus > PLAUSIBLE_LOSSES * abs(demand.real)
    if is_far or (surplus > 0 and not starved):
        return (
            f"minimum generation of {least:,.6g} MW is {'far ' if is_far else ''}above the demand of "
            f"{demand.real:,.6g} MW{where}: the losses would have to take up a surplus of {surplus:,.4g} MW"
        )
    return starved


def _starved_bus(case: Case, network: Network, candidates: list[int]) -> str | None:
    """A bus whose own units and the ratings of its branches together fall short of its demand."""
    buses, branches, units = network.buses, network.branches, network.units
    rates = np.tile(branches.rate, 2)
    if network.formulation.flow_limit == "current":
        rates = rates * buses.vmax[branches.near]
    supply = np.zeros(network.size)
    np.add.at(supply, branches.near, rates)
    np.add.at(supply, units.bus, units.upper[: len(units.bus)])
    worst = candidates[int(np.argmax((buses.load.real - supply)[candidates]))]
    if buses.load.real[worst] <= supply[worst]:
        return None
    return (
        f"bus {buses.numbers[worst]} needs {case.base_mva * buses.load.real[worst]:,.6g} MW, but its units "
        f"and the ratings of its branches allow {case.base_mva * supply[worst]:,.6g} MW"
    )
