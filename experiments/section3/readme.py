"""Write results/README.md. The templates take every figure and verdict from the tables."""

from collections.abc import Callable
from itertools import groupby, pairwise

from experiments.markdown import render
from experiments.records import Row, read_rows
from experiments.section3 import PROOFS, RESULTS, paper_rows


def main() -> None:
    tables = {name: read_rows(RESULTS / f"{name}.csv") for name in ("steps", "comparison", "sweep")}
    cases = read_rows(RESULTS / "summary.csv")
    render(
        "section3/templates/readme.md.jinja",
        RESULTS.parent / "README.md",
        **tables,
        cases=[case | variations(case["case"]) for case in cases],
        proofs=[row for case in cases for row in read_rows(PROOFS / f"{case['case']}.csv")],
        trends=[trends(list(runs)) for _, runs in groupby(tables["sweep"], lambda run: run["case"])],
    )


def variations(case: str) -> Row:
    orders, ratings = (RESULTS / kind / f"{case}.csv" for kind in ("orders", "ratings"))
    return {
        "factors": paper_rows("polish_factors.csv", case),
        "orders": read_rows(orders) if orders.exists() else [],
        "ratings": read_rows(ratings)[0],
    }


def trends(runs: list[Row]) -> Row:
    """What the sweep shows on one case. Its runs come by rising mu, then by falling eps_tol."""
    by_mu = [run for run in runs if run["printed_eps_tol"]]
    by_eps_tol = [run for run in runs if run["printed_mu"]]
    *_, plateau = (list(same) for _, same in groupby(by_mu, progress))
    return {
        "case": runs[0]["case"],
        "varies_both": len(by_mu) > 1 and len(by_eps_tol) > 1,
        "plateau_mu": plateau[0]["mu"],  # no larger mu changes the progress
        "cost_rises_with_mu": rises(by_mu, lambda run: run["noa_cost"]),
        "slower_when_tighter": rises(by_eps_tol, progress),
        "largest_mu": by_mu[-1],
        "reaches_paper_cost": any(run["reaches_paper_cost"] for run in by_mu),
    }


def progress(run: Row) -> tuple[int, int]:
    """The iterations taken and the bad bags left: more of either is slower."""
    return run["iterations"], run["last_bad_bags"]


def rises(runs: list[Row], value: Callable[[Row], float | tuple[int, int]]) -> bool:
    """False if any run was ended by its solver."""
    return not any(run["failure"] for run in runs) and all(a < b for a, b in pairwise(map(value, runs)))


if __name__ == "__main__":
    main()
