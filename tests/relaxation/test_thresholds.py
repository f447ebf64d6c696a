"""The check and the relaxation read a case alike, on both sides of every threshold.

Each case is built around a random point, so that the point is feasible with little to spare.
"""

import numpy as np
import pytest

from noa_opf import load_case, solve
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import FEASIBLE, check
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.topology import components
from noa_opf.relaxation.certificate import certified_bound
from noa_opf.relaxation.current_cuts import useful_cuts
from noa_opf.relaxation.implied_limits import with_implied_voltages
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tightened import Tightener

INF = np.inf
TINY_IMPEDANCES = (0, 0.9e-15, 1.1e-15, 1e-12, 0.99e-8, 1.01e-8)


def around(random, value, spare):
    """A lower and an upper limit, each at the value, near it, far from it or infinite."""
    return [value + side * spare * random.choice([0, 0.1, 1, INF], np.shape(value)) for side in (-1, 1)]


def random_cost(random, power, low, high):
    """A row of 14 cells: a polynomial, or a curve whose bend is on either side of what rounding explains."""
    row = np.zeros(14)
    if random.random() < 0.4:
        odd = random.choice([0, 1e-18, -1e-18, 1e-5]) if np.isfinite(high - low) else 0
        row[:8] = 2, 0, 0, 4, odd, random.choice([0, 0.02, odd]), random.uniform(10, 40), 50
        return row
    x = power + np.sort(random.uniform(-60, 60, 4))
    fall = random.choice([-0.2, 0, 1e-9, 1e-6, 0.9e-4, 1.1e-4, 0.5])
    slopes = 30 * np.array([0.5, 1, 1 - fall, random.choice([2, 1e6])])
    x = np.r_[x, x[-1] + 1e-3]
    row[:4], row[4::2], row[5::2] = [1, 0, 0, 5], x, np.r_[0, np.cumsum(slopes * np.diff(x))]
    return row


