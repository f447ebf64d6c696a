"""Prove a day on each network, and recheck it: python -m experiments.horizons.days [CASE:BATTERIES...]"""

import sys
from pathlib import Path

import noa_opf
from experiments import horizons
from experiments.markdown import render
from experiments.records import Row, write_rows
from noa_opf.reports import verify

FOLDER, RUNS = Path("results/horizons"), Path("outputs/horizons")
DAYS = (
    *("pglib_opf_case5_pjm:1", "pglib_opf_case39_epri:2", "pglib_opf_case73_ieee_rts__api:3"),
    *("pglib_opf_case118_ieee:3", "pglib_opf_case300_ieee:5", "pglib_opf_case1354_pegase:10"),
    "polish2383wp:10",
)


def prove(name: str, batteries: int) -> Row:
    """The day, and beside it one proof of the network at its peak load."""
    case = noa_opf.load_case(name)
    peak = noa_opf.solve(case, method="global")
    stored, profile = horizons.with_batteries(case, batteries), {"scale": horizons.day_scales()}
    day = noa_opf.solve_horizon(stored, profile, ramp=horizons.RAMP, method="global")
    if verify.main([str(day.save(RUNS / name, plots=False))]):
        sys.exit(f"noa-opf-verify rejects the day of {name}")
    keys = ("cost", "lower_bound", "gap", "optimal", "reason", "thread_count", "machine")
    seconds = {"seconds": day.seconds["total"], "schedule_seconds": day.seconds["polish"]}
    about = {"case": name, "buses": len(case.bus), "batteries": batteries}
    return (
        about | {key: getattr(day, key) for key in keys} | seconds | {"peak_seconds": peak.seconds["total"]}
    )


def main(*days: str) -> None:
    rows = [prove(name, int(count)) for name, count in (day.split(":") for day in days or DAYS)]
    write_rows(FOLDER / "days.csv", rows)
    render("horizons/days.md.jinja", FOLDER / "README.md", rows=rows, day=horizons)


if __name__ == "__main__":
    main(*sys.argv[1:])
