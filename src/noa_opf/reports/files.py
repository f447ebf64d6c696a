"""The files of a run. docs/outputs.md describes them; later releases must go on reading them."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Answer, Bags, Iteration
from noa_opf.methods.journal import Journal
from noa_opf.reports.bag_sizes import count_bag_sizes
from noa_opf.reports.naming import run_name
from noa_opf.reports.result import Result
from noa_opf.version import package_version

FORMAT_VERSION = 1
RESULT_FILES = (
    *("result.json", "history.csv", "bags.csv", "bag_sizes.csv", "certificate.npz", "solver.log"),
    *("buses.csv", "generators.csv", "branches.csv", "dclines.csv", "binding_limits.csv", "solved.m"),
    *("convergence.png", "bag_sizes.png"),
)
HISTORY_COLUMNS = (
    *("iteration", "phase", "cost", "penalty", "mu", "bad_bags", "second_eigenvalue", "seconds"),
    *("solver_status", "solver", "solver_steps", "bad_bag_sizes"),
)
RESIDUALS = ("primal", "dual", "gap")


class Recorder(Journal):
    """Keeps history.csv up to date, and knows enough to stand in for an answer that never comes."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def iteration(self, row: Iteration) -> None:
        super().iteration(row)
        _write_history(self._folder, self.history)

    def so_far(self, reason: str, seconds: float) -> Answer:
        first = self.history[0] if self.history else None
        return Answer(
            status="unsolved",
            reason=reason,
            relaxation_cost=first.cost if first else None,
            bad_bags_initial=first.bad_bags if first else None,
            iterations=self.history[-1].iteration if first else None,
            seconds={"total": seconds},
            notes=tuple(self.notes),
            history=tuple(self.history),
            bags=self.latest_bags,
        )


def write_results(folder: Path, result: Result) -> dict[str, Any]:
    """Write every table that applies, and result.json. Returns what that holds."""
    assert result.case is not None
    _write_history(folder, result.history)
    if result.certificate is not None:
        arrays: dict[str, Any] = dict(result.certificate)
        np.savez_compressed(folder / "certificate.npz", allow_pickle=False, **arrays)
    if result.point is not None:
        _write_point(folder, result.case, result.point, result.settings.formulation)
    if result.bags is not None:
        _write_bags(folder, result.bags)
        counts = count_bag_sizes(result.bags, result.history)
        rows = ([size, *(count[size] for count in counts.values())] for size in sorted(counts["all"]))
        write_csv(folder / "bag_sizes.csv", ["size", *counts], rows)
    summary: dict[str, Any] = _plain(_summarise(result.case, result))
    partial = folder / ".result.json"
    partial.write_text(json.dumps(summary, indent=2) + "\n")
    partial.replace(folder / "result.json")
    return summary


def write_plots(folder: Path, result: Result) -> None:
    if result.bags is None or result.case is None:
        return
    from noa_opf.reports import plots  # Matplotlib is slow to load

    name = run_name(result.case, result.settings)
    plots.plot_bag_sizes(folder / "bag_sizes.png", name, count_bag_sizes(result.bags, result.history))
    if any(row.cost is not None for row in result.history):
        plots.plot_convergence(folder / "convergence.png", name, result, result.settings)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version = int(summary["format_version"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not the result of a run") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer noa-opf")
    return summary


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])


def _summarise(case: Case, result: Result) -> dict[str, Any]:
    bags = result.bags
    summary = {
        "format_version": FORMAT_VERSION,
        **result.summary(),
        "case": {
            "name": case.name,
            "source": case.source,
            "fingerprint": fingerprint(case),
            "buses": len(case.bus),
            "generators": len(case.gen),
            "branches": len(case.branch),
        },
        "bags": None,
        "settings": asdict(result.settings),
        "noa_opf_version": package_version("noa-opf"),
    }
    if bags is not None:
        order = len(np.unique(np.concatenate(bags.buses)))
        summary["bags"] = {
            "count": len(bags.buses),
            "largest": max(map(len, bags.buses)),
            "complex_variables": bags.complex_variables,
            "complex_variables_dense": order * (order + 1) // 2,
        }
    return summary


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy scalars, and null for an infinity or a NaN."""
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_history(folder: Path, history: Sequence[Iteration]) -> None:
    def cells(row: Iteration) -> list[object]:
        values = {**vars(row), "bad_bag_sizes": _spaced(row.bad_bag_sizes)}
        return [*(values[column] for column in HISTORY_COLUMNS), *map(row.residuals.get, RESIDUALS)]

    columns = [*HISTORY_COLUMNS, *(f"residual_{name}" for name in RESIDUALS)]
    write_csv(folder / "history.csv", columns, map(cells, history))


def _write_bags(folder: Path, bags: Bags) -> None:
    start, end = (
        [None] * len(bags.buses) if values is None else values.tolist()
        for values in (bags.second_eigenvalue_start, bags.second_eigenvalue_end)
    )
    columns = ("size", "buses", "second_eigenvalue_start", "second_eigenvalue_end")
    rows = zip(map(len, bags.buses), map(_spaced, bags.buses), start, end, strict=True)
    write_csv(folder / "bags.csv", columns, rows)


def _spaced(numbers: Iterable[object]) -> str:
    return " ".join(map(str, numbers))


def _write_point(folder: Path, case: Case, point: OperatingPoint, formulation: Formulation) -> None:
    from noa_opf.formats import writer  # pandas is slow to load
    from noa_opf.reports import tables

    for name, table in {
        "buses.csv": tables.bus_table(case, point),
        "generators.csv": tables.generator_table(case, point),
        "branches.csv": tables.branch_table(case, point, formulation),
        "dclines.csv": tables.dcline_table(case, point),
        "binding_limits.csv": tables.binding_limits(case, point, formulation),
    }.items():
        if table is not None:
            table.to_csv(folder / name, index=False)
    writer.write_case(folder / "solved.m", case, point)
