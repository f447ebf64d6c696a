"""solvers.csv and solvers.md from the rows measured so far."""

from pathlib import Path
from statistics import geometric_mean

from experiments.markdown import render
from experiments.records import Row, excess, write_rows
from experiments.solvers.timing import WARM_UP_CASE
from noa_opf.resources import machine


def write_comparison(runs: list[Row], folder: Path) -> None:
    write_rows(folder / "solvers.csv", runs)
    native = {run["case"]: run for run in runs if run["solver"] == "native"}
    render(
        "solvers/solvers.md.jinja",
        folder / "solvers.md",
        runs=[run | compared(run, native.get(run["case"], {})) for run in runs],
        cases=list(dict.fromkeys(run["case"] for run in runs)),
        solvers=list(dict.fromkeys(run["solver"] for run in runs)),
        geometric_mean=geometric_mean,
        machine=machine(),
        warm_up=WARM_UP_CASE,
    )


def compared(run: Row, native: Row) -> Row:
    is_peer = run["solver"] != "native"
    both_solved = run["status"] == native.get("status") == "solved"
    return {
        "times_native": run["seconds"] / native["seconds"] if is_peer and both_solved else None,
        "from_native": excess(run["value"], native.get("value")) if is_peer else None,
        "bound_over_value": excess(run["lower_bound"], run["value"]),
    }
