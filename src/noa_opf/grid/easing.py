"""The ways to ease a case that has no solution, each by a single amount."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.columns import Bus, Gen
from noa_opf.grid.edits import dispatchable_loads, edited_tables
from noa_opf.grid.outages import Security
from noa_opf.grid.scenario import Scenario
from noa_opf.grid.secure_model import SecureModel


class Easing(NamedTuple):
    apply: Callable[[Case, float], Case]
    trials: tuple[float, ...]  # rising amounts, of which the first that works bounds the search
    words: str  # with a place for the amount, and one for it in per cent


def _higher_ratings(case: Case, share: float) -> Case:
    return edited_tables(case, Scenario(rating_scale=1 + share))


def _wider_voltages(case: Case, amount: float) -> Case:
    bus = case.bus.copy()
    bus[:, [Bus.VMAX, Bus.VMIN]] += amount, -amount
    return replace(case, bus=bus)


def _wider_reactive(case: Case, amount: float) -> Case:
    """A capability curve widens too. A dispatchable load's Q limits state its power factor, and stay."""
    gen, generators = case.gen.copy(), np.flatnonzero(~dispatchable_loads(case))[:, None]
    gen[generators, [Gen.QMAX, Gen.QC1MAX, Gen.QC2MAX]] += amount
    gen[generators, [Gen.QMIN, Gen.QC1MIN, Gen.QC2MIN]] -= amount
    return replace(case, gen=gen)


def _lower_minimum(case: Case, share: float) -> Case:
    gen = case.gen.copy()
    gen[gen[:, Gen.PMIN] > 0, Gen.PMIN] *= 1 - share
    return replace(case, gen=gen)


def _lower_load(case: Case, share: float) -> Case:
    return edited_tables(case, Scenario(load_scale=1 - share))


# More of an easing never hurts, so its largest amount would settle whether it helps. But a local solver may
# miss a point where the limits are vast. And too little load is as bad as too much, so that is scanned.
_LOAD_SHARES = (0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.999)
EASINGS = {
    "ratings": Easing(_higher_ratings, (1.0, 1e3), "raise every rating by {percent}"),
    "voltages": Easing(
        _wider_voltages, (0.1, 0.3), "widen every voltage range by {amount} p.u. on each side"
    ),
    "reactive": Easing(_wider_reactive, (100.0, 1e5), "widen every Q range by {amount} MVAr on each side"),
    "minimum_output": Easing(_lower_minimum, (1.0,), "lower every PMIN by {percent}"),
    "load": Easing(_lower_load, _LOAD_SHARES, "lower every load by {percent}"),
}


def eased_problem(
    case: Case, formulation: Formulation, security: Security, kind: str, amount: float
) -> tuple[Case, Formulation]:
    """What a remedy's point solves: the eased case, with a copy for each outage that may not be dropped."""
    eased = EASINGS[kind].apply(case, amount)
    if not (named := [key for key in security.keys(case) if not security.may_drop(key)]):
        return eased, formulation
    model = SecureModel(eased, formulation, security, named)
    return model.case, model.formulation
