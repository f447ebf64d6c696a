"""Writing a run's files. docs/outputs.md describes them; later releases must go on reading them."""

import json
import warnings
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

from noa_opf.errors import InputError
from noa_opf.methods.answer import Answer, Iteration, ProgressLog
from noa_opf.reports.storage.bag_sizes import write_bags
from noa_opf.reports.storage.disk import guarded, write_arrays
from noa_opf.reports.storage.folders import locked, set_aside
from noa_opf.reports.storage.history import append_history, write_history, write_metrics
from noa_opf.reports.storage.result_json import RunRecord, summarise
from noa_opf.reports.storage.stored_case import CASE_FILE, store_case
from noa_opf.reports.storage.stored_outages import OUTAGE_FILES, write_outages
from noa_opf.reports.storage.stored_point import SHADOW_PRICES, store_shadow_prices
from noa_opf.reports.storage.stored_remedies import REMEDY_FILES, write_remedies

CHECKPOINT = "checkpoint.npz"
UNFINISHED = ".unfinished"  # there until the files and MLflow both hold the whole run. It names the attempt
RESULT_FILES = (
    *("result.json", CASE_FILE, "history.csv", "metrics.csv", "bags.csv", "bag_sizes.csv", "certificate.npz"),
    *("solver.log", "buses.csv", "generators.csv", "branches.csv", "dclines.csv", "binding_limits.csv"),
    *("solved.m", "auxiliary_buses.csv", "limits.csv", *OUTAGE_FILES, *REMEDY_FILES, SHADOW_PRICES),
    *("convergence.png", "gap.png", "bag_sizes.png", "operating_point.png"),
)
SWEEP_PLOTS = ("histories.png", "bag_sizes.png")
HEAT_MAP = "heat_map.png"


class Recorder(ProgressLog):
    """A listener that keeps history.csv up to date, and gives the answer so far if the solve is cut short."""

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
            relaxation_cost=first.exact_cost if first else None,
            bad_bags_initial=first.bad_bags if first else None,
            iterations=sum(row.phase in ("iteration", "restart") for row in self.history) if first else None,
            seconds={"total": seconds},
            **self.records(),
        )


def save_run(folder: Path, result: RunRecord, plots: bool = True) -> Path:
    """Write a whole run folder for `Result.save`, after setting an earlier run's files aside."""
    if result.case is None:
        raise InputError("a result without its case cannot be saved")
    for name, kind in (("sweep.csv", "sweep"), ("batch.json", "batch")):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {kind}; save the result in a folder of its own")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            # What the command line keeps beside the results would seem to describe this one.
            previous = set_aside(folder, (*RESULT_FILES, CHECKPOINT, UNFINISHED, ".hydra"))
            write_results(folder, result)
            if plots:
                write_plots(folder, result)
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot save to {folder}: {cause}") from None
    if previous:
        warnings.warn(f"an earlier run's files were moved to {previous}", stacklevel=3)
    return folder


def write_results(folder: Path, result: RunRecord) -> dict[str, Any]:
    """Write every table that applies, and last of all result.json. Returns what that holds."""
    assert result.case is not None
    store_case(folder, result.case)
    write_history(folder, result.history)
    write_metrics(folder, result.metrics)
    if result.certificate is not None:
        write_arrays(folder / "certificate.npz", result.certificate)
    if result.settings.secure:
        write_outages(folder, result.case, result.contingencies)
    if result.point is not None:
        _write_point(folder, result)
    if result.bags is not None:
        write_bags(folder, result.bags, result.history)
    summary = summarise(result)
    if result.easings is not None:
        write_remedies(folder, summary["remedies"], result.easings)
    partial = folder / ".result.json"
    partial.write_text(json.dumps(summary, indent=2) + "\n")
    partial.replace(folder / "result.json")
    return summary


def write_plots(folder: Path, result: RunRecord, drawn: Mapping[str, bytes] | None = None) -> None:
    for name, picture in (draw_plots(result) if drawn is None else drawn).items():
        (folder / name).write_bytes(picture)


def draw_plots(result: RunRecord) -> dict[str, bytes]:
    """The figures' files, by name."""
    if result.case is None or (result.bags is None and result.point is None):
        return {}
    from matplotlib.figure import Figure  # Matplotlib is slow to load

    from noa_opf.reports.plots import drawing, run_plots

    drawn = {}
    for kind in run_plots.drawings(result, result.settings):
        drawing.save(
            run_plots.draw(Figure(), kind, result, result.case, result.settings), picture := BytesIO()
        )
        drawn[f"{kind}.png"] = picture.getvalue()
    return drawn


def _write_point(folder: Path, result: RunRecord) -> None:
    from noa_opf.formats import writer
    from noa_opf.reports.tables import TABLE_MAKERS

    assert result.case is not None and result.point is not None
    store_shadow_prices(folder, result.point)
    for name, make in TABLE_MAKERS.items():
        if (table := make(result.case, result.point, result.settings.formulation)) is not None:
            table = table.assign(name=table["name"].map(guarded)) if "name" in table else table
            table.to_csv(folder / f"{name}.csv", index=False)
    writer.write_case(folder / "solved.m", result.case, result.point)
