"""AC optimal power flow by rank-constrained semidefinite programming.

>>> import noa_opf
>>> noa_opf.solve(noa_opf.load_case("case9"), solver="clarabel").status
'solved'
"""

from importlib import import_module as _import_module
from sys import modules as _modules
from typing import TYPE_CHECKING

from noa_opf.api import Model, solve, solve_horizon, solve_many
from noa_opf.batches.batch import Batch, load_batch
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.methods.expressions import Constraint, Expression
from noa_opf.methods.iterate import Iterate
from noa_opf.methods.method import Method
from noa_opf.record.progress import Progress
from noa_opf.record.traits import Traits
from noa_opf.reports.comparing.comparison import Comparison, compare
from noa_opf.reports.storage.sweeps import load_sweep
from noa_opf.reports.verifying.dispatch import CheckResult, check
from noa_opf.result import Result, load_result
from noa_opf.version import package_version as _package_version

if TYPE_CHECKING:
    from noa_opf.methods.cvxpy_model import CvxpyModel
    from noa_opf.methods.problem import Problem

__all__ = [
    "Batch",
    "Case",
    "CheckResult",
    "Comparison",
    "Constraint",
    "CvxpyModel",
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
    "compare",
    "load_batch",
    "load_case",
    "load_result",
    "load_sweep",
    "solve",
    "solve_horizon",
    "solve_many",
]
__version__ = _package_version("noa-opf")

# Earlier releases' pickles name the modules that their classes then had.
for _former, _present in {
    "methods.answer": "record.answer",
    "methods.plugins": "record.plugins.plugin",
    "methods.settings": "record.settings",
    "methods.result": "result",
    "reports.result": "result",
}.items():
    _modules[f"noa_opf.{_former}"] = _modules[f"noa_opf.{_present}"]

if not TYPE_CHECKING:  # a type checker would take any name for granted

    def __getattr__(name: str) -> type:
        homes = {"Problem": "problem", "CvxpyModel": "cvxpy_model"}  # they load the solvers
        if name not in homes:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"noa_opf.methods.{homes[name]}"), name)
