"""The text of --help."""

from noa_opf.cli.run_settings import all_settings
from noa_opf.declaration import Declaration
from noa_opf.reports.naming import as_typed

EXAMPLES = """\
noa-opf solves AC optimal power flow, and proves how far from optimal its answer can be.
  noa-opf case9                                     a case by name
  noa-opf my_grid.m method=global                   a MATPOWER file, to a proven optimum
  noa-opf -m case30 "case.branch_out=range(1,42)"   a sweep: every single branch outage"""
FLAGS = """\
  -m             sweep over every combination of the values, as in mu=1e5,1e7
  --json         print result.json alone, or a line for each job; the rest goes to stderr
  --ui           serve MLflow's UI on 127.0.0.1; --port moves it from 5000
  --cfg job (the settings in use), --list-cases, --version, --hydra-help, -sc install=bash (completion)"""


def help_text() -> str:
    return "\n".join([EXAMPLES, *map(_line, all_settings().values()), FLAGS])


def _line(declared: Declaration) -> str:
    default = None if declared.default in ((), {}) else declared.default
    meaning = declared.meaning[0].lower() + declared.meaning[1:]
    if declared.key in ("solver", "method"):
        choices = declared.check.wanted.removeprefix("one of ")
        meaning += f":\n{'':31}{choices}" if declared.key == "method" else f": {choices}"
    return f"  {declared.key}={as_typed(default)}".ljust(29) + f"  {meaning}"
