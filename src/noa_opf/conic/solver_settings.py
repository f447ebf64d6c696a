"""Which back end solves the SDPs, and how hard it tries."""

from dataclasses import dataclass
from typing import ClassVar

from noa_opf.declaration import POSITIVE, TEXT, check_settings, count_from, one_of, setting
from noa_opf.errors import InputError

BACKENDS = ("native", "clarabel", "scs", "cvxpy")


@dataclass(frozen=True)
class SolverSettings:
    backend: str = setting("solver", "native", one_of(*BACKENDS), "the back end that solves the SDPs")
    name: str | None = setting(
        "solver.name", None, TEXT.or_null(), "with solver=cvxpy: any SDP solver that CVXPY finds"
    )
    tolerance: float | None = setting(
        "solver.tolerance", None, POSITIVE.or_null(), "an SDP's relative accuracy; null is the back end's own"
    )
    max_steps: int | None = setting(
        "solver.max_steps", None, count_from(1).or_null(), "the most steps of the back end on one SDP"
    )

    is_hurried: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_settings(self)
        if self.name is not None and self.backend != "cvxpy":
            raise InputError("solver.name picks one of CVXPY's solvers: use it with solver=cvxpy")


@dataclass(frozen=True)
class HurriedSettings(SolverSettings):
    """For SDPs that are well conditioned, and whose rough solutions are good enough to go on from."""

    is_hurried: ClassVar[bool] = True


def as_int32(count: int) -> int:
    """A limit on steps or threads, as far as a compiled solver can count."""
    return min(count, 2**31 - 1)
