"""A case as its file states it, the choices made about it, and a point in the file's own terms."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.batteries import Battery
from noa_opf.grid.own_limits import OwnLimit
from noa_opf.grid.scenario import Scenario

TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")
NET_DATA = ("circuits", "windings", "infeed", "stranded")

ByBus = tuple[tuple[float, ...], ...]  # rows of (bus number, MW, MVAr)


@dataclass(frozen=True, eq=False)
class Horizon:
    """A case's periods: a table of changes with a row for each, and the limit on ramps between them."""

    columns: Sequence[str]
    rows: Floats
    names: Sequence[str] | None = None
    outages: Mapping[str, Sequence[Sequence[int]]] = field(default_factory=dict)
    hours: float = 1.0  # of each period
    ramp: float | None = None  # as a share of a generator's size, in an hour. None uses RAMP_30

    def labels(self) -> dict[str, Any]:
        """All but its rows, as plain values."""
        return {key: value for key, value in vars(self).items() if key != "rows"}


@dataclass(frozen=True, eq=False)
class Case:
    """MATPOWER's version 2 tables in the file's units and row order, out-of-service rows included.

    Get one from `load_case`. Its arrays may be edited in place before it is solved.

    Attributes:
        name: What runs and messages call it.
        base_mva: The base of the per-unit system.
        bus: The bus table.
        gen: The generator table.
        branch: The branch table.
        gencost: The generators' costs, or None.
        dcline: The DC lines, or None.
        dclinecost: Their costs, or None.
        source: The catalogue name or the path that it was read from, or None.
        notes: What the user should know about how it was read.
        scenario: The edits that `load_case` has made to the source.
        limits: The file's own limits and those given to `load_case`, by name.
        shed_cost: The $/MWh at which any positive load may be shed, or None.
        storage: The batteries, by name.
        horizon: The periods that `solve_horizon` has given it, or None.
    """

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    dcline: Floats | None = None
    dclinecost: Floats | None = None
    source: str | None = None  # a catalogue name or absolute path that `load_case` reads again
    notes: tuple[str, ...] = ()  # what the user should know about how the file was read
    scenario: Scenario = field(default_factory=Scenario)  # edits to the source, already in the tables
    branch_shunts: tuple[tuple[float, ...], ...] = ()  # by branch and end, the GS that an outage takes along
    auxiliary_buses: tuple[int, ...] = ()  # numbers of buses inside a net's elements, such as a star point
    limits: dict[str, OwnLimit] = field(default_factory=dict)
    shed_cost: float | None = None
    # What a pandapower net states and the tables cannot. Rows count from 1.
    circuits: tuple[tuple[int, int], ...] = ()  # (branch row, how many) where a row has several in parallel
    windings: tuple[tuple[int, ...], ...] = ()  # the branch rows of each three-winding transformer
    infeed: ByBus = ()  # of the fixed units that are no loads, such as an sgen. PD and QD are net of it
    stranded: ByBus = ()  # the loads of the buses that are left out for want of a path to a slack
    storage: dict[str, Battery] = field(default_factory=dict)
    hours: float | None = None  # of a period, if the file states that
    horizon: Horizon | None = None

    @property
    def periods(self) -> Horizon | None:
        """Its horizon. A case with a battery has at least one period, unless that is a net's own unit."""
        if self.horizon is None and any(not battery.generator for battery in self.storage.values()):
            return Horizon(["scale"], np.ones((1, 1)), hours=self.hours or 1.0)
        return self.horizon

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"limits": {}, "storage": {}, "scenario": Scenario()} | state
        )  # once there were none

    def __repr__(self) -> str:
        counts = f"{len(self.bus):,} buses, {len(self.gen):,} generators, {len(self.branch):,} branches"
        return f"<Case {self.name!r}: {counts}{f'; {self.scenario}' if self.scenario else ''}>"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<pre>{html.escape(repr(self))}</pre>{f'<ul>{notes}</ul>' if notes else ''}"


@dataclass(frozen=True)
class Formulation:
    """What a case file leaves open."""

    objective: Literal["cost", "losses"] = "cost"  # $/h, or MW of generation less demand
    flow_limit: Literal["apparent", "real", "current"] = "apparent"  # what RATE_A limits
    max_voltage_difference: float | None = None  # (3g): abs(V_k - V_m) on every branch, p.u.


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One value per row of the case's tables. Units and DC lines that are out of service hold zero."""

    vm: Floats  # p.u.
    va: Floats  # degrees, not wrapped
    pg: Floats  # MW
    qg: Floats  # MVAr
    dcline: Floats  # (DC lines, 4): MATPOWER's PF, PT, QF, QT in MW and MVAr
    price_p: Floats  # $/MWh; NaN where there is none
    price_q: Floats  # $/MVArh
    # The rest is None where there are no prices. These three sum to price_p.
    price_energy: Floats | None = None
    price_loss: Floats | None = None
    price_congestion: Floats | None = None
    # Shadow prices: the $/h saved by easing a limit by one of the file's units; 0 unless it binds.
    mu_vm: Floats | None = None  # (buses, 2): VMIN, VMAX
    mu_pg: Floats | None = None  # (generators, 2): PMIN, PMAX
    mu_qg: Floats | None = None  # (generators, 2): QMIN, QMAX
    mu_curve: Floats | None = None  # (generators, 2): the capability curve's lower and upper edge, per MVAr
    mu_flow: Floats | None = None  # (branches, 2): RATE_A at the from end, and at the to end
    mu_angle: Floats | None = None  # (branches, 2): ANGMIN, ANGMAX
    mu_difference: Floats | None = None  # (branches,): max_voltage_difference
    mu_dcline: Floats | None = None  # (DC lines, 6): PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT
    mu_limits: Floats | None = None  # (the case's own limits, 2): lower, upper. None also if it has none
    shed: Floats | None = None  # MW of each bus's load. None unless the case has a `shed_cost`
