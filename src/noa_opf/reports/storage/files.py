"""Writing a run's files. docs/outputs.md describes them; later releases must go on reading them."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

from noa_opf.errors import InputError
from noa_opf.record.answer import Answer, Iteration, history_figures
from noa_opf.record.progress import ProgressLog
from noa_opf.reports.storage.bag_sizes import write_bags
from noa_opf.reports.storage.disk import guarded, write_arrays, write_json
from noa_opf.reports.storage.folders import OWN_POINT, OWN_PROOF, RESULT, Folder, warn_of_move
from noa_opf.reports.storage.history import append_history, write_history, write_metrics
from noa_opf.reports.storage.result_json import RunRecord, summarise
from noa_opf.reports.storage.stored_case import store_case
from noa_opf.reports.storage.stored_outages import write_outages
from noa_opf.reports.storage.stored_point import store_shadow_prices
from noa_opf.reports.storage.stored_remedies import write_remedies
from noa_opf.reports.storage.stored_schedule import store_prices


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
        figures = history_figures(self.history) if self.history else {}
        return Answer("unsolved", reason, seconds={"total": seconds}, **figures, **self.records())


def save_run(path: Path, result: RunRecord, plots: bool = True) -> Path:
    """Write a whole run folder for `Result.save`, after setting an earlier run's files aside."""
    if result.case is None:
        raise InputError("a result without its case cannot be saved")
    with (folder := Folder(path)).claimed("sweep", "batch"):
        previous = folder.set_aside()
        write_results(path, result)
        if plots:
            write_plots(path, result)
    warn_of_move(previous, "an earlier run's files", stacklevel=4)
    return path


def write_results(folder: Path, result: RunRecord) -> dict[str, Any]:
    """Write every table that applies, and last of all result.json. Returns what that holds."""
    assert result.case is not None
    store_case(folder, result.case)
    write_history(folder, result.history)
    write_metrics(folder, result.metrics)
    if result.certificate is not None:
        write_arrays(folder / "certificate.npz", result.certificate)
    if result.method_certificate is not None:
        write_arrays(folder / OWN_PROOF, result.method_certificate)
    if result.noa_point is not None:
        arrays = vars(result.noa_point).items()
        write_arrays(folder / OWN_POINT, {name: array for name, array in arrays if array is not None})
    if result.settings.secure:
        write_outages(folder, result.case, result.contingencies)
    if result.point is not None:
        _write_point(folder, result)
    if result.schedule is not None:
        store_prices(folder, result.schedule)
        _write_tables(folder, result.tables_by_period)
    if result.bags is not None:
        write_bags(folder, result.bags, result.history)
    summary = summarise(result)
    if result.easings is not None:
        write_remedies(folder, summary["remedies"], result.easings)
    write_json(folder / RESULT, summary)
    return summary


def write_plots(folder: Path, result: RunRecord, drawn: Mapping[str, bytes] | None = None) -> None:
    for name, picture in (draw_plots(result) if drawn is None else drawn).items():
        (folder / name).write_bytes(picture)


def draw_plots(result: RunRecord) -> dict[str, bytes]:
    """The figures' files, by name."""
    if result.case is None or not (result.bags or result.point or result.schedule):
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
    parts = result.case, result.point, result.settings.formulation
    _write_tables(folder, {name: make(*parts) for name, make in TABLE_MAKERS.items()})
    writer.write_case(folder / "solved.m", result.case, result.point)


def _write_tables(folder: Path, tables: Mapping[str, Any]) -> None:
    for name, table in tables.items():
        if table is not None:
            table = table.assign(name=table["name"].map(guarded)) if "name" in table else table
            table.to_csv(folder / f"{name}.csv", index=False)
