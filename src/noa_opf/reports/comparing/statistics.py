"""The figures by which methods are compared. A run that failed, or is missing, counts against its method."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from noa_opf.arrays import Floats
from noa_opf.reports.text.screen import counted

SHIFT = 1.0  # in seconds or in SDPs. It keeps the quickest runs from deciding a geometric mean
NEAR_BEST = 1e-3  # as a share of the best cost
_SAME_COST = 1e-5  # as a share: how far a valid bound may lie above a cost that is feasible to a tolerance
_NUMBERS = (
    *("cost", "violation", "polished_cost", "best_cost", "lower_bound", "method_bound"),
    *("seconds", "cpu_seconds", "sdps", "time_limit", "threads"),
)
_OTHERS = (
    *("restarted", "method_bound_certified", "machine", "settings", "folder"),
    *("repeat_seconds", "violations", "penalties"),
)


def run_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each run, and one for each problem that a method was not run on.

    `cost` is that of the method's own point, if it is feasible. `best_cost` defaults to the least of those.
    """
    columns = ["method", "problem", "status", "reason", *_NUMBERS, *_OTHERS]
    runs = pd.DataFrame(list(rows), columns=columns).astype(dict.fromkeys(_NUMBERS, float))
    pairs = pd.MultiIndex.from_product([runs["problem"].unique(), runs["method"].unique()])
    runs = pairs.to_frame(index=False, name=["problem", "method"]).merge(runs, how="left")
    runs["status"], runs["feasible"] = runs["status"].fillna("missing"), runs["cost"].notna()
    runs["timed_out"] = runs["reason"].astype("string").str.contains("time_limit", na=False).astype(bool)
    best = runs["best_cost"].fillna(runs.groupby("problem")["cost"].transform("min"))
    size = best.abs().where(best != 0)
    runs["refuted"] = runs["method_bound"] > best + _SAME_COST * best.abs() + 1e-6
    runs["bound"] = np.fmax(runs["lower_bound"], runs["method_bound"].mask(runs["refuted"]))
    runs["excess"], runs["gap"] = (runs["cost"] - best) / size, (best - runs["bound"]) / size
    runs["certified_gap"] = (best - runs["lower_bound"]) / size
    # Runs of one method on one problem share a weight, so that every problem counts alike.
    runs["weight"] = 1 / runs.groupby(["method", "problem"])["status"].transform("size")
    return runs


def charges(runs: pd.DataFrame) -> dict[str, float]:
    """The seconds and the SDPs that a failure counts as: the most that any run took, or was allowed."""
    return {"seconds": runs[["seconds", "time_limit"]].max(axis=None), "sdps": runs["sdps"].max()}


def method_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method. docs/methods-paper.md explains the columns."""
    charge, groups, weight = charges(runs), runs.groupby("method", sort=False), runs["weight"]

    def mean(values: pd.Series) -> pd.Series:
        return (values * weight).groupby(runs["method"], sort=False).sum() / groups["weight"].sum()

    def count(flags: pd.Series) -> pd.Series:
        return flags.groupby(runs["method"], sort=False).sum()

    def shifted_mean(values: pd.Series, key: str = "seconds") -> pd.Series:
        return np.exp(mean(np.log(values.fillna(charge[key]) + SHIFT))) - SHIFT

    timings = runs.assign(each=runs["repeat_seconds"]).explode("each")
    timings = timings["each"].astype(float).fillna(timings["seconds"]).groupby(level=0)
    pairs = [runs["method"], runs["problem"]]
    is_repeated = count((timings.size() > 1) | (weight < 1)) > 0
    has_result = runs["seconds"].notna()
    columns = {
        "runs": count(runs["status"] != "missing"),
        "feasible": mean(runs["feasible"]),
        "by_restart": count(runs["feasible"] & runs["restarted"].eq(True)),
        "near_best": mean(runs["excess"] <= NEAR_BEST),
        "median_excess": groups["excess"].median(),
        "worst_excess": groups["excess"].max(),
        "solved": mean(runs["status"] == "solved"),
        "bounded": mean(runs["bound"].notna()),
        "median_gap": groups["gap"].median(),
        "worst_gap": groups["gap"].max(),
        "median_certified_gap": groups["certified_gap"].median(),
        "seconds": shifted_mean(runs["seconds"]),
        "quickest_seconds": shifted_mean(timings.min().groupby(pairs).transform("min")).where(is_repeated),
        "slowest_seconds": shifted_mean(timings.max().groupby(pairs).transform("max")).where(is_repeated),
        "cpu_seconds": shifted_mean(runs["cpu_seconds"])
        .where(count(has_result & runs["cpu_seconds"].isna()) == 0)
        .where(is_repeated),
        "seconds_to_feasible": shifted_mean(runs["seconds"].where(runs["feasible"])),
        "sdps": shifted_mean(runs["sdps"], "sdps"),
        "sdps_to_feasible": shifted_mean(runs["sdps"].where(runs["feasible"]), "sdps"),
        "timeouts": count(runs["timed_out"]),
        "failures": count((runs["status"] == "unsolved") | (~has_result & (runs["status"] != "missing"))),
        "missing": count(runs["status"] == "missing"),
        **{key: groups[key].agg(_distinct) for key in ("machine", "threads", "settings")},
    }
    return pd.DataFrame(columns).rename_axis("method").reset_index()


def _distinct(values: pd.Series) -> str:
    return "; ".join(f"{one:g}" if isinstance(one, float) else one for one in values.dropna().unique())


def ratios(runs: pd.DataFrame, key: str) -> pd.Series:
    """Each run's seconds or SDPs over the best method's on its problem. NaN without a feasible point."""
    spent = runs[key].where(runs["feasible"] & (runs[key] > 0))
    return spent / spent.groupby(runs["problem"]).transform("min")


def distribution(values: pd.Series, weights: pd.Series) -> tuple[Floats, Floats]:
    """The values in ascending order, and the share of all runs that are at or below each."""
    order = values.dropna().sort_values().index
    return values[order].to_numpy(), weights[order].cumsum().to_numpy() / weights.sum()


def caveats(runs: pd.DataFrame) -> Iterator[str]:
    """What could make the comparison unfair."""
    if count := int((runs["status"] == "missing").sum()):
        yield f"{counted(count, 'pair')} of a method and a problem had no run. Each counts as a failure."
    for key, what in (("machine", "on different machines"), ("threads", "with different numbers of threads")):
        if runs[key].nunique() > 1:
            yield f"The runs were made {what}, so their seconds do not compare."
    if (runs["machine"].isna() & runs["seconds"].notna()).any():
        yield "Some runs are of a release that did not record the machine."
    own = runs[runs["bound"] == runs["method_bound"]]
    for is_certified, method in own.groupby(["method_bound_certified", "method"]).groups:
        standing = (
            "hold only if its own rows are valid" if is_certified else "are a solver's, and uncertified"
        )
        yield f"The bounds of {method} {standing}."
    for method, problems in runs[runs["refuted"]].groupby("method")["problem"]:
        where = ", ".join(problems.unique())
        yield f"The own bound of {method} exceeds another run's checked cost, and is left out, on {where}."
