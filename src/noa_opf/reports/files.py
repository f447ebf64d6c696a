"""Writing a run's files. docs/outputs.md describes them; later releases must go on reading them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Answer, Bags, Iteration, ProgressLog
from noa_opf.reports.bag_sizes import write_bags
from noa_opf.reports.disk import write_arrays
from noa_opf.reports.history import append_history, write_history, write_metrics
from noa_opf.reports.result import Result
from noa_opf.reports.stored_case import CASE_FILE, store_case
from noa_opf.reports.stored_point import SHADOW_PRICES, store_shadow_prices
from noa_opf.version import package_version

FORMAT_VERSION = 3
RESULT_FILES = (
    *(
        "result.json",
        CASE_FILE,
        "history.csv",
        "metrics.csv",
        "bags.csv",
        "bag_sizes.csv",
        "certificate.npz",
        "solver.log",
    ),
    *("buses.csv", "generators.csv", "branches.csv", "dclines.csv", "binding_limits.csv", "solved.m"),
    *(
        "auxiliary_buses.csv",
        SHADOW_PRICES,
        "convergence.png",
        "gap.png",
        "bag_sizes.png",
        "operating_point.png",
    ),
)
SWEEP_PLOTS = ("histories.png", "bag_sizes.png")
HEAT_MAP = "heat_map.png"


class Recorder(ProgressLog):
    """Keeps history.csv up to date, and knows enough to stand in for an answer that never comes."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def iteration(self, row: Iteration) -> None:
        if not self.history:
            write_history(self._folder, ())
        super().iteration(row)
        append_history(self._folder, row)

    def so_far(self, reason: str, seconds: float) -> Answer:
        first = self.history[0] if self.history else None
        return Answer(
            status="unsolved",
            reason=reason,
            relaxation_cost=first.cost if first else None,
            bad_bags_initial=first.bad_bags if first else None,
            iterations=sum(row.phase in ("iteration", "restart") for row in self.history) if first else None,
            seconds={"total": seconds},
            **self.records(),
        )


def write_results(folder: Path, result: Result) -> dict[str, Any]:
    """Write every table that applies, and last of all result.json. Returns what that holds."""
    assert result.case is not None
    store_case(folder, result.case)
    write_history(folder, result.history)
    write_metrics(folder, result.metrics)
    if result.certificate is not None:
        write_arrays(folder / "certificate.npz", result.certificate)
    if result.point is not None:
        _write_point(folder, result)
    if result.bags is not None:
        write_bags(folder, result.bags, result.history)
    summary = summarise(result)
    partial = folder / ".result.json"
    partial.write_text(json.dumps(summary, indent=2) + "\n")
    partial.replace(folder / "result.json")
    return summary


def write_plots(folder: Path, result: Result, drawn: Mapping[str, bytes] | None = None) -> None:
    for name, picture in (draw_plots(result) if drawn is None else drawn).items():
        (folder / name).write_bytes(picture)


def draw_plots(result: Result) -> dict[str, bytes]:
    """The figures' files, by name."""
    if result.case is None or (result.bags is None and result.point is None):
        return {}
    from matplotlib.figure import Figure  # Matplotlib is slow to load

    from noa_opf.reports import drawing, plots

    drawn = {}
    for kind in plots.drawings(result, result.settings):
        drawing.save(plots.draw(Figure(), kind, result, result.case, result.settings), picture := BytesIO())
        drawn[f"{kind}.png"] = picture.getvalue()
    return drawn


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version = int(summary["format_version"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the result of a run") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer noa-opf")
    return summary


def summarise(result: Result) -> dict[str, Any]:
    """What result.json holds."""
    summary: dict[str, Any] = _plain(
        {
            "format_version": FORMAT_VERSION,
            **result.summary(),
            "dearest_limits": _dearest_limits(result),
            "case": result.case and _case_figures(result.case),
            "bags": result.bags and _bag_figures(result.bags),
            "settings": asdict(result.settings),
            "plugins": result.settings.plugin_records,
            "noa_opf_version": package_version("noa-opf"),
        }
    )
    return summary


def _dearest_limits(result: Result) -> list[Any]:
    if result.case is None or result.point is None:
        return []
    from noa_opf.reports.tables import dearest_limits  # pandas is slow to load

    return list(dearest_limits(result.case, result.point, result.settings.formulation).to_dict("records"))


def _case_figures(case: Case) -> dict[str, Any]:
    return {
        "name": case.name,
        "source": case.source,
        "scenario": asdict(case.scenario),
        "fingerprint": fingerprint(case),
        "buses": len(case.bus),
        "generators": len(case.gen),
        "branches": len(case.branch),
    }


def _bag_figures(bags: Bags) -> dict[str, int]:
    order = len(np.unique(np.concatenate(bags.buses)))
    return {
        "count": len(bags.buses),
        "largest": max(map(len, bags.buses)),
        "complex_variables": bags.complex_variables,
        "complex_variables_dense": order * (order + 1) // 2,
    }


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy scalars, and null for an infinity or a NaN."""
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):  # a plug-in is more than its name
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_point(folder: Path, result: Result) -> None:
    from noa_opf.formats import writer
    from noa_opf.reports.tables import TABLE_MAKERS

    assert result.case is not None and result.point is not None
    store_shadow_prices(folder, result.point)
    for name, make in TABLE_MAKERS.items():
        if (table := make(result.case, result.point, result.settings.formulation)) is not None:
            table.to_csv(folder / f"{name}.csv", index=False)
    writer.write_case(folder / "solved.m", result.case, result.point)
