"""history.csv, with a row for each SDP, and metrics.csv, with what a method logs of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from noa_opf.record.answer import HISTORY, Iteration, relative_gap
from noa_opf.reports.storage.disk import append_row, number_in, read_csv, reading, spaced, write_csv

RESIDUALS = ("primal", "dual", "gap")
_FIRST = (  # their places are promised
    *("iteration", "phase", "cost", "penalty", "mu", "bad_bags", "second_eigenvalue", "seconds"),
    *("solver_status", "solver", "solver_steps", "bad_bag_sizes", *(f"residual_{one}" for one in RESIDUALS)),
)
COLUMNS = tuple(dict.fromkeys([*_FIRST, *HISTORY]))
_PARSERS: dict[type, Callable[[str], Any]] = {
    str: str,
    int: lambda cell: int(cell) if cell else None,
    float: number_in,
    tuple: lambda cell: tuple(map(int, cell.split())),
}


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
    values = {key: getattr(row, key) for key in HISTORY}  # an earlier release's pickle has fewer in `vars`
    values |= {**residuals, "bad_bag_sizes": spaced(row.bad_bag_sizes)}
    return [values[column] for column in COLUMNS]


def gap_at(row: Iteration) -> float | None:
    return relative_gap(row.best_cost, row.lower_bound)


def ending_at(history: Sequence[Iteration], cost: float | None) -> Sequence[Iteration]:
    """The history with the run's cost as its last best cost, as a polish may follow the last SDP."""
    return history if cost is None or not history else (*history[:-1], replace(history[-1], best_cost=cost))


def is_search(history: Sequence[Iteration]) -> bool:
    """Whether a history ends in cuts or branching, which seek a bound and not rank one."""
    return bool(history) and history[-1].phase in ("cuts", "branching")


def _iteration(row: dict[str, str]) -> Iteration:
    """A column that its format lacks takes its default."""
    values = {
        key: _PARSERS[one.kind](row[key]) for key, one in HISTORY.items() if key in row or key in _FIRST
    }
    residuals = {name: number_in(row[f"residual_{name}"]) for name in RESIDUALS}
    return Iteration(**values, residuals={name: one for name, one in residuals.items() if one is not None})
