"""Every equation and limit of a case, measured at a point: for the AC check, and to list what binds."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.arrays import Floats, Mask
from noa_opf.grid.case import Formulation
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen
from noa_opf.grid.loads import gross_loads
from noa_opf.grid.meaning import angle_limits, keeps_power_factor, limit_scales
from noa_opf.grid.own_limits import limit_range

BINDING = 1e-5  # p.u. or radians; an interior-point solver stops just short of a limit


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= value <= upper in the file's units, on those rows of one table where it applies."""

    kind: str
    table: str
    applies: Mask
    value: Floats
    lower: Floats | float
    upper: Floats | float
    base: Floats | float  # the file's units in one p.u. or radian
    multipliers: Floats | None = None  # the point's shadow prices of one kind, a row for each of the table
    columns: slice = field(default_factory=lambda: slice(None))  # those of them that belong to this limit
    is_equation: bool = False

    @property
    def price(self) -> Floats:
        """The $/h saved by easing each row's limit by one of the file's units. NaN without multipliers."""
        if self.multipliers is None:
            return np.full(len(self.value), np.nan)
        return np.column_stack([self.multipliers])[:, self.columns].sum(axis=1)

    @property
    def shortfall(self) -> Floats:
        """How far each value lies below its lower limit, in p.u. or radians. Negative is within it."""
        return np.where(self.applies, (self.lower - self.value) / self.base, -np.inf)

    @property
    def excess(self) -> Floats:
        return np.where(self.applies, (self.value - self.upper) / self.base, -np.inf)


def limits(flows: Flows, formulation: Formulation) -> list[Limit]:
    with np.errstate(all="ignore"):  # rows where a limit does not apply may hold anything
        return [
            *_buses(flows),
            *_generators(flows),
            *_branches(flows, formulation),
            *_dclines(flows),
            *_own(flows),
        ]


def _zero(kind: str, table: str, applies: Mask, value: Floats, base: Floats | float) -> Limit:
    return Limit(kind, table, applies, value, 0.0, 0.0, base, is_equation=True)


def _buses(flows: Flows) -> Iterator[Limit]:
    bus, on, base = flows.case.bus, flows.bus_on, flows.case.base_mva
    yield _zero("real_balance", "bus", on, flows.surplus.real, base)
    yield _zero("reactive_balance", "bus", on, flows.surplus.imag, base)
    vmin, vmax = np.maximum(bus[:, Bus.VMIN], 0), bus[:, Bus.VMAX]
    yield Limit("voltage", "bus", on, flows.point.vm, vmin, vmax, 1.0, flows.point.mu_vm)
    if flows.point.shed is not None or flows.blacked_out.any():
        # As an equation, so that the loads that are served in full are not listed as binding.
        load = np.maximum(gross_loads(flows.case)[:, 0], 0)
        least = np.where(flows.blacked_out, load, 0)
        most = np.where(on & (flows.case.shed_cost is not None), load, least)
        yield Limit("shed", "bus", np.ones(len(bus), bool), flows.shed, least, most, base, is_equation=True)


def _generators(flows: Flows) -> Iterator[Limit]:
    gen, on, base, pg, qg = flows.case.gen, flows.gen_on, flows.case.base_mva, flows.point.pg, flows.point.qg
    pmin, pmax, qmin, qmax = gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
    yield Limit("real_output", "gen", on, pg, pmin, pmax, base, flows.point.mu_pg)
    yield Limit("reactive_output", "gen", on, qg, qmin, qmax, base, flows.point.mu_qg)
    yield _zero("out_of_service", "gen", ~on, np.hypot(pg, qg), base)

    is_load = on & keeps_power_factor(gen)
    direction = np.arctan2(np.where(qmin == 0, qmax, qmin), pmin)
    yield _zero("power_factor", "gen", is_load, qg * np.cos(direction) - pg * np.sin(direction), base)

    p1, p2, low1, high1, low2, high2 = gen[:, Gen.PC1 : Gen.QC2MAX + 1].T
    for q1, q2, is_upper in ((low1, low2, False), (high1, high2, True)):
        slope = (q2 - q1) / (p2 - p1)
        edge = q1 + slope * (pg - p1)
        lower, upper = (-np.inf, edge) if is_upper else (edge, np.inf)
        curved = on & (p1 < p2) & np.isfinite(slope)
        prices = flows.point.mu_curve, np.s_[1:] if is_upper else np.s_[:1]
        yield Limit("capability_curve", "gen", curved, qg, lower, upper, base * np.hypot(1, slope), *prices)


def _branches(flows: Flows, formulation: Formulation) -> Iterator[Limit]:
    point, on, flow = flows.point, flows.branch_on, flows.rated_flow(formulation.flow_limit)
    yield Limit("flow", "branch", on, flow, -np.inf, flows.ratings, flows.case.base_mva, point.mu_flow)

    drop = np.subtract(*flows.end_voltages.T)
    yield _zero("closed_switch", "branch", flows.switch_on, abs(drop), 1)

    lower, upper = angle_limits(flows.case.branch)
    at_from, at_to = flows.point.va[flows.branch_ends].T
    # A whole turn changes no voltage, so the angle is the one nearest to the shift, within the limits.
    middle = np.clip(flows.case.branch[:, Branch.SHIFT], lower, upper)
    angle = at_from - at_to - 360 * np.round((at_from - at_to - middle) / 360)
    yield Limit("angle", "branch", on, angle, lower, upper, 180 / np.pi, point.mu_angle)

    if (most := formulation.max_voltage_difference) is not None:
        yield Limit("voltage_difference", "branch", on, abs(drop), -np.inf, most, 1, point.mu_difference)


def _dclines(flows: Flows) -> Iterator[Limit]:
    line, on, base = flows.dcline, flows.dcline_on, flows.case.base_mva
    pf, pt, qf, qt = flows.point.dcline.T
    pmin, pmax, qminf, qmaxf, qmint, qmaxt = line[:, DcLine.PMIN : DcLine.QMAXT + 1].T
    mu = flows.point.mu_dcline
    # A negative limit is one on the reverse flow, which is sent from the to end.
    yield Limit("dcline_flow", "dcline", on, np.where(pmin < 0, pt, pf), pmin, np.inf, base, mu, np.s_[:1])
    yield Limit("dcline_flow", "dcline", on, np.where(pmax < 0, pt, pf), -np.inf, pmax, base, mu, np.s_[1:2])
    yield Limit("dcline_reactive", "dcline", on, qf, qminf, qmaxf, base, mu, np.s_[2:4])
    yield Limit("dcline_reactive", "dcline", on, qt, qmint, qmaxt, base, mu, np.s_[4:])
    yield _zero(
        "dcline_loss", "dcline", on, pf - pt - line[:, DcLine.LOSS0] - line[:, DcLine.LOSS1] * pf, base
    )
    yield _zero("out_of_service", "dcline", ~on, abs(flows.point.dcline).max(axis=1), base)


def _own(flows: Flows) -> Iterator[Limit]:
    if own := flows.case.limits.values():
        lower, upper = np.array([limit_range(limit) for limit in own]).T
        base = flows.case.base_mva * limit_scales(flows.case)
        every = np.ones(len(own), bool)
        yield Limit("limit", "limits", every, flows.own_sums, lower, upper, base, flows.point.mu_limits)
