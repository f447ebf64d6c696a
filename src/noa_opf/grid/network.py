"""The in-service part of a case, in per unit and radians, with buses numbered from 0."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.polynomial import polyval

from noa_opf.arrays import Complexes, Floats, Integers, Mask, Sparse
from noa_opf.grid.case import Formulation
from noa_opf.grid.minorants import Minorant

_END_MARGIN = 0.1  # of a range


@dataclass(frozen=True, eq=False)
class Buses:
    rows: Integers  # in the file's table, from 0
    numbers: Integers  # the file's bus numbers
    load: Complexes
    shunt: Complexes  # admittance to ground
    vmin: Floats
    vmax: Floats
    island: Integers  # 0, 1, ...
    reference: Integers  # one bus per island
    reference_angle: Floats  # one per island


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi models. Arrays over ends list every from end, then every to end."""

    rows: Integers
    from_bus: Integers
    to_bus: Integers
    impedance: Complexes  # r + jx
    charging: Floats  # b
    ratio: Complexes  # tap times exp(j shift), on the from side
    y_near: Complexes  # the current into an end is y_near V_near + y_far V_far
    y_far: Complexes
    rate: Floats  # per branch; inf for no limit
    angle_min: Floats  # of from less to; -inf for no limit
    angle_max: Floats
    closed: Mask  # the closed switches: their two buses share one voltage

    @cached_property
    def near(self) -> Integers:
        return np.concatenate([self.from_bus, self.to_bus])

    @cached_property
    def far(self) -> Integers:
        return np.concatenate([self.to_bus, self.from_bus])

    @cached_property
    def narrow(self) -> Mask:
        """Where the angle limits are at most 180 degrees apart, and so convex in W."""
        return self.angle_max - self.angle_min <= np.pi


@dataclass(frozen=True, eq=False)
class Units:
    """Generators, then the from terminals of DC lines, their to terminals, and the loads that may be shed.

    Their `output` is what they inject: every unit's P, then every unit's Q.
    """

    generator_rows: Integers
    dcline_rows: Integers
    shed_rows: Integers  # of the bus table
    bus: Integers  # per unit
    lower: Floats  # per output; may be infinite
    upper: Floats
    equalities: Sparse  # equalities @ output == targets: constant power factors, DC losses
    targets: Floats
    inequalities: Sparse  # inequalities @ output <= limits: capability curves
    limits: Floats

    @property
    def shedding(self) -> slice:
        """The units that stand for shed load."""
        return slice(len(self.bus) - len(self.shed_rows), len(self.bus))


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """lower <= on_output @ output + on_flow @ (the real power into each branch's from end) <= upper.

    There is a row for each of the case's own limits, divided by its largest weight.
    """

    names: tuple[str, ...]
    on_output: Sparse
    on_flow: Sparse
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)


@dataclass(frozen=True, eq=False)
class Costs:
    """Convex, in $/h: a quadratic in each output, plus the highest segment of each piecewise curve."""

    quadratic: Floats  # per output, the coefficient of its square
    linear: Floats
    constant: float
    curve_output: Integers  # per curve, the output it prices
    segment_curve: Integers  # per segment, the curve it belongs to
    segment_slope: Floats
    segment_intercept: Floats

    def curves_at(self, output: Floats) -> Floats:
        heights = self.segment_slope * output[self.curve_output[self.segment_curve]] + self.segment_intercept
        values = np.full(len(self.curve_output), -np.inf)
        np.maximum.at(values, self.segment_curve, heights)
        return values

    def at(self, output: Floats) -> float:
        polynomial = (self.quadratic * output + self.linear) @ output + self.constant
        return float(polynomial + self.curves_at(output).sum())


@dataclass(frozen=True, eq=False)
class InexactCost:
    """One output's cost that the SDP cannot take: it is not convex, or is of a degree above 2."""

    output: int
    shape: Floats  # a polynomial's terms from the constant up; or two rows, a curve's x and y
    limits: tuple[float, float]  # the output's range
    below: Minorant  # on that range; the SDP takes this

    def error(self, output: float) -> float:
        """By how much the SDP's cost falls short of the true one."""
        if self.shape.ndim == 1:
            true = polyval(output, self.shape)
        else:
            (x, y), k = self.shape, np.searchsorted(self.shape[0, 1:-1], output)
            true = y[k] + (y[k + 1] - y[k]) / (x[k + 1] - x[k]) * (output - x[k])
        return max(
            float(true - self.below.quadratic * output**2 - (self.below.lines @ [output, 1]).max()), 0.0
        )

    def split_near(self, output: float) -> float:
        """Where to divide the range: at a curve's nearest concave bend, or else not too near an end."""
        low, high = self.limits
        if self.shape.ndim == 2:
            x, y = self.shape
            bends = x[1:-1][(np.diff(np.diff(y) / np.diff(x)) < 0) & (low < x[1:-1]) & (x[1:-1] < high)]
            if len(bends):
                return float(bends[abs(bends - output).argmin()])
        margin = _END_MARGIN * (high - low if high - low < np.inf else 1 + abs(output))
        return float(np.clip(output, low + margin, high - margin))


@dataclass(frozen=True, eq=False)
class TrueCosts:
    """The costs as stated: a convex part, plus polynomials, less fall * max(output - at, 0) at each bend."""

    convex: Costs
    polynomials: dict[int, Floats]  # by output; from the constant up
    bend_output: Integers
    bend_at: Floats
    bend_fall: Floats  # of the slope
    # The same costs in another two parts, for the search.
    exact: Costs
    inexact: tuple[InexactCost, ...] = ()


@dataclass(frozen=True, eq=False)
class Network:
    """What the SDP sees. It relaxes the case where costs are not convex, and where buses are merged."""

    base_mva: float
    buses: Buses
    branches: Branches
    units: Units
    own_limits: LinearConstraints
    costs: Costs
    formulation: Formulation
    notes: tuple[str, ...] = ()  # modelling choices that the user should hear of
    true_costs: TrueCosts | None = None  # if `costs` only lies below them
    unmerged: "tuple[Network, Integers] | None" = None  # `stated` and `bus_of`, if switches merged any buses

    @property
    def costs_are_exact(self) -> bool:
        return self.true_costs is None

    @property
    def inexact_costs(self) -> tuple[InexactCost, ...]:
        return () if self.true_costs is None else self.true_costs.inexact

    @property
    def stated(self) -> "Network":
        """With every bus and branch of the case, for the polish."""
        return self if self.unmerged is None else self.unmerged[0]

    @property
    def bus_of(self) -> Integers:
        """For each bus of `stated`, the one here that it is part of."""
        return np.arange(self.size) if self.unmerged is None else self.unmerged[1]

    @property
    def size(self) -> int:
        return len(self.buses.rows)


def differ_only_in_loads(first: Network, second: Network) -> bool:
    """Whether two networks are the same but for their loads, and the constant that those add to the cost.

    Every other field is compared, whatever it is, so that a new one cannot be forgotten.
    """
    return _same(first, second)


def _same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return first.shape == second.shape and first.tobytes() == second.tobytes()
    if sp.issparse(first):
        return _same(*((one.shape, one.indptr, one.indices, one.data) for one in (first, second)))
    if is_dataclass(first):
        names = [entry.name for entry in fields(first) if entry.name not in ("load", "constant")]
        return all(_same(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, dict):
        return _same(tuple(first.items()), tuple(second.items()))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return bool(first == second)
