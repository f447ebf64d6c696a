"""The bounds that rest on a method's own cuts or model. One that a checked point refutes is withdrawn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noa_opf.ac_check.verdict import contradicts
from noa_opf.conic.problem import Solution, split_multipliers
from noa_opf.methods.candidates import Candidate
from noa_opf.methods.context import SolveContext
from noa_opf.methods.expressions import Constraint, as_cuts
from noa_opf.record.answer import Answer
from noa_opf.relaxation.method_cuts import Cuts, bound_with_cuts, cut_certificate
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate


class _Bound(NamedTuple):
    value: float  # infinite if the SDP had no feasible point
    iteration: int
    cuts: Cuts | None = None  # these three unless it is only a solver's value
    lengths: Sequence[int] = ()  # of the comparisons that gave the cuts
    certificate: Certificate | None = None


class MethodBounds:
    def __init__(self, run: SolveContext) -> None:
        self._run, self._bounds, self._points = run, list[_Bound](), list[Candidate]()
        if "method" in run.settings.plugins:  # a built-in method has no cuts to try them on
            run.candidates.on_feasible = self._points.append

    def __bool__(self) -> bool:
        return bool(self._bounds)

    def certify(self, model: Relaxation, rows: Sequence[Constraint], solution: Solution) -> None:
        """Keep what the multipliers of the relaxation with these rows prove, however accurate they are."""
        if solution.multipliers is None:
            return
        cuts, lengths = as_cuts(rows), [len(row.expression) for row in rows]
        certificate = cut_certificate(model, cuts, *split_multipliers(solution.multipliers, cuts.matrix))
        value = math.inf if solution.status == "infeasible" else bound_with_cuts(model, cuts, certificate)
        self._bounds.append(_Bound(value, len(self._run.log.history), cuts, lengths, certificate))

    def take_on_trust(self, value: float) -> None:
        self._bounds.append(_Bound(value, len(self._run.log.history)))

    def added_to(self, answer: Answer, model: Relaxation) -> Answer:
        """The answer with the highest bound that stands. The highest that does not gets a note."""
        faults = []
        for bound in sorted(self._bounds, key=lambda bound: -bound.value):
            if fault := self._fault(bound, model):
                faults.append(f"The method's bound of iteration {bound.iteration} is withdrawn: {fault}.")
                continue
            answer = replace(answer, method_bound=bound.value, method_certificate=bound.certificate)
            answer = replace(answer, method_bound_certified=bound.certificate is not None)
            break
        for fault in faults[:1]:
            self._run.log.note(fault)
        return answer

    def _fault(self, bound: _Bound, model: Relaxation) -> str | None:
        run = self._run
        for found in sorted(self._points, key=lambda found: found.cost):
            point = f"a point that passes the AC check, at a cost of {found.cost:.10g}"
            if bound.cuts and (broken := bound.cuts.broken_by(model, found.point, found.violation)):
                firsts = np.cumsum([0, *bound.lengths])
                place = int(np.searchsorted(firsts, broken[0], "right")) - 1
                row = f"rows[{place}][{broken[0] - firsts[place]}]"
                return f"the cut {row} is not valid, as it is broken by {broken[1]:.3g} at {point}"
            if contradicts(bound.value, run.case, found.point, run.settings.formulation):
                return f"it is {bound.value:.10g}, and so rules out {point}"
        if math.isfinite(bound.value):
            return None
        return "its rows leave no feasible point" if bound.value > 0 else "it is not finite"
