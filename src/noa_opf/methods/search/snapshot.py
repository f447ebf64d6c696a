"""A search as its checkpoint holds it: enough to go on, or to stand in for an answer that never came."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from noa_opf.arrays import Floats, Integers, with_prefix, without_prefix
from noa_opf.grid.case import OperatingPoint
from noa_opf.local.starts import Dispatch
from noa_opf.methods.candidates import Candidate
from noa_opf.methods.checkpoint import to_row
from noa_opf.record.answer import Answer, Iteration
from noa_opf.relaxation.multipliers import Certificate


@dataclass(frozen=True, eq=False)
class Snapshot:
    certificate: Certificate
    bounds: Floats  # of the tree's nodes
    chosen: Integers
    history: tuple[Iteration, ...]
    best: Candidate | None

    @property
    def bound(self) -> float:
        return float(np.delete(self.bounds, self.certificate["tree_parent"][1:]).min())

    def proved(self, answer: Answer) -> Answer:
        """The answer, with this proof in it."""
        rounds = sum(row.phase == "cuts" for row in self.history)
        answer = replace(answer, nodes=len(self.bounds), cut_buses=len(self.chosen), cut_rounds=rounds)
        answer = replace(answer, iterations=answer.iterations or 0, certificate=self.certificate)
        if self.bound == math.inf and self.best is None:
            boxes = len(self.bounds) // 2 + 1
            reason = "the cuts leave no feasible point" + (f" in any of {boxes} boxes" if boxes > 1 else "")
            return replace(answer, status="infeasible", reason=reason, lower_bound=None)
        return replace(answer, lower_bound=self.bound if self.bound > -math.inf else None)

    def to_arrays(self) -> dict[str, Any]:
        history = json.dumps([vars(row) for row in self.history]).encode()
        arrays = {"bounds": self.bounds, "chosen": self.chosen, "history": history}
        arrays |= with_prefix("proof", self.certificate)
        if best := self.best:
            arrays |= {
                "cost": best.cost,
                "violation": best.violation,
                "start": best.start,
                "solver": best.solver,
            }
            arrays |= with_prefix("point", vars(best.point)) | with_prefix("dispatch", vars(best.dispatch))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        best = None
        if "cost" in arrays:
            dispatch, point = (
                Dispatch(**without_prefix("dispatch", arrays)),
                OperatingPoint(**without_prefix("point", arrays)),
            )
            best = Candidate(
                dispatch,
                point,
                *(arrays[name].item() for name in ("cost", "violation", "start", "solver") if name in arrays),
            )
        history = tuple(map(to_row, json.loads(arrays["history"].item())))
        return cls(without_prefix("proof", arrays), arrays["bounds"], arrays["chosen"], history, best)
