"""A case's runs side by side: a row for each method, and a row for each setting of the sweep.

`case` is the case's row of summary.csv. A cost is always the method's own, from before any polish.
"""

from experiments.records import Row, excess, gap, read_rows, rounding_of_five_digits
from experiments.section3 import PRINTED, RESULTS, RIVALS, SWEEP, TIGHTENED

OWN = ("rank_one", "iterations", "noa_cost", "noa_violation", "seconds", "polish_seconds")


def methods(case: Row) -> list[Row]:
    """The rows of comparison.csv. That of `soc` has a bound, and the others a cost."""
    [tightened], [lines], [penalised], [soc], [local] = (
        read_rows(folder / f"{case['case']}.csv")
        for folder in (TIGHTENED, *(RESULTS / name for name in RIVALS))
    )
    paper_sdps = None if case["paper_iterations"] is None else case["paper_iterations"] + 1
    rows = {
        "paper": {"sdps": paper_sdps, "cost": case["paper_cost"]},
        "printed": before_the_polish({key: case[f"printed_{key}"] for key in OWN}),
        "auto": before_the_polish(case),
        "tightened": before_the_polish(tightened, first_sdps=tightened["cut_rounds"] or 1),
        "lines": before_the_polish(lines),
        "penalised": before_the_polish(penalised),
        "soc": {
            "seconds": soc["seconds"],
            "bound": soc["lower_bound"],
            "gap": gap(case["optimum"], soc["lower_bound"]),
        },
        "local": {
            "sdps": 0,
            "seconds": local["seconds"],
            "cost": local["cost"],
            "violation": local["max_violation"],
        },
    }
    blank = dict.fromkeys(("rank_one", "sdps", "seconds", "cost", "bound", "gap", "violation"))
    return [
        {"case": case["case"], "method": name, **blank, **row}
        | {"over_optimum": excess(row.get("bound", row.get("cost")), case["optimum"])}
        for name, row in rows.items()
    ]


def before_the_polish(run: Row, first_sdps: int = 1) -> Row:
    """`first_sdps` were solved before iteration 1."""
    return {
        "rank_one": bool(run["rank_one"]),
        "sdps": first_sdps + (run["iterations"] or 0),
        "seconds": run["seconds"] - (run["polish_seconds"] or 0),
        "cost": run["noa_cost"],
        "violation": run["noa_violation"],
    }


def sweep(case: Row, cap: int) -> list[Row]:
    """The rows of sweep.csv: the sweep's runs, and the printed run as it stood after `cap` iterations."""
    history = [row for row in read_rows(PRINTED / case["case"] / "history.csv") if row["cost"] is not None]
    kept = history[: cap + 1]
    printed = {
        "mu": case["printed_mu"],
        "eps_tol": case["eps_tol"],
        "rank_one": case["printed_rank_one"] and kept == history,
        "iterations": len(kept) - 1,
        "noa_cost": kept[-1]["cost"] if kept else None,
        "noa_violation": case["printed_noa_violation"] if kept == history else None,
        "bad_bags": " ".join(str(row["bad_bags"]) for row in kept),
        "failure": None,
    }
    runs = sorted(
        [printed, *read_rows(SWEEP / f"{case['case']}.csv")], key=lambda run: (run["mu"], -run["eps_tol"])
    )
    paper = case["paper_cost"]
    return [
        {"case": case["case"], **run}
        | {
            "rank_one": bool(run["rank_one"]),
            "printed_mu": run["mu"] == printed["mu"],
            "printed_eps_tol": run["eps_tol"] == printed["eps_tol"],
            "first_bad_bags": next(iter(counts(run["bad_bags"])), None),
            "last_bad_bags": next(reversed(counts(run["bad_bags"])), None),
            "over_optimum": excess(run["noa_cost"], case["optimum"]),
            "reaches_paper_cost": bool(
                paper and run["rank_one"] and run["noa_cost"] >= paper - rounding_of_five_digits(paper)
            ),
        }
        for run in runs
    ]


def counts(spaced: object) -> list[int]:
    """The numbers in a cell such as `8 6 0`."""
    return [] if spaced is None else list(map(int, str(spaced).split()))
