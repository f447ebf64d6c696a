"""A horizon's certificate: multipliers of the ties, and one for each period at the prices that they give.

It has one part, or one for each leaf of a tree that fixes the directions of batteries.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, with_prefix, without_prefix
from noa_opf.errors import InputError
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.grid.periods import Idle
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility
from noa_opf.relaxation.multipliers import Certificate, fitting

LEAST_PROOF = 1e-6  # p.u.: a miss of the ties that rounding in their prices cannot explain


class Part(NamedTuple):
    idle: tuple[Idle, ...]  # in the order in which the tree fixed them
    multipliers: Floats  # of each tie's lower and upper side
    periods: dict[int, Certificate]


def horizon_certificate(parts: Sequence[Part]) -> Certificate:
    arrays: dict[str, Floats] = {}
    for number, part in enumerate(parts):
        own = {"idle": np.array(part.idle, np.int64).reshape(-1, 3), "multipliers": part.multipliers}
        for period, certificate in part.periods.items():
            own |= with_prefix(str(period), certificate)
        arrays |= with_prefix(str(number), own)
    return arrays


def horizon_bound(model: HorizonModel, certificate: Certificate, is_free: bool = False) -> float:
    """A cost, in $, that no schedule undercuts. If it `is_free`, the cost is taken to be zero."""
    parts, bounds = list(_parts(model, certificate)), []
    if not _covers([part.idle for part in parts]):
        raise InputError("the certificate leaves out some directions of the batteries")
    for part in parts:
        if lacking := sorted(set(range(model.periods.count)) - part.periods.keys()):
            raise InputError(f"the certificate has no proof for period {lacking[0]}")
        prices, constant = model.relaxed(part.multipliers)
        cases = enumerate(model.priced(t, own, part.idle, is_free) for t, own in enumerate(prices))
        apart = (certified_bound(case, model.formulation, part.periods[t]) for t, case in cases)
        bounds.append(sum(apart, constant))
    return model.periods.hours * min(-math.inf if math.isnan(bound) else bound for bound in bounds)


def rules_out_horizon(model: HorizonModel, certificate: Certificate) -> bool:
    """Whether one period has no feasible point, or even a cost of zero has a positive bound."""
    first, *_ = _parts(model, certificate)
    if first.multipliers.any():
        return horizon_bound(model, certificate, is_free=True) > LEAST_PROOF * model.periods.base.base_mva
    return any(
        certifies_infeasibility(model.periods.case(t), model.formulation, proof)
        for t, proof in first.periods.items()
    )


def _parts(model: HorizonModel, certificate: Certificate) -> Iterator[Part]:
    periods = model.periods
    with fitting():
        for number in range(1 + max(int(name.partition(".")[0]) for name in certificate)):
            own = without_prefix(str(number), certificate)
            multipliers = own.pop("multipliers").astype(float).reshape(len(model.lower), 2)
            if not (np.isfinite(multipliers) & (multipliers >= 0)).all():
                raise ValueError("a multiplier of a ramp or of a battery has the wrong sign")
            idle = tuple(Idle(*row) for row in own.pop("idle").astype(np.int64).reshape(-1, 3).tolist())
            for period, battery, side in idle:
                exists = period in range(periods.count) and battery in range(len(periods.units))
                if not exists or side not in (0, 1) or periods.batteries[battery].generator:
                    raise ValueError("it fixes the direction of a battery that does not exist")
            proofs: dict[int, dict[str, Floats]] = {}
            for name, array in own.items():
                period_text, _, key = name.partition(".")
                proofs.setdefault(range(periods.count).index(int(period_text)), {})[key] = array
            yield Part(idle, multipliers, dict(proofs))


def _covers(paths: Sequence[tuple[Idle, ...]]) -> bool:
    """Whether each schedule has the idle units of one of these paths from a tree's root."""
    if not paths or not all(paths):
        return bool(paths)
    sides = (paths[0][0]._replace(side=side) for side in (0, 1))
    return all(_covers([path[1:] for path in paths if path[0] == step]) for step in sides)
