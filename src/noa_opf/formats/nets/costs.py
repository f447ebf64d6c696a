"""A net's costs as MATPOWER's cost tables. Each prices its element's own p_mw or q_mvar."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.formats.nets.elements import Net, named, numbers, refuse, required
from noa_opf.formats.nets.units import SIGNS, Units
from noa_opf.grid.columns import PIECEWISE, POLYNOMIAL, Cost
from noa_opf.grid.wording import listing

KINDS = (*SIGNS, "dcline")
TERMS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
FREE = [POLYNOMIAL, 0, 0, 2, 0, 0]
PER_MW = [POLYNOMIAL, 0, 0, 2, 1, 0]


class _Price(NamedTuple):
    kind: str
    element: int
    power: str  # p or q
    model: int
    values: Floats  # the terms from the square down, or the points (power, cost)

    def __str__(self) -> str:
        return f"{self.kind} {self.element}"

    def row(self) -> list[float]:
        """In the power that is injected, so a load's cost is mirrored. A DC line's is in its PF."""
        sign = SIGNS.get(self.kind, 1)
        if self.model == PIECEWISE:
            values = (self.values * [sign, 1])[::sign]
        else:
            values = (self.values * [1, sign, 1])[0 if self.values[0] else 1 :]
        return [self.model, 0, 0, len(values), *values.ravel()]


def cost_tables(net: Net, units: Units, dcline_on: Mask, notes: list[str]) -> dict[str, Floats]:
    count = len(units.gen)
    if net.poly_cost.empty and net.pwl_cost.empty:
        but = ", which also subtracts the losses of DC lines" if dcline_on.any() else ""
        notes.append(f"the net has no costs, so each MW generated costs 1, as in runopp{but}")
        return {"gencost": _table({}, count, PER_MW)}
    lines = {("dcline", net.dcline.index[row]): int(row) for row in np.flatnonzero(dcline_on)}
    rows: dict[str, dict[int, list[float]]] = {"gencost": {}, "dclinecost": {}}
    used, dropped = [], []
    for price in (*_polynomials(net), *_curves(net)):
        name, places = ("dclinecost", lines) if price.kind == "dcline" else ("gencost", units.rows)
        if (row := places.get((price.kind, price.element))) is None:
            dropped.append(price)
            continue
        if price.kind == "dcline" and price.power == "q":
            raise InputError(f"{price}: not modelled: a cost on the reactive power of a DC line")
        if (row := row + count * (price.power == "q")) in rows[name]:
            raise InputError(f"{price} has two costs on its {price.power}")
        rows[name][row] = price.row()
        used.append(price)
    notes += _differences(net, used, dropped)
    halves = 2 if any(price.power == "q" for price in used) else 1
    tables = {"gencost": _table(rows["gencost"], halves * count, FREE)}
    return tables | (
        {"dclinecost": _table(rows["dclinecost"], len(dcline_on), FREE)} if rows["dclinecost"] else {}
    )


def _table(rows: dict[int, list[float]], count: int, default: list[Any]) -> Floats:
    table = np.zeros((count, max([Cost.COST + 2, *map(len, rows.values())])))
    for row in range(count):
        cells = rows.get(row, default)
        table[row, : len(cells)] = cells
    return table


def _elements(net: Net, name: str) -> list[tuple[str, int]]:
    table = net[name]
    refuse(name, table, ~table.et.isin(KINDS).to_numpy(), f"et must be one of {', '.join(KINDS)}")
    return list(zip(table.et, map(int, required(name, table, "element")), strict=True))


def _polynomials(net: Net) -> Iterator[_Price]:
    elements = _elements(net, "poly_cost")
    for power, columns in TERMS.items():
        terms = np.column_stack([numbers(net.poly_cost, column, 0) for column in columns])
        if power == "p":
            required("poly_cost", net.poly_cost, "cp1_eur_per_mw")
        refuse("poly_cost", net.poly_cost, np.isinf(abs(terms).max(axis=1)), "a term is infinite")
        for (kind, element), values in zip(elements, terms, strict=True):
            if values.any():
                yield _Price(kind, element, power, POLYNOMIAL, values)


def _curves(net: Net) -> Iterator[_Price]:
    table = net.pwl_cost
    refuse("pwl_cost", table, ~table.power_type.isin(TERMS).to_numpy(), "power_type must be p or q")
    for row, (kind, element) in enumerate(_elements(net, "pwl_cost")):
        if (points := _points(table.points.iloc[row])) is None:
            raise InputError(
                f"{named('pwl_cost', table, np.arange(len(table)) == row)}: points must be finite segments "
                "[from, to, slope] in rising order, each starting where the last one ends"
            )
        yield _Price(kind, element, table.power_type.iloc[row], PIECEWISE, points)


def _points(segments: Any) -> Floats | None:
    """As pandapower has it, the first segment's line goes through the origin."""
    try:
        start, end, slope = cells = np.array(segments, dtype=float, ndmin=2).T
    except (TypeError, ValueError):
        return None
    if not np.isfinite(cells).all() or (end < start).any() or not np.allclose(start[1:], end[:-1], 1e-12, 0):
        return None
    power = np.append(start[0], end)
    return np.column_stack([power, np.cumsum([start[0] * slope[0], *(np.diff(power) * slope)])])


def _differences(net: Net, used: list[_Price], dropped: list[_Price]) -> Iterator[str]:
    """Where runopp minimises something else."""
    polynomials = [price for price in used if price.model == POLYNOMIAL]
    curves = [price for price in used if price.model == PIECEWISE]
    has_q_rows = any(price.power == "q" and price.values[:2].any() for price in polynomials)
    findings = {
        "the cost is read in the element's own sign; runopp negates its square and constant terms": [
            price for price in polynomials if SIGNS.get(price.kind) != 1 and price.values[::2].any()
        ],
        "the piecewise cost is read in the element's own sign; runopp does not mirror its breakpoints": [
            price for price in curves if SIGNS.get(price.kind) != 1
        ],
        "the whole polynomial counts; beside a piecewise cost, runopp takes only cp1_eur_per_mw": [
            price
            for price in polynomials
            if len(net.pwl_cost) and (price.power == "q" or price.values[::2].any())
        ],
        "cq0_eur counts; runopp drops it where no cost varies with Q": [
            price for price in polynomials if price.power == "q" and not has_q_rows and net.pwl_cost.empty
        ],
        "the piecewise cost is not convex, and is followed; runopp takes its highest segment": [
            price for price in curves if _is_concave_somewhere(price.values)
        ],
        "the cost is dropped, as the element is absent, out or fixed; runopp can put it on another": dropped,
    }
    for finding, prices in findings.items():
        for kind in dict.fromkeys(price.kind for price in prices):
            elements = np.unique([price.element for price in prices if price.kind == kind])
            yield f"{listing(elements, kind, kind)}: {finding}"


def _is_concave_somewhere(points: Floats) -> bool:
    steps = np.diff(np.unique(points, axis=0), axis=0)
    slopes = steps[:, 1] / steps[:, 0]
    return bool(((np.diff(slopes) < 0) & ~np.isclose(slopes[1:], slopes[:-1], atol=0)).any())
