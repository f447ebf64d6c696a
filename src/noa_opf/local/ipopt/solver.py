"""Ipopt behind the common interface."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from threadpoolctl import threadpool_limits

from noa_opf.ac_check.limits import BINDING
from noa_opf.arrays import Floats
from noa_opf.grid.network import Network
from noa_opf.local.ipopt.named_vectors import Blocks
from noa_opf.local.ipopt.program import Program
from noa_opf.local.solver import Duals, LocalSolver, Polished, TimeLeft, Trust, placed
from noa_opf.local.starts import Dispatch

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


class IpoptSolver(LocalSolver):
    """It starts from a point alone, and leaves a start's multipliers unused."""

    def __init__(self, network: Network, say: Callable[[str], None]) -> None:
        super().__init__(network, say)
        self.update(network)

    def update(self, network: Network) -> None:
        super().update(network)
        self.program = Program(network)
        self._derivatives: dict[str, casadi.Function] = {}

    def _solve_smooth(
        self, start: Dispatch, duals: Duals | None, passed: Floats, time_left: TimeLeft, trust: Trust
    ) -> Polished:
        limit = {"max_wall_time": max(time_left(), 1e-6)}
        program, solver = (
            self.program,
            self._solver(_OPTIONS | limit | (_STAY_NEAR if trust == "near" else {})),
        )
        variables, constraints = program.variables, program.constraints
        known = [start.magnitude, start.angle, start.output, program.costs.convex.curves_at(start.output)]
        with threadpool_limits(1):  # its fronts are too small for threads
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
        x, leader = variables.split(found["x"]), program.switches.leader
        prices = -constraints.split(found["lam_g"])["balance"] if converged else None
        # Joined buses get the very same voltage.
        dispatch = Dispatch(x["magnitude"][leader], x["angle"][leader], x["output"], prices)
        sent, steps = x["sent_p"] + 1j * x["sent_q"], solver.stats()["iter_count"]
        return Polished(dispatch, self._duals(found) if converged else None, sent, status, steps)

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

    def _duals(self, found: dict[str, Floats]) -> Duals:
        program, count = self.program, len(self.network.branches.rows)
        on_variables = _where_binding(program.variables, found["x"], found["lam_x"])
        on_constraints = _where_binding(program.constraints, found["g"], found["lam_g"])
        return Duals(
            magnitude=on_variables["magnitude"],
            output=on_variables["output"],
            flow=placed(abs(on_constraints["flow"]), program.rated, 2 * count),
            spread=placed(on_constraints["spread"], program.angled, count),
            difference=on_constraints.get("difference", np.zeros(count)),
            capability=on_constraints["capability"],
            own=on_constraints["own"],
        )


def _where_binding(blocks: Blocks, values: Floats, multipliers: Floats) -> dict[str, Floats]:
    """An interior point leaves a trace of a multiplier on every limit."""
    slack = np.where(multipliers > 0, blocks.upper - values, values - blocks.lower)
    return blocks.split(np.where(slack < BINDING, multipliers, 0.0))
