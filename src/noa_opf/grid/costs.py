"""The objective over the units' outputs in per unit: as it is for the polish, and convex for the SDP."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.columns import POLYNOMIAL, Cost, Gen
from noa_opf.grid.meaning import curve_points, drawn_range, is_highest_segment
from noa_opf.grid.minorants import Minorant, below_curve, below_polynomial
from noa_opf.grid.network import Buses, Costs, InexactCost, Network, TrueCosts, Units
from noa_opf.grid.topology import Topology


class _Row(NamedTuple):
    label: str
    cells: Floats
    output: int  # that it prices
    scale: float  # the MW in one p.u. of that output
    limits: Floats  # the range of the power that it prices, in MW


@dataclass(eq=False)
class _Sum:
    """Convex costs, as they are collected."""

    terms: Floats  # per output: of its square, of itself, and constant
    curves: dict[int, Floats] = field(default_factory=dict)  # output -> its segments' (slope, intercept)

    def add(self, output: int, quadratic: float, lines: Floats) -> None:
        self.terms[output, 0] = quadratic
        if len(lines) == 1:
            self.terms[output, 1:] = lines[0]
        else:
            self.curves[output] = lines

    def costs(self, fixed: float = 0.0) -> Costs:
        slopes, intercepts = np.vstack([np.zeros((0, 2)), *self.curves.values()]).T.copy()
        counts = np.array([len(segments) for segments in self.curves.values()], dtype=np.int64)
        return Costs(
            quadratic=self.terms[:, 0].copy(),
            linear=self.terms[:, 1].copy(),
            constant=float(self.terms[:, 2].sum() + fixed),
            curve_output=np.array(list(self.curves), dtype=np.int64),
            segment_curve=np.repeat(np.arange(len(self.curves)), counts),
            segment_slope=slopes,
            segment_intercept=intercepts,
        )


def build_costs(
    case: Case, units: Units, buses: Buses, formulation: Formulation
) -> tuple[Costs, TrueCosts | None]:
    """The convex costs, and the true ones if they differ."""
    relaxed, true, exact = sums = [_Sum(np.zeros((len(units.lower), 3))) for _ in range(3)]
    if formulation.objective == "losses":
        if case.shed_cost is not None:
            raise InputError("case.shed_cost is a price in $/MWh, so it does not go with objective=losses")
        relaxed.terms[: len(units.generator_rows), 1] = case.base_mva
        relaxed.terms[0, 2] = -case.base_mva * buses.load.real.sum()
        return relaxed.costs(), None
    lost = case.shed_cost * Topology.of(case).lost_load(case).sum() if case.shed_cost else 0.0
    inexact: list[InexactCost] = []
    bends: list[tuple[float, float, float]] = []
    is_plain, terms = _plain_quadratics(case, units)
    for costs in sums:
        costs.terms[units.shedding, 1] = case.base_mva * (case.shed_cost or 0)
        costs.terms[np.flatnonzero(is_plain)] = terms
    for row in _cost_rows(case, units, is_plain):
        if (convex := _as_it_stands(row)) is not None:
            for costs in sums:
                costs.add(row.output, *convex)
            continue
        if row.cells[Cost.MODEL] == POLYNOMIAL:
            shape = _terms(row)
        else:
            power, cost = curve_points(row.cells)
            x, y = shape = np.array([power / row.scale, cost])[:, :: int(np.sign(row.scale))]
            falls = np.maximum(-np.diff(np.diff(y) / np.diff(x)), 0)  # of the slope, at each inner point
            true.add(row.output, 0.0, _lines(x, y + np.maximum(x[:, None] - x[1:-1], 0) @ falls))
            bends += [(row.output, at, fall) for at, fall in zip(x[1:-1], falls, strict=True) if fall]
        inexact.append(
            _inexact(row.output, shape, np.sort(row.limits / row.scale).tolist(), buses, row.label)
        )
        relaxed.add(row.output, *inexact[-1].below)
    polynomials = {cost.output: cost.shape for cost in inexact if cost.shape.ndim == 1}
    if not polynomials and not bends:
        return relaxed.costs(lost), None
    output, at, fall = np.reshape(bends, (-1, 3)).T
    parts = polynomials, output.astype(np.int64), at, fall, exact.costs(lost), tuple(inexact)
    return relaxed.costs(lost), TrueCosts(true.costs(lost), *parts)


def within_ranges(network: Network, lows: Floats, highs: Floats) -> Network:
    """The network with the output of each inexact cost kept to a part of its range.

    The convex function below that cost is found anew on the part, and so comes closer to it.
    """
    assert network.true_costs is not None
    exact, lower, upper = network.true_costs.exact, network.units.lower.copy(), network.units.upper.copy()
    relaxed = _Sum(np.column_stack([exact.quadratic, exact.linear, 0 * exact.linear]))
    segments = np.column_stack([exact.segment_slope, exact.segment_intercept])
    for curve, output in enumerate(exact.curve_output.tolist()):
        relaxed.curves[output] = segments[exact.segment_curve == curve]
    parts = []
    for cost, *ends in zip(network.inexact_costs, lows, highs, strict=True):
        limits = np.clip(sorted(ends), *cost.limits).tolist()  # any range will do for a part that is empty
        if tuple(limits) != cost.limits:
            cost = _inexact(cost.output, cost.shape, limits, network.buses, "a part of an output's range")
        lower[cost.output], upper[cost.output] = limits
        relaxed.add(cost.output, *cost.below)
        parts.append(cost)
    return replace(
        network,
        units=replace(network.units, lower=lower, upper=upper),
        costs=relaxed.costs(exact.constant),
        true_costs=replace(network.true_costs, inexact=tuple(parts)),
    )


def _plain_quadratics(case: Case, units: Units) -> tuple[Mask, Floats]:
    """The generators whose cost of P is a convex quadratic, as most are, and its terms from the highest."""
    if case.gencost is None:
        raise InputError(f"{case.name} has no cost table (gencost); use objective=losses to minimise losses")
    rows = case.gencost[units.generator_rows]
    terms = np.pad(rows[:, Cost.COST :], ((0, 0), (0, 3)))[:, :3]
    is_plain = (rows[:, Cost.MODEL] == POLYNOMIAL) & (rows[:, Cost.NCOST] == 3) & (terms[:, 0] >= 0)
    return is_plain, terms[is_plain] * (case.base_mva ** np.arange(3))[::-1]


def _cost_rows(case: Case, units: Units, is_plain: Mask) -> Iterator[_Row]:
    """Each other cost in service."""
    assert case.gencost is not None
    ranges = ([Gen.PMIN, Gen.PMAX], [Gen.QMIN, Gen.QMAX])
    for half in range(len(case.gencost) // len(case.gen)):  # real power, then perhaps reactive
        for unit in np.flatnonzero(~is_plain | bool(half)).tolist():
            gen = case.gen[row := units.generator_rows[unit]]
            row, output = row + half * len(case.gen), unit + half * len(units.bus)
            label = f"{case.name}: gencost row {row + 1}"
            yield _Row(label, case.gencost[row], output, case.base_mva, gen[ranges[half]])
    if case.dcline is not None and case.dclinecost is not None:  # of the power drawn at the from end
        for unit, row in enumerate(units.dcline_rows, start=len(units.generator_rows)):
            label = f"{case.name}: dclinecost row {row + 1}"
            yield _Row(label, case.dclinecost[row], unit, -case.base_mva, drawn_range(case.dcline[row]))


def _as_it_stands(row: _Row) -> Minorant | None:
    """The cost itself, if it is a convex quadratic or a convex curve."""
    if row.cells[Cost.MODEL] == POLYNOMIAL:
        constant, linear, quadratic, *higher = (*_terms(row), 0.0, 0.0, 0.0)
        return None if any(higher) or quadratic < 0 else Minorant(quadratic, np.array([[linear, constant]]))
    if not is_highest_segment(row.cells, row.limits[0], row.limits[1], abs(row.scale)):
        return None
    power, cost = curve_points(row.cells)
    return Minorant(0.0, _lines(power, cost) * [row.scale, 1])


def _terms(row: _Row) -> Floats:
    """In the output, from the constant to the highest term that is not zero."""
    terms = row.cells[Cost.COST : Cost.COST + int(row.cells[Cost.NCOST])][::-1]
    count = terms.nonzero()[0].max(initial=-1) + 1
    return terms[:count] * row.scale ** np.arange(count)


def _lines(x: Floats, y: Floats) -> Floats:
    slopes = np.diff(y) / np.diff(x)
    return np.unique(np.column_stack([slopes, y[:-1] - slopes * x[:-1]]), axis=0)


@np.errstate(all="ignore")
def _inexact(output: int, shape: Floats, limits: list[float], buses: Buses, label: str) -> InexactCost:
    low, high = limits
    if shape.ndim == 1:
        minorant = below_polynomial(shape, low, high, reach=1 + 2 * abs(buses.load).sum())
    else:
        minorant = below_curve(shape[0], shape[1], low, high)
    if minorant is None or not np.isfinite(minorant.lines).all():
        raise InputError(
            f"{label}: this cost is not convex, and no convex one lies below it on an unlimited range; "
            "give the output that it prices finite limits"
        )
    return InexactCost(output, shape, (low, high), minorant)
