"""The objective over the units' outputs in per unit: as it is for the polish, and convex for the SDP."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.columns import POLYNOMIAL, Bus, Cost, Gen
from noa_opf.grid.meaning import curve_points, drawn_range, is_highest_segment
from noa_opf.grid.minorants import Minorant, below_curve, below_polynomial
from noa_opf.grid.network import Buses, Costs, TrueCosts, Units
from noa_opf.grid.topology import Topology


class _Row(NamedTuple):
    label: str
    cells: Floats
    output: int  # that it prices
    scale: float  # the MW in one p.u. of that output
    limits: Floats  # the range of the power that it prices, in MW

    @property
    def low(self) -> float:
        """The output's least value."""
        return float((self.limits / self.scale).min())

    @property
    def high(self) -> float:
        return float((self.limits / self.scale).max())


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
    relaxed, true = (_Sum(np.zeros((len(units.lower), 3))) for _ in range(2))
    if formulation.objective == "losses":
        if case.shed_cost is not None:
            raise InputError("case.shed_cost is a price in $/MWh, so it does not go with objective=losses")
        relaxed.terms[: len(units.generator_rows), 1] = case.base_mva
        relaxed.terms[0, 2] = -case.base_mva * buses.load.real.sum()
        return relaxed.costs(), None
    for costs in (relaxed, true):
        costs.terms[units.shedding, 1] = case.base_mva * (case.shed_cost or 0)
    lost = (
        0.0
        if case.shed_cost is None
        else case.shed_cost * case.bus[Topology.of(case).blacked_out, Bus.PD].sum()
    )
    reach = 1 + 2 * abs(buses.load).sum()
    polynomials: dict[int, Floats] = {}
    bends: list[tuple[float, float, float]] = []
    is_plain, terms = _plain_quadratics(case, units)
    relaxed.terms[np.flatnonzero(is_plain)] = true.terms[np.flatnonzero(is_plain)] = terms
    for row in _cost_rows(case, units, is_plain):
        if (convex := _as_it_stands(row)) is not None:
            relaxed.add(row.output, *convex)
            true.add(row.output, *convex)
        elif row.cells[Cost.MODEL] == POLYNOMIAL:
            polynomials[row.output] = terms = _terms(row)
            with np.errstate(all="ignore"):
                relaxed.add(row.output, *_required(row, below_polynomial(terms, row.low, row.high, reach)))
        else:
            power, cost = curve_points(row.cells)
            x, y = (values[:: int(np.sign(row.scale))] for values in (power / row.scale, cost))
            relaxed.add(row.output, *_required(row, below_curve(x, y, row.low, row.high)))
            falls = np.maximum(-np.diff(np.diff(y) / np.diff(x)), 0)  # of the slope, at each inner point
            true.add(row.output, 0.0, _lines(x, y + np.maximum(x[:, None] - x[1:-1], 0) @ falls))
            bends += [(row.output, at, fall) for at, fall in zip(x[1:-1], falls, strict=True) if fall]
    if not polynomials and not bends:
        return relaxed.costs(lost), None
    output, at, fall = np.reshape(bends, (-1, 3)).T
    return relaxed.costs(lost), TrueCosts(true.costs(lost), polynomials, output.astype(np.int64), at, fall)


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


def _required(row: _Row, minorant: Minorant | None) -> Minorant:
    if minorant is None or not np.isfinite(minorant.lines).all():
        raise InputError(
            f"{row.label}: this cost is not convex, and no convex one lies below it on an unlimited range; "
            "give the output that it prices finite limits"
        )
    return minorant
