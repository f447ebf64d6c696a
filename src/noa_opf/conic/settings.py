"""Which back end solves the SDPs, and how hard it tries."""

from dataclasses import dataclass

from noa_opf.errors import InputError
from noa_opf.validation import require_choice, require_count, require_positive

BACKENDS = ("native", "clarabel", "scs", "cvxpy")


@dataclass(frozen=True)
class SolverSettings:
    backend: str = "native"
    name: str | None = None  # with `cvxpy`: any SDP solver that CVXPY finds; Clarabel if not given
    tolerance: float | None = None  # relative accuracy; None is the back end's default
    max_steps: int | None = None  # the solver's own iterations on one SDP; None is the back end's default

    def __post_init__(self) -> None:
        require_choice("solver", self.backend, BACKENDS)
        if self.name is not None and self.backend != "cvxpy":
            raise InputError("solver.name picks one of CVXPY's solvers: use it with solver=cvxpy")
        if self.tolerance is not None:
            require_positive("solver.tolerance", self.tolerance)
        if self.max_steps is not None:
            require_count("solver.max_steps", self.max_steps, least=1)