def case_around_a_point(seed):
    random = np.random.default_rng(seed)
    n, units = int(random.integers(2, 7)), int(random.integers(2, 6))
    ends = np.array([(random.integers(k), k) for k in range(1, n)] + [random.choice(n, 2, replace=False)])
    count, tiny = len(ends), random.random(len(ends)) < 0.3
    branch = np.zeros((count, 13))
    branch[:, :2], branch[:, Branch.BR_STATUS] = ends + 1, 1
    branch[:, Branch.BR_X] = np.where(
        tiny, random.choice(TINY_IMPEDANCES, count), random.uniform(0.05, 0.5, count)
    )
    branch[:, Branch.BR_R] = ~tiny * random.uniform(0, 0.1, count)
    branch[:, Branch.BR_B] = random.choice([0, 0.1], count)
    branch[:, Branch.TAP] = np.where(tiny, random.choice([0, 1], count), random.choice([0, 1, 1.04], count))
    branch[:, Branch.SHIFT] = ~tiny * random.choice([0, 0, 5, 360], count)
    group = components(n, *ends[tiny].T)
    vm, va = random.uniform(0.92, 1.08, n)[group], random.uniform(-12, 12, n)[group]

    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 132, 1, 0, 0], (n, 1))
    bus[:, 0], bus[0, 1] = np.arange(1, n + 1), 3
    bus[:, [Bus.GS, Bus.BS]] = random.choice([0, 0, 5, -5], (n, 2))
    bus[:, Bus.VMIN] = np.choose(random.integers(4, size=n), [vm, 0.9, 0, -1])
    bus[:, Bus.VMAX] = np.choose(random.integers(6, size=n), [vm, 1.1, 1.1, 2, 2.1, INF])

    gen, (pg, qg) = np.zeros((units, 21)), random.uniform(-50, 100, (2, units))
    gen[:, 0], gen[:, 5:8] = random.integers(n, size=units) + 1, [1, 100, 1]
    gen[:, Gen.PMIN], gen[:, Gen.PMAX] = around(random, pg, 50)
    gen[:, Gen.QMIN], gen[:, Gen.QMAX] = around(random, qg, 50)
    if random.random() < 0.5:  # a dispatchable load, or all but one
        pg[0], qg[0] = -20, -8
        gen[0, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = (
            -50,
            random.choice([0, 1e-12]),
            -20,
            random.choice([0, 1e-12]),
        )
    if random.random() < 0.5:
        slopes, spare = random.choice([0, 0.3, -0.2], 2), random.choice([0.1, 10], 2)
        edges = qg[1] + spare * [-1, 1] + np.outer([0, 1], 30 * slopes)
        gen[1, Gen.PC1 : Gen.QC2MAX + 1] = pg[1], pg[1] + 30, *edges.ravel()

    pf, qf, qt = random.uniform(-30, 30, 3)
    line = np.zeros(17)
    line[:3], line[[DcLine.LOSS0, DcLine.LOSS1]] = [*(random.choice(n, 2, replace=False) + 1), 1], [0.5, 0.02]
    pt = pf - 0.5 - 0.02 * pf
    line[DcLine.PMIN] = random.choice([min(pt, 0) - 1e-9, -INF, *[0] * int(pf > 0)])
    line[DcLine.PMAX] = random.choice([max(pf, 0), 40, INF])
    line[DcLine.QMINF : DcLine.QMAXT + 1] = [*around(random, qf, 10), *around(random, qt, 10)]
    gencost = np.array(
        [random_cost(random, p, *unit[[Gen.PMIN, Gen.PMAX]]) for p, unit in zip(pg, gen, strict=True)]
    )
    dclinecost = random_cost(random, pf, -INF, INF)[None] if random.random() < 0.5 else None
    case = Case("thresholds", 100.0, bus, gen, branch, gencost, line[None], dclinecost)
    point = OperatingPoint(vm, va, pg, qg, np.array([[pf, pt, qf, qt]]), vm * np.nan, vm * np.nan)

    # Loads close the balance. Those of joined buses need do so only together, so a switch carries power.
    joined = abs(branch[:, Branch.BR_X]) < 1e-8
    for (k, m), sent in zip(ends[joined], random.uniform(0, 40, (count, 2)), strict=False):
        bus[[k, m], Bus.PD : Bus.QD + 1] += [-sent, sent]
    surplus = Flows(case, point).surplus
    bus[:, Bus.PD : Bus.QD + 1] += np.column_stack([surplus.real, surplus.imag])

    flow_limit = str(random.choice(["apparent", "real", "current"]))
    flows = Flows(case, point)
    flow, spread = flows.rated_flow(flow_limit) + 1e-3, np.subtract(*va[ends].T)
    branch[:, Branch.RATE_A] = np.choose(
        random.integers(6, size=count), [0, flow, flow, 2 * flow, 0.99e10, 1e10]
    )
    for row, at in zip(branch, spread, strict=True):
        choices = [
            (0, 0),
            (at, at + 30),
            (at - 180, at),
            (at - 180.001, at),
            (-360, at),
            (-359.9, 360),
            (at, at),
        ]
        row[Branch.ANGMIN :] = choices[random.integers(len(choices))]
    difference = float(abs(np.subtract(*flows.end_voltages.T)).max() + 1e-3) if seed % 3 == 0 else None
    return load_case(case), point, Formulation("losses" if seed % 5 == 0 else "cost", flow_limit, difference)


@pytest.mark.parametrize("seeds", [range(start, start + 50) for start in (0, 50, 100)])
def test_a_point_that_passes_the_check_lifts_to_the_relaxation_at_no_higher_cost(seeds):
    for seed in seeds:
        case, point, formulation = case_around_a_point(seed)
        verdict, network = check(case, point, formulation), build_network(case, formulation)
        assert verdict.max_violation <= FEASIBLE, seed

        ports, every = Ports(with_implied_voltages(network)), np.arange(network.size)
        tightener = Tightener(ports, every, Relaxation(network, bags=ports.bags(every)))
        model = tightener.within(ports.whole, useful_cuts(ports, ports.whole, every))
        pf, pt, qf, qt = point.dcline[0]
        output = np.r_[point.pg, -pf, pt, point.qg, qf, qt] / case.base_mva
        x = model.lift((point.vm * np.exp(1j * np.radians(point.va)))[network.buses.rows], output)

        rows = model.problem
        misses = {
            "equalities": abs(rows.equalities @ x - rows.targets),
            "inequalities": (rows.inequalities @ x - rows.limits)
            / (1 + 1e-9 * abs(rows.inequalities) @ abs(x)),
            "ratings": abs(rows.socs @ x) - rows.radii,
            "limits": np.maximum(rows.lower - x, x - rows.upper),
            "box": np.maximum(
                *(
                    side * (limit - tightener.quantities @ x)
                    for side, limit in zip((1, -1), ports.whole, strict=True)
                )
            ),
        }
        assert not {name for name, miss in misses.items() if not miss.max(initial=0) <= FEASIBLE}, seed
        assert model.cost(x) <= verdict.cost + 1e-9 * (1 + abs(verdict.cost)), seed


def test_no_bound_exceeds_the_cost_of_such_a_point():
    bounded = 0
    for seed in range(40):
        case, point, formulation = case_around_a_point(seed)
        result = solve(case, method="relaxation", **vars(formulation))
        assert result.status != "infeasible", seed
        if result.lower_bound is not None:
            bounded, cost = bounded + 1, check(case, point, formulation).cost
            assert certified_bound(case, formulation, result.certificate) <= cost + 1e-6 * abs(cost), seed
    assert bounded >= 30
