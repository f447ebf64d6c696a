"""Set the runs beside the paper's figures: summary.csv, steps.csv, comparison.csv, sweep.csv, metrics.json.

A run's figure with no prefix is that of `mu=auto`. The others have `printed_`, `by_hand_` or `tightened_`.
"""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from experiments.records import Row, excess, fallbacks, notes, read_rows, rounding_of_five_digits, write_rows
from experiments.section3 import (
    BY_HAND,
    CASES,
    PRINTED,
    PROOFS,
    REFERENCE,
    RESULTS,
    TIGHTENED,
    comparison,
    paper_rows,
)
from noa_opf import load_case
from noa_opf.grid.per_unit import build_network

RESULT_KEYS = (
    *("status", "rank_one", "iterations", "bad_bags_initial", "relaxation_cost", "lower_bound"),
    *("noa_cost", "noa_violation", "cost", "max_violation", "gap", "reason", "machine", "thread_count"),
)
METRICS = (
    *("printed_rank_one", "printed_iterations", "printed_noa_cost"),
    *("rank_one", "iterations", "noa_cost", "cost", "lower_bound", "gap", "seconds", "proven_gap"),
)
PRINTED_KEYS = (
    *(
        "mu",
        "status",
        "rank_one",
        "iterations",
        "noa_cost",
        "noa_violation",
        "cost",
        "seconds",
        "polish_seconds",
    ),
    *("reason", "notes", "fallbacks", "noa_cost_over_paper", "reached_rank_one"),
    *("same_iterations", "same_cost", "no_higher_cost"),
)
BY_HAND_KEYS = ("rank_one", "iterations", "noa_cost", "weighted_buses", "bad_bags")
TIGHTENED_KEYS = ("rank_one", "iterations", "cut_rounds", "cut_buses", "noa_cost", "gap", "seconds")
COMPARED = (
    *("same_network", "balance_is_buses_less_units", "same_bags", "same_bad_bags"),
    *("same_iterations", "no_more_iterations", "same_cost", "no_higher_cost", "paper_cost_impossible"),
)
MOST_SIZES_LISTED = 5


def main() -> None:
    params: Any = OmegaConf.load("params.yaml")
    summary = [summarise(case, case in params.by_hand) for case in params.cases]
    swept = [row for row in summary if row["case"] in params.sweep.cases]
    write_rows(RESULTS / "summary.csv", summary)
    write_rows(RESULTS / "steps.csv", [step for row in summary for step in checkpoints(row)])
    write_rows(RESULTS / "comparison.csv", [run for row in summary for run in comparison.methods(row)])
    cap = params.sweep.max_iterations
    write_rows(
        RESULTS / "sweep.csv", [run | {"cap": cap} for row in swept for run in comparison.sweep(row, cap)]
    )
    metrics = {row["case"]: {key: row[key] for key in METRICS} for row in summary}
    (RESULTS / "metrics.json").write_text(json.dumps(metrics, indent=2) + "\n")


def summarise(case: str, has_factors: bool) -> Row:
    given = {"case": case} | network_counts(case) | paper_figures(case)
    auto, printed = (given | run_figures(folder / case) for folder in (CASES, PRINTED))
    printed |= comparisons(printed) | verdicts(printed)
    [by_hand] = read_rows(BY_HAND / f"{case}.csv") if has_factors else [{}]
    return {
        **auto,
        **comparisons(auto),
        **verdicts(auto),
        **beyond_the_paper(auto),
        **{f"printed_{key}": printed[key] for key in PRINTED_KEYS},
        **{f"by_hand_{key}": by_hand.get(key) for key in BY_HAND_KEYS},
        "by_hand_is_faster": by_hand.get("rank_one")
        and (not printed["rank_one"] or by_hand["iterations"] < printed["iterations"]),
    }


def network_counts(name: str) -> Row:
    case = load_case(name)
    network = build_network(case)
    lines, vmin = network.branches, network.buses.vmin
    # At rank one abs(W_km) is at least Vmin_k Vmin_m, which gives the least that (3f) as printed can be.
    least_3f = vmin[lines.from_bus] * vmin[lines.to_bus] / abs(lines.impedance * lines.ratio)
    return {
        "buses": len(case.bus),
        "units": len(case.gen),
        "lines": len(case.branch),
        "units_in_service": len(network.units.generator_rows),
        "lines_in_service": len(lines.rows),
        "balance_constraints": network.size - len(np.unique(network.units.bus)),
        "limited_lines": int(np.isfinite(lines.rate).sum()),
        "lines_breaking_3f": int((least_3f > lines.rate).sum()),
    }


def run_figures(folder: Path) -> Row:
    result, history = json.loads((folder / "result.json").read_text()), read_rows(folder / "history.csv")
    settings, bags = result["settings"], result["bags"]
    sizes = read_rows(folder / "bag_sizes.csv")
    by_tolerance = read_rows(folder / "bad_bags_by_tolerance.csv")
    weights = [row["mu"] for row in history if row["mu"] is not None]
    return {
        "solver": settings["solver"]["backend"],
        "mu": settings["mu"],
        "eps_tol": settings["eps_tol"],
        "max_iterations": settings["max_iterations"],
        "bags": bags["count"],
        "largest_bag": bags["largest"],
        "complex_variables": bags["complex_variables"],
        "complex_variables_unshared": sum(row["all"] * math.comb(row["size"] + 1, 2) for row in sizes),
        "complex_variables_dense": bags["complex_variables_dense"],
        **{key: result[key] for key in RESULT_KEYS},
        "second_eigenvalue_initial": history[0]["second_eigenvalue"] if history else None,
        **{f"bad_bags_at_{row['tolerance']:.0e}": row["bad_bags"] for row in by_tolerance},
        "largest_mu": max(weights, default=None),
        "fallbacks": fallbacks(history, settings["solver"]["backend"]),
        "seconds": result["seconds"]["total"],
        "polish_seconds": result["seconds"]["polish"],
        "notes": notes(result),
    }


