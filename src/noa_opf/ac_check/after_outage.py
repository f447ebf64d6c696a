"""The AC check of the state after an outage, and of its distance from the dispatch."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Gen
from noa_opf.grid.outages import Security, after_outage


def worst_violation(
    case: Case,
    dispatch: OperatingPoint,
    states: Mapping[int, OperatingPoint],
    security: Security,
    formulation: Formulation,
) -> float:
    """The largest violation of the dispatch, of a state, by the key of its outage, or of a move, in p.u."""
    after = (
        max(
            state_violation(case, dispatch, key, state, security, formulation),
            excess_move(case, dispatch, key, state, security),
        )
        for key, state in states.items()
    )
    return max(check(case, dispatch, formulation).max_violation, max(after, default=0.0))


def state_violation(
    case: Case,
    dispatch: OperatingPoint,
    key: int,
    state: OperatingPoint,
    security: Security,
    formulation: Formulation,
) -> float:
    """The state's largest violation, in p.u., after that outage and with the load that was shed before."""
    without = after_outage(case, key, security.rating)
    return check(
        without, replace(state, shed=dispatch.shed), replace(formulation, objective="losses")
    ).max_violation


@np.errstate(all="ignore")  # a row out of service may hold anything
def excess_move(
    case: Case, dispatch: OperatingPoint, key: int, state: OperatingPoint, security: Security
) -> float:
    """By how much the largest move of a generator exceeds what is allowed, in p.u. 0 if none does."""
    moves, size = abs(state.pg - dispatch.pg), abs(case.gen[:, [Gen.PMIN, Gen.PMAX]]).max(axis=1)
    if key < 0:  # the generator that is lost
        moves[-key - 1] = 0
    allowed = np.nan_to_num(security.redispatch * size, posinf=np.inf)
    return float(np.nan_to_num(moves - allowed, nan=np.inf, posinf=np.inf).max(initial=0.0) / case.base_mva)
