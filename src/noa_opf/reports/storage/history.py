"""history.csv, with a row for each SDP, and metrics.csv, with what a method logs of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from noa_opf.methods.answer import Iteration, relative_gap
from noa_opf.reports.storage.disk import append_row, number_in, read_csv, reading, spaced, write_csv

RESIDUALS = ("primal", "dual", "gap")
COLUMNS = (
    *("iteration", "phase", "cost", "penalty", "mu", "bad_bags", "second_eigenvalue", "seconds"),
    *("solver_status", "solver", "solver_steps", "bad_bag_sizes"),
    *(f"residual_{name}" for name in RESIDUALS),
    *("lower_bound", "best_cost"),
)
TEXTS = ("phase", "solver_status", "solver")
COUNTS = ("iteration", "bad_bags", "solver_steps")
MEASURES = ("cost", "penalty", "mu", "second_eigenvalue", "seconds", "lower_bound", "best_cost")


def write_history(folder: Path, history: Sequence[Iteration]) -> None:
    write_csv(folder / "history.csv", COLUMNS, map(cells, history))


def append_history(folder: Path, row: Iteration) -> None:
    append_row(folder / "history.csv", cells(row))


def read_history(folder: Path) -> tuple[Iteration, ...]:
    path = folder / "history.csv"
    with reading(path):
        return tuple(map(_iteration, read_csv(path))) if path.exists() else ()


def write_metrics(folder: Path, metrics: Mapping[str, Mapping[int, float]]) -> None:
    rows = [(step, name, value) for name, values in metrics.items() for step, value in values.items()]
    if rows:
        write_csv(folder / "metrics.csv", ("iteration", "name", "value"), rows)


def read_metrics(folder: Path) -> dict[str, dict[int, float]]:
    path, metrics = folder / "metrics.csv", dict[str, dict[int, float]]()
    with reading(path):
        for row in read_csv(path) if path.exists() else ():
            metrics.setdefault(row["name"], {})[int(row["iteration"])] = float(row["value"] or "nan")
    return metrics


def cells(row: Iteration) -> list[object]:
    residuals = {f"residual_{name}": row.residuals.get(name) for name in RESIDUALS}
    values = {**vars(row), **residuals, "bad_bag_sizes": spaced(row.bad_bag_sizes)}
    return [values[column] for column in COLUMNS]


def proven_gap(row: Iteration) -> float | None:
    return relative_gap(row.best_cost, row.lower_bound)


def ending_at(history: Sequence[Iteration], cost: float | None) -> Sequence[Iteration]:
    """The history with the run's cost as its last best cost, as a polish may follow the last SDP."""
    return history if cost is None or not history else (*history[:-1], replace(history[-1], best_cost=cost))


def is_search(history: Sequence[Iteration]) -> bool:
    """Whether a history ends in cuts or branching, which seek a bound and not rank one."""
    return bool(history) and history[-1].phase in ("cuts", "branching")


def _iteration(row: dict[str, str]) -> Iteration:
    values: dict[str, Any] = {key: row[key] for key in TEXTS}
    values |= {key: int(row[key]) if row[key] else None for key in COUNTS}
    values |= {key: number_in(row.get(key)) for key in MEASURES}  # format 1 lacks the last two
    residuals = {name: number_in(row[f"residual_{name}"]) for name in RESIDUALS}
    return Iteration(
        **values,
        bad_bag_sizes=tuple(map(int, row["bad_bag_sizes"].split())),
        residuals={name: value for name, value in residuals.items() if value is not None},
    )
