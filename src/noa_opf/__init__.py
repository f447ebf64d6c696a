"""AC optimal power flow by rank-constrained semidefinite programming.

>>> import noa_opf
>>> noa_opf.solve(noa_opf.load_case("case9"), solver="clarabel").status
'solved'
"""

from pathlib import Path
from typing import Any

from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.methods.answer import Progress
from noa_opf.methods.settings import Settings as _Settings
from noa_opf.reports.result import Result

__all__ = ["Case", "InputError", "Progress", "Result", "load_case", "solve"]


def solve(
    case: Case, *, progress: Progress | None = None, checkpoint: str | Path | None = None, **settings: Any
) -> Result:
    """Solve a case, with the command line's settings as keywords.

    `solver` and `method` are each a name, or a dict such as {"backend": "cvxpy", "name": "MOSEK"} or
    {"name": "paper", "penalty": "all_bags"}. A `checkpoint` file is written after each SDP, and resumed from
    if it exists.
    """
    from noa_opf.methods.driver import solve_case  # reading a case should not wait for the solvers to load

    path = None if checkpoint is None else Path(checkpoint)
    case, chosen = load_case(case), _Settings.from_mapping(settings)
    return Result.of(solve_case(case, chosen, progress, path), case, chosen)
