"""How far the rounding of a point's numbers can move each limit's value."""

from dataclasses import replace

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import limits
from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.reports.verifying.given_point import stored_arrays

# A coarser step is not rounding: the values happen to be round, as set points are.
COARSEST = {"vm": 0.01, "va": 0.1, "pg": 1.0, "qg": 1.0, "dcline": 1.0}
MOST_DIGITS = 12
DRAWS = 24
MARGIN = 1.5  # the draws may miss the worst signs


def last_places(case: Case, point: OperatingPoint) -> dict[str, Floats]:
    """For each number of the point, the size of its last digit. 0 if it is out of service or not rounded."""
    places = {}
    for name, stored in stored_arrays(case).items():
        values = getattr(point, name)
        places[name] = np.zeros(values.shape)
        if name != "vm" or not (values[stored.on] == 1).all():  # a DC model holds them there
            places[name][stored.on] = np.minimum(_last_place(values[stored.on]), COARSEST[name])
    return places


def _last_place(values: Floats) -> Floats:
    """A column is kept to a number of decimals, to a number of significant digits, or in single precision."""
    size = np.where(values == 0, 0.0, 10 ** np.floor(np.log10(np.where(values == 0, 1, abs(values)))))
    decimals, digits = _coarsest_step(values, np.ones(values.shape)), _coarsest_step(values, size)
    single = values.astype(np.float32)
    return np.maximum(
        np.maximum(decimals, digits), abs(np.spacing(single)) if (single == values).all() else 0
    )


def _coarsest_step(values: Floats, first: Floats) -> Floats:
    """`first` over the least power of ten that makes every value a whole number of steps, or else zeros."""
    for power in range(MOST_DIGITS):
        step = first / 10**power
        counts = values / np.where(step == 0, 1, step)
        if np.allclose(counts, np.round(counts), rtol=1e-14, atol=0):
            return step
    return np.zeros(values.shape)


def rounding_reach(case: Case, point: OperatingPoint, formulation: Formulation) -> list[Floats]:
    """For each of `limits` and each row, an estimate of the largest violation that rounding causes, in p.u.

    Every number is moved by half its last digit, up or down at random, and the largest change is kept.
    """

    def violations(moved: OperatingPoint) -> list[Floats]:
        return [np.maximum(one.shortfall, one.excess) for one in limits(Flows(case, moved), formulation)]

    places, random, start = last_places(case, point), np.random.default_rng(0), violations(point)
    reach = [np.zeros(len(values)) for values in start]
    for _ in range(DRAWS if any(place.any() for place in places.values()) else 0):
        moved = {
            name: getattr(point, name) + place * random.choice([-0.5, 0.5], place.shape)
            for name, place in places.items()
        }
        for most, before, after in zip(reach, start, violations(replace(point, **moved)), strict=True):
            np.fmax(most, MARGIN * abs(after - before), out=most)
    return reach
