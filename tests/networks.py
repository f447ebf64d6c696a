"""Random networks, and the figures that tests compare with."""

import csv
from pathlib import Path

import numpy as np

from noa_opf.grid.case import Case

CASES = Path(__file__).parent / "cases"
HARD_CASES = Path(__file__).parent / "methods" / "cases"
REFERENCE = Path(__file__).parents[1] / "experiments" / "reference"


def figures(path, column):
    """A column of a reference table by case, without its empty cells."""
    with open(path, newline="") as file:
        return {row["case"]: float(row[column]) for row in csv.DictReader(file) if row[column]}


def random_case(seed, buses, load_factor=1.0):
    """A connected mesh with taps, shifts, shunts and limits. Feasible at load_factor 1; not at 10."""
    random = np.random.default_rng(seed)
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 132, 1, 1.1, 0.9], (buses, 1))
    bus[:, 0], bus[0, 1] = np.arange(1, buses + 1), 3
    bus[:, 2] = random.uniform(5, 25, buses)
    bus[:, 3] = bus[:, 2] * random.uniform(0, 0.3, buses)
    bus[:, 5] = random.choice([0, 0, 0, 3], buses)

    sites = np.r_[0, random.choice(buses, max(1, buses // 3))]
    gen = np.zeros((len(sites), 21))
    gen[:, 0], gen[:, 5:8] = sites + 1, [1, 100, 1]
    gen[:, 8] = bus[:, 2].sum() / len(sites) * random.uniform(1.5, 3, len(sites))
    gen[:, 3], gen[:, 4] = 0.6 * gen[:, 8], -0.4 * gen[:, 8]
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(sites), 1))
    gencost[:, 4:] = random.uniform([0, 10, 0], [0.05, 40, 100], (len(sites), 3))
    gencost[random.random(len(sites)) < 0.3, 4] = 0

    tree = [(random.integers(k), k) for k in range(1, buses)]
    chords = [random.choice(buses, 2, replace=False) for _ in range(buses // 2)]
    count = len(tree) + len(chords)
    branch = np.zeros((count, 13))
    branch[:, :2], branch[:, 10] = np.array(tree + chords) + 1, 1
    branch[:, 3] = 10 ** random.uniform(-2, -1, count)
    branch[:, 2] = branch[:, 3] * random.uniform(0.05, 0.3, count)
    branch[:, 4] = random.uniform(0, 0.02, count)
    branch[:, 5] = random.choice([0, 0.6, 1], count) * max(bus[:, 2].sum(), 150)
    transformer = random.random(count) < 0.2
    branch[:, 8] = transformer * random.uniform(0.995, 1.005, count)
    branch[:, 9] = transformer * random.uniform(-0.3, 0.3, count)
    branch[:, 11:] = random.choice([30, 360], (count, 1)) * [-1, 1]
    bus[:, 2:4] *= load_factor
    return Case(f"random{seed}", 100.0, bus, gen, branch, gencost)


def awkward_case(seed):
    """Four to ten buses, often with several local optima, and not always feasible.

    By seed % 4: plain; negative prices; long lines with much charging and tight lower Q limits; both.
    """
    random = np.random.default_rng([seed, 1])
    case = random_case(seed, int(random.integers(4, 11)))
    gen, branch = case.gen, case.branch
    if seed % 2:
        case.gencost[:, 4] *= random.random() < 0.5
        case.gencost[:, 5] *= random.choice([-1, -1, -1, 1], len(gen))
        gen[:, 3:5] *= 3
    if seed % 4 >= 2:
        long = random.permutation(len(branch))[: len(branch) // 2]
        branch[long, 3] = random.uniform(0.4, 1, len(long))
        branch[long, 2] = branch[long, 3] * random.uniform(0.3, 0.6, len(long))
        branch[long, 4] = random.uniform(0.1, 0.6, len(long)) / len(long)
        branch[long, 5], branch[long, 11:] = 0, [-360, 360]
        gen[:, 4] = random.choice([0, -0.05, -0.15], len(gen)) * gen[:, 8]
        gen[:, [3, 8]] *= 3
        case.bus[:, 11:] = 1.05, 0.95
    return case
