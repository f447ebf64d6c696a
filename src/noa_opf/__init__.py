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
from noa_opf.grid.scenario import Scenario as _Scenario
from noa_opf.methods.answer import Progress
from noa_opf.methods.settings import Settings as _Settings
from noa_opf.reports.files import summarise as _summarise
from noa_opf.reports.naming import run_name as _run_name
from noa_opf.reports.reading import load_result
from noa_opf.reports.result import Result
from noa_opf.reports.terminal import Terminal as _Terminal
from noa_opf.version import package_version as _package_version

__all__ = ["Case", "InputError", "Progress", "Result", "load_case", "load_result", "solve"]
__version__ = _package_version("noa-opf")


def solve(
    case: Case,
    *,
    progress: Progress | bool | None = None,
    checkpoint: str | Path | None = None,
    **settings: Any,
) -> Result:
    """Solve a case, with the command line's settings as keywords.

    `solver` and `method` are each a name, or a dict such as {"backend": "cvxpy", "name": "MOSEK"} or
    {"name": "paper", "penalty": "all_bags"}. `progress=True` prints what the command line does. A
    `checkpoint` file is written after each SDP, and resumed from if it exists.
    """
    from noa_opf.methods.checkpoint import writable_path
    from noa_opf.methods.driver import solve_case  # reading a case should not wait for the solvers to load

    if progress and progress is not True and (isinstance(progress, type) or not hasattr(progress, "stage")):
        raise InputError(f"progress must be True, False or an instance of Progress, not {progress!r}")
    if edits := [key for key in settings if key in vars(_Scenario())]:
        raise InputError(f"{edits[0]} edits the case: give it to load_case, not to solve")
    path = None if checkpoint is None else writable_path(checkpoint)
    case, chosen = load_case(case), _Settings.from_mapping(settings)
    if progress is not True:
        return Result.of(solve_case(case, chosen, progress or None, path), case, chosen)
    terminal = _Terminal()
    terminal.begin(_run_name(case, chosen), case, None, chosen)
    result = Result.of(solve_case(case, chosen, terminal, path), case, chosen)
    terminal.end(_summarise(result))
    return result
