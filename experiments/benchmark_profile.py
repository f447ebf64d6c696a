"""Where the native solver spends its time on a relaxation, as shares of its CPU time on one thread.

python -m experiments.benchmark_profile --cases case118 case300
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from threadpoolctl import threadpool_limits

import noa_opf
from experiments.markdown import render
from experiments.records import Row, write_rows
from noa_opf.conic.native.algorithm.cones import Scaling
from noa_opf.conic.native.backend import NativeBackend
from noa_opf.conic.native.kernels.vectors import Entries
from noa_opf.conic.native.kkt.factorisation import Factorisation
from noa_opf.conic.problem import Solution
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.model import Relaxation
from noa_opf.resources import machine

CASES = ["polish2383wp", "polish3012wp", "case9241pegase"]
REPEATS = 3
PARTS = {  # none of these methods calls another, so no time is counted twice
    "factorisation": (Factorisation, ["factor"]),
    "substitutions": (Factorisation, ["solve"]),
    "scaling": (Scaling, ["move", "longest_step", "corrector_target", "recentring_target"]),
    "congruences": (Scaling, ["scale_primal", "unscale_dual"]),
    "products": (Entries, ["add_product", "add_transposed_product"]),
    "analysis": (NativeBackend, ["__init__"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=CASES, help=f"default: {' '.join(CASES)}")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    try:
        cases = {name: noa_opf.load_case(name) for name in arguments.cases}
    except noa_opf.InputError as error:
        parser.error(str(error))
    rows = [{"case": name} | profile(case) for name, case in cases.items()]
    write_rows(arguments.output / "profile.csv", rows)
    render("profile.md.jinja", arguments.output / "profile.md", rows=rows, machine=machine(), repeats=REPEATS)


@threadpool_limits.wrap(1)
def profile(case: noa_opf.Case) -> Row:
    """The solver's steps, and each part's share of its time."""
    problem = Relaxation(build_network(case)).problem
    seconds: Counter[str] = Counter()

    def timed(part: str, function: Callable) -> Callable:
        def call(*arguments: object) -> object:
            started = time.process_time()
            answer = function(*arguments)
            seconds[part] += time.process_time() - started
            return answer

        return call

    def solve() -> Solution:
        return NativeBackend(problem, SolverSettings("native"), 1, print).solve(None, math.inf)

    steps = solve().steps  # this also loads or compiles the kernels
    with ExitStack() as timers:
        for part, (owner, names) in PARTS.items():
            for name in names:
                timers.enter_context(patch.object(owner, name, timed(part, getattr(owner, name))))
        for _ in range(REPEATS):
            timed("total", solve)()
    shares = {part: seconds[part] / seconds["total"] for part in PARTS}
    return {"steps": steps, **shares, "rest": 1 - sum(shares.values())}


if __name__ == "__main__":
    main()
