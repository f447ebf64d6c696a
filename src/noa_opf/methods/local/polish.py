"""Problem (2), solved locally by Ipopt. It is not in the paper's method."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import casadi
import numpy as np

from noa_opf.arrays import Floats, Sparse
from noa_opf.check.limits import BINDING
from noa_opf.grid.network import Network
from noa_opf.methods.local.named_vectors import Blocks
from noa_opf.methods.local.prices import Duals
from noa_opf.methods.local.program import Program
from noa_opf.methods.local.recovery import Dispatch

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or Ipopt would read any ipopt.opt in the working directory
    "max_iter": 1000,
    "bound_relax_factor": 0,  # the check allows no slack on a limit
    "constr_viol_tol": 1e-7,
    "min_refinement_steps": 0,  # refine a step only if its residual asks for it
    "mumps_mem_percent": 50,  # it grows when needed; Ipopt's usual 1000 is paid for at every step
    # Where the optimum is flat Ipopt crawls for hundreds of steps: stop once feasible, if it gains nothing.
    "acceptable_constr_viol_tol": 5e-7,
    "acceptable_obj_change_tol": 1e-9,
    "acceptable_tol": 1e-3,
    "acceptable_iter": 3,
}
# Ipopt's usual start, far inside the limits, is the quicker. This one is for when that loses its way.
_STAY_NEAR = {"mu_strategy": "adaptive", "bound_push": 1e-4, "bound_frac": 1e-4, "slack_bound_push": 1e-4}
_CASADI = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class Polished(NamedTuple):
    dispatch: Dispatch  # with prices only if Ipopt converged
    duals: Duals | None  # likewise
    status: str  # Ipopt's own word


class LocalProblem:
    def __init__(self, network: Network) -> None:
        self.program = Program(network)
        self._derivatives: dict[str, casadi.Function] = {}

    def solve(self, start: Dispatch, seconds: float, stay_near: bool) -> Polished:
        """A piecewise cost is convex between its concave bends: solve again for as long as one is crossed."""
        program, deadline = self.program, time.monotonic() + seconds
        options = _OPTIONS | (_STAY_NEAR if stay_near else {})
        for _ in range(1 + program.bends.numel()):
            passed = program.bends_passed(start.output)
            polished = self._run(self._solver(options | {"max_wall_time": seconds}), start, passed)
            start, seconds = polished.dispatch, deadline - time.monotonic()
            if polished.duals is None or np.array_equal(passed, program.bends_passed(start.output)):
                return polished
            if seconds <= 0:
                break
        return Polished(replace(start, prices=None), None, polished.status)  # its prices are another slope's

    def _run(self, solver: casadi.Function, start: Dispatch, passed: Floats) -> Polished:
        program = self.program
        variables, constraints = program.variables, program.constraints
        known = [start.magnitude, start.angle, start.output, program.costs.convex.curves_at(start.output)]
        answer = solver(
            x0=np.pad(np.concatenate(known), (0, len(variables.lower) - sum(map(len, known)))),
            p=passed,
            lbx=variables.lower,
            ubx=variables.upper,
            lbg=constraints.lower,
            ubg=constraints.upper,
        )
        status, converged = solver.stats()["return_status"], solver.stats()["success"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi ends on Ctrl-C
            raise KeyboardInterrupt
        found = {name: value.full().ravel() for name, value in answer.items()}
        x, duals = variables.split(found["x"]), self._duals(found, passed) if converged else None
        prices = None if duals is None else -duals.constraints["balance"]
        leader = program.switches.leader  # joined buses get the very same voltage
        return Polished(
            Dispatch(x["magnitude"][leader], x["angle"][leader], x["output"], prices), duals, status
        )

    def _solver(self, options: dict[str, Any]) -> casadi.Function:
        """Ipopt's options are fixed with the solver, so only the derivatives, the slow part, are kept."""
        program = self.program
        problem = {
            "x": program.variables.value,
            "p": program.bends,
            "f": program.cost,
            "g": program.constraints.value,
        }
        solver = casadi.nlpsol("polish", "ipopt", problem, {"ipopt": options, **_CASADI, **self._derivatives})
        self._derivatives = {option: solver.get_function(name) for option, name in _DERIVATIVES.items()}
        return solver

    def _duals(self, found: dict[str, Floats], passed: Floats) -> Duals:
        program = self.program
        jacobian = Sparse(self._derivatives["jac_g"](found["x"], passed)[1].sparse())
        on_variables = _where_binding(program.variables, found["x"], found["lam_x"])
        return Duals(
            program, on_variables, _where_binding(program.constraints, found["g"], found["lam_g"]), jacobian
        )


def _where_binding(blocks: Blocks, values: Floats, multipliers: Floats) -> dict[str, Floats]:
    """An interior point leaves a trace of a multiplier on every limit."""
    slack = np.where(multipliers > 0, blocks.upper - values, values - blocks.lower)
    return blocks.split(np.where(slack < BINDING, multipliers, 0.0))