def paper_figures(case: str) -> Row:
    """All None for a case that is not in the paper."""
    figures: Row = {}
    for file in ("polish.csv", "polish_counts.csv"):
        [row] = paper_rows(file, case) or [dict.fromkeys(read_rows(REFERENCE / file)[0])]
        figures |= row
    renamed = {"paper_buses": "buses", "paper_units": "generators", "paper_lines": "branches"}
    kept = {key: key for key in figures if key.startswith("paper_") or key == "best_known_cost"}
    return {ours: figures[theirs] for ours, theirs in (renamed | kept).items()}


def comparisons(row: Row) -> Row:
    variables = row["paper_complex_variables"]
    return {
        "noa_cost_over_paper": excess(row["noa_cost"], row["paper_cost"]),
        "noa_cost_over_bound": excess(row["noa_cost"], row["lower_bound"]),
        "bound_over_relaxation": excess(row["lower_bound"], row["relaxation_cost"]),
        "paper_cost_over_bound": excess(row["paper_cost"], row["lower_bound"]),
        "variables_over_paper": variables and row["complex_variables"] / variables,
        "unshared_variables_over_paper": variables and row["complex_variables_unshared"] / variables,
    }


def verdicts(row: Row) -> Row:
    """Iterations and cost count only for a run that reached rank one."""
    reached = bool(row["rank_one"])
    ours = {"reached_rank_one": reached, "passes_ac_check": row["status"] == "solved"}
    if row["paper_cost"] is None:
        return ours | dict.fromkeys(COMPARED)
    rounding = rounding_of_five_digits(row["paper_cost"])
    highest = row["paper_cost"] + rounding
    return ours | {
        "same_network": all(row[key] == row[f"paper_{key}"] for key in ("buses", "units", "lines")),
        "balance_is_buses_less_units": row["paper_balance_constraints"] == row["buses"] - row["units"],
        "same_bags": all(row[key] == row[f"paper_{key}"] for key in ("largest_bag", "complex_variables")),
        "same_bad_bags": row["bad_bags_initial"] == row["paper_bad_bags"],
        "same_iterations": reached and row["iterations"] == row["paper_iterations"],
        "same_cost": reached and abs(row["noa_cost"] - row["paper_cost"]) <= rounding,
        "no_more_iterations": reached and row["iterations"] <= row["paper_iterations"],
        "no_higher_cost": reached and row["noa_cost"] <= highest,
        "paper_cost_impossible": row["lower_bound"] is not None and highest < row["lower_bound"],
    }


def beyond_the_paper(row: Row) -> Row:
    """The proof by method=global, whose cost stands for the optimum, and the tightened iteration."""
    [proof], [tightened] = (read_rows(folder / f"{row['case']}.csv") for folder in (PROOFS, TIGHTENED))
    optimum = proof["cost"]
    return {
        "optimum": optimum,
        "proven_gap": proof["gap"],
        "proved_optimal": bool(proof["optimal"]),
        **{f"tightened_{key}": tightened[key] for key in TIGHTENED_KEYS},
        "paper_cost_over_optimum": excess(row["paper_cost"], optimum),
        "noa_cost_over_optimum": excess(row["noa_cost"], optimum),
        "tightened_noa_cost_over_optimum": excess(tightened["noa_cost"], optimum),
    }


def checkpoints(row: Row) -> list[Row]:
    """The bad bags at the start, after each of the paper's steps, and at the printed run's last iterate."""
    case = row["case"]
    paper = {step["iteration"]: step for step in paper_rows("polish_steps.csv", case)}
    auto, printed = (
        {
            sdp["iteration"]: sdp
            for sdp in read_rows(folder / case / "history.csv")
            if sdp["bad_bags"] is not None
        }
        for folder in (CASES, PRINTED)
    )
    by_hand = dict(enumerate(comparison.counts(row["by_hand_bad_bags"])))
    rows = []
    for iteration in sorted({0, *paper, max(printed, default=0), max(by_hand, default=0)}):
        step, run, as_printed = (by_iteration.get(iteration, {}) for by_iteration in (paper, auto, printed))
        size_range = f"{step['smallest']} to {step['largest']}" if step.get("bad_bags") else None
        rows.append(
            {
                "case": case,
                "iteration": iteration,
                "paper_step": step.get("step"),
                "paper_bad_bags": step.get("bad_bags"),
                "paper_sizes": describe_sizes(step.get("sizes")) or size_range,
                "printed_bad_bags": as_printed.get("bad_bags"),
                "printed_sizes": describe_sizes(as_printed.get("bad_bag_sizes")),
                "by_hand_bad_bags": by_hand.get(iteration),
                "bad_bags": run.get("bad_bags"),
                "sizes": describe_sizes(run.get("bad_bag_sizes")),
            }
        )
    return rows


def describe_sizes(spaced: object) -> str | None:
    """`3 3 4` becomes `2 of 3, 1 of 4`, and a long list becomes its range."""
    if spaced is None:
        return None
    counts = Counter(comparison.counts(spaced))
    if len(counts) > MOST_SIZES_LISTED:
        return f"{min(counts)} to {max(counts)}"
    return ", ".join(f"{count} of {size}" for size, count in sorted(counts.items()))


if __name__ == "__main__":
    main()
