"""Random networks with every part of the model at once."""

from dataclasses import replace

import numpy as np
from networks import random_case

from noa_opf.grid.case import Formulation
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen
from noa_opf.grid.per_unit import build_network

FLOW_LIMITS = ("apparent", "real", "current")


def featured_case(seed, buses=14):
    """Two islands, with all kinds of limit, cost and link. Most are feasible, and many limits bind."""
    random = np.random.default_rng([seed, 2])
    main, other = random_case(seed, buses), random_case(seed + 1, 4)
    other.bus[:, Bus.BUS_I] += buses
    other.gen[:, Gen.GEN_BUS] += buses
    other.branch[:, :2] += buses
    other.bus[0, Bus.VA] = 20
    bus, gen, branch = (
        np.vstack([getattr(c, name) for c in (main, other)]) for name in ("bus", "gen", "branch")
    )
    bus[1, Bus.GS], bus[2, Bus.VMAX], bus[-1, [Bus.VMIN, Bus.VMAX]] = 2, np.inf, 1.04

    closed = random.choice(len(main.branch), 3, replace=False)
    branch = np.vstack([branch, branch[closed[0]]])  # a twin, which closes a loop of switches
    closed = [*closed, -1]
    branch[np.ix_(closed, [Branch.BR_R, Branch.TAP, Branch.SHIFT])] = 0
    branch[closed, Branch.BR_X] = 2e-9, 0, 1e-10, 5e-9
    branch[random.choice(len(branch), 3), Branch.RATE_A] = random.uniform(25, 50, 3)
    branch[closed[seed % 3], Branch.RATE_A] = random.uniform(15, 40)
    branch[random.integers(len(branch)), [Branch.ANGMIN, Branch.ANGMAX]] = -0.7, 0.5

    gen[0, [Gen.QMIN, Gen.QMAX, Gen.PMAX]] = -np.inf, np.inf, np.inf
    gen[1, Gen.PC1 : Gen.QC2MAX + 1] = 0, gen[1, Gen.PMAX], -20, 25, 5, 6
    load, fixed = gen[1].copy(), gen[2].copy()
    load[[Gen.GEN_BUS, Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]], load[Gen.PC1 :] = (4, -20, 0, -6, 0), 0
    fixed[[Gen.GEN_BUS, Gen.PMIN, Gen.PMAX]] = 5, 4, 4
    gen = np.vstack([gen, load, fixed])

    gencost = np.zeros((2 * len(gen), 12))
    gencost[:, [0, 3]] = 2, 3
    gencost[: len(gen), 4:6] = random.uniform([0.01, 10], [0.05, 40], (len(gen), 2))
    gencost[len(gen) :, 4] = random.uniform(0.002, 0.02, len(gen))  # reactive power
    gencost[2] = 1, 0, 0, 4, 0, 0, 20, 300, 50, 1050, 200, 7000
    gencost[3, 3:8] = 4, 2e-4, -0.01, 22, 5  # a cubic, concave at first
    gencost[4] = 1, 0, 0, 4, 0, 0, 10, 100, 15, 220, 200, 4400  # with a concave bend
    gencost[len(gen) + 2, :10] = 1, 0, 0, 3, -50, 40, 0, 0, 50, 30

    dcline = np.zeros((2, len(DcLine)))
    dcline[:, : DcLine.BR_STATUS + 1] = (3, buses + 2, 1), (6, 9, 1)
    dcline[:, DcLine.PMIN :] = (-15, 15, -5, 5, -5, 5, 0.2, 0.02), (0, 30, -8, 8, 0, 0, 0, 0.01)
    dclinecost = np.array([[2, 0, 0, 3, 0.01, 0.5, 0, 0, 0, 0], [1, 0, 0, 3, 0, 0, 10, 1, 30, 9]])
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return replace(main, **tables, dcline=dcline, dclinecost=dclinecost)


def settings_for(seed):
    return {"flow_limit": FLOW_LIMITS[seed % 3], "max_voltage_difference": 0.025 if seed % 2 else None}


def featured_network(seed):
    case = featured_case(seed)
    flows = dict.fromkeys(range(1, len(case.branch) + 1, 2), 0.5) | {len(case.branch): -1.0}  # a switch's too
    limits = {
        "a": {"pg": {1: 2.0}, "qg": {2: -1.0}, "flow": flows, "upper": 9.0},
        "b": {"flow": {2: 1.0}, "lower": 0.0},
    }
    return build_network(
        replace(case, limits=limits, shed_cost=90.0), Formulation(**settings_for(seed))
    ).stated
