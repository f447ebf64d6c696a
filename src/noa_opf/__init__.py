"""AC optimal power flow by rank-constrained semidefinite programming.

>>> import noa_opf
>>> noa_opf.solve(noa_opf.load_case("case9"), solver="clarabel").status
'solved'
"""

from typing import TYPE_CHECKING

from noa_opf.api import Model, solve, solve_many
from noa_opf.batches.batch import Batch, load_batch
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.methods.answer import Progress
from noa_opf.methods.expressions import Constraint, Expression
from noa_opf.methods.iterate import Iterate
from noa_opf.methods.method import Method, Traits
from noa_opf.reports.result import Result
from noa_opf.reports.storage.reading import load_result
from noa_opf.reports.storage.sweeps import load_sweep
from noa_opf.reports.verifying.dispatch import CheckResult, check
from noa_opf.tracking.results import log_result as _log_result
from noa_opf.version import package_version as _package_version

if TYPE_CHECKING:
    from noa_opf.methods.problem import Problem

__all__ = [
    "Batch",
    "Case",
    "CheckResult",
    "Constraint",
    "Expression",
    "InputError",
    "Iterate",
    "Method",
    "Model",
    "Problem",
    "Progress",
    "Result",
    "Traits",
    "check",
    "load_batch",
    "load_case",
    "load_result",
    "load_sweep",
    "solve",
    "solve_many",
]
__version__ = _package_version("noa-opf")

Result._logger = staticmethod(_log_result)  # `reports` lies below `tracking`, so they are joined here

if not TYPE_CHECKING:  # a type checker would take any name for granted

    def __getattr__(name: str) -> type:
        if name != "Problem":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from noa_opf.methods.problem import Problem  # it loads the solvers

        return Problem
