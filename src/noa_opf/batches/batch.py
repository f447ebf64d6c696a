"""A batch as Python sees it: its tables as DataFrames, read when they are first asked for."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from noa_opf.batches.running import draw_figure
from noa_opf.errors import InputError
from noa_opf.grid.wording import ignored_data, listing
from noa_opf.record.answer import STATUSES
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.batch_samples import PRICE_TABLES, summarise_samples
from noa_opf.reports.storage.disk import reading
from noa_opf.reports.storage.folders import BATCH_FILES, FIGURE, HEADER, Folder, warn_of_move
from noa_opf.reports.storage.sweeps import load_sweep, swept_settings
from noa_opf.reports.text.screen import counted, money, printable
from noa_opf.reports.text.summary import cost_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_CAUSES = 3


class TemporaryFolder:
    """A folder that is removed with this object, and without the warning that `TemporaryDirectory` gives."""

    def __init__(self, files: Mapping[str, bytes] | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="noa-opf-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        for name, content in (files or {}).items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)

    def files(self) -> dict[str, bytes]:
        """Its files' contents, by their paths within it."""
        paths = filter(Path.is_file, self.path.rglob("*"))
        return {path.relative_to(self.path).as_posix(): path.read_bytes() for path in paths}


class Batch:
    """What `solve_many` and `load_batch` return. The large tables are read from its folder on first use.

    Attributes:
        samples: A row for each sample: its `status`, `cost`, `lower_bound`, `gap` and so on.
        summary: The counts of samples by status, and the range of their costs, as in batch.json.
        case: The case, with its own loads.
        settings: The settings that every sample was solved with.
        notes: What the user should know about how the case was read and modelled.
    """

    def __init__(self, stored: StoredBatch, owner: TemporaryFolder | None = None) -> None:
        self._folder, self._identity, self._names = stored.folder.absolute(), stored.identity, stored.tables
        self._owner = owner
        self._tables: dict[str, DataFrame] = {}
        self.case, self.settings, self.notes = stored.case, stored.settings, stored.notes
        self.samples = stored.read_table("samples")
        with reading(path := stored.folder / "samples.parquet"):
            if len(doubled := self.samples["sample"][self.samples["sample"].duplicated()]):
                raise InputError(f"{path} has sample {doubled.iloc[0]} more than once")
            self.summary = summarise_samples(self.samples, stored.count)

    @property
    def buses(self) -> DataFrame:
        """The columns of buses.csv, with `sample`, `pd` and `qd`. Without a point, only the loads."""
        return self._table("buses")

    @property
    def generators(self) -> DataFrame:
        """The columns of generators.csv, with `sample`, for each sample that was `solved`."""
        return self._table("generators")

    @property
    def branches(self) -> DataFrame:
        """The columns of branches.csv, with `sample`, for each sample that was `solved`."""
        return self._table("branches")

    @property
    def dclines(self) -> DataFrame | None:
        """The columns of dclines.csv, with `sample`. None unless the case has DC lines."""
        return self._table("dclines") if "dclines" in self._names else None

    @property
    def limits(self) -> DataFrame | None:
        """The columns of limits.csv, with `sample`. None unless the case has limits of its own."""
        return self._table("limits") if "limits" in self._names else None

    @property
    def binding_limits(self) -> DataFrame | None:
        """The columns of binding_limits.csv, with `sample`. None for a batch of format 1."""
        return self._table("binding_limits") if "binding_limits" in self._names else None

    @property
    def shadow_prices(self) -> DataFrame | None:
        """Each shadow price that is not zero, by `sample`, `name`, `row` and `column`. None for format 1."""
        return self._table("shadow_prices") if "shadow_prices" in self._names else None

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the batch's folder, as the command line does.

        Args:
            folder: It is made if need be. Earlier files move to a new subfolder, with a warning.

        Returns:
            The folder's path.

        Raises:
            InputError: If the folder cannot be written, holds a sweep, or is in use by another run.
        """
        source, target = self._stored().folder, Path(folder).expanduser()
        if target.exists() and target.samefile(source):
            return target
        with (place := Folder(target)).claimed("sweep"):
            warn_of_move(place.set_aside())
            for name in reversed(BATCH_FILES):  # batch.json last, so that half a copy is no batch
                if (source / name).exists():
                    (shutil.copytree if (source / name).is_dir() else shutil.copy)(
                        source / name, target / name
                    )
            if not (target / FIGURE).exists() and not self.summary["missing"]:
                draw_figure(StoredBatch(target))
        return target

    def plot(self) -> Figure:
        """Draw each sample's cost and gap, as in batch.png.

        Returns:
            A Matplotlib figure, known to pyplot.
        """
        from matplotlib import pyplot

        from noa_opf.reports.plots.batch_plot import draw

        return draw(pyplot.figure(), self.samples, self.case, self.settings)

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        return f"<Batch {self.case.name!r}: {_counts(self.summary)}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the tables, as the folder may not outlive it, or all of a temporary folder."""
        state = vars(self) | {"_owner": None}
        if self._owner:
            return state | {"_files": self._owner.files()}
        for name in set(self._names) - {"samples", "certificates"}:
            self._table(name)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if files := vars(self).pop("_files", None):
            self._owner = TemporaryFolder(files)
            self._folder = self._owner.path

    def _stored(self) -> StoredBatch:
        stored = StoredBatch(self._folder)
        if stored.identity != self._identity:
            raise InputError(f"{self._folder} now holds another batch")
        return stored

    def _table(self, name: str) -> DataFrame:
        if name not in self._tables:
            table = self._stored().read_table(name)
            has_rows = (self.samples["status"] == "solved") | name.endswith("buses")
            with reading(path := self._folder / f"{name}.parquet"):
                if self.summary["missing"]:  # the folder may have gone on since `samples` was read
                    table = table[table["sample"].isin(self.samples["sample"])].reset_index(drop=True)
                numbers = np.sort(self.samples["sample"][has_rows])
                alike = numbers.repeat(len(table) // max(len(numbers), 1))
                if name not in PRICE_TABLES and not np.array_equal(table["sample"], alike):
                    raise InputError(f"{path} is damaged: some samples are missing, doubled or out of order")
            self._tables[name] = table
        return self._tables[name]


class _SweptBatches(Batch):
    """The batches of a sweep as one data set. The case and the settings are those of the first."""

    def __init__(self, folder: Path) -> None:
        jobs = load_sweep(folder)
        self._batches = {
            job: load_batch(folder / name)
            for job, name in jobs[["job", "folder"]].values
            if (folder / name / HEADER).exists()
        }
        if not self._batches:
            raise InputError(f"{folder} holds a sweep with no batch; read it with load_sweep")
        if lacking := sorted({*jobs["job"]} - self._batches.keys()):
            warnings.warn(f"{folder} has no batch for {listing(lacking, 'job', 'jobs')}", stacklevel=3)
        first = next(iter(self._batches.values()))
        self.case, self.settings, self._tables = first.case, first.settings, {}
        self.notes = tuple(dict.fromkeys(note for one in self._batches.values() for note in one.notes))
        self._names = list({name for one in self._batches.values() for name in one._names})
        listed = swept_settings(folder)
        settings = jobs[["job", *dict.fromkeys(["case", *listed])]]
        self.samples = self._joined(lambda one: one.samples).merge(
            settings, on="job", suffixes=("", "_setting")
        )
        self.summary = summarise_samples(
            self.samples, sum(one.summary["samples"] for one in self._batches.values())
        )

    def save(self, folder: str | os.PathLike[str]) -> Path:
        raise InputError("a sweep of batches is saved already: copy its folder")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _table(self, name: str) -> DataFrame:
        if name not in self._tables:
            self._tables[name] = self._joined(lambda one: one._table(name) if name in one._names else None)
        return self._tables[name]

    def _joined(self, table: Callable[[Batch], DataFrame | None]) -> DataFrame:
        import pandas as pd

        tables = {job: table(batch) for job, batch in self._batches.items()}
        return pd.concat(tables, names=["job"]).reset_index("job").reset_index(drop=True)


def load_batch(folder: str | os.PathLike[str]) -> Batch:
    """Read a batch's folder, from the command line, `solve_many` or `Batch.save`. It is not verified.

    Args:
        folder: The batch's folder, or its batch.json. A sweep of batches gives one data set, whose tables
            have a column `job`, and whose `samples` also have the settings that vary.

    Returns:
        The batch. An unfinished one has the samples that its tables hold so far, and comes with a warning.

    Raises:
        InputError: If the folder holds no batch, or a damaged one.
    """
    if (given := Folder(Path(folder).expanduser())).holds("sweep") and not given.holds("batch"):
        return _SweptBatches(given.path)
    stored = StoredBatch(path := Folder.holding("batch", folder).path)
    batch = Batch(stored)
    if missing := batch.summary["missing"]:
        warnings.warn(f"{path} is unfinished: it lacks {missing:,} of {stored.count:,} samples", stacklevel=2)
    return batch


def summary_lines(summary: Mapping[str, Any], header: Mapping[str, Any]) -> dict[str, str]:
    """A batch's summary as texts by label, of those that apply."""
    settings, solved = header["settings"], summary["solved"]
    lines = {"samples": _counts(summary)}
    if solved:
        least, mean, greatest = (money(summary[f"{key}_cost"]) for key in ("least", "mean", "greatest"))
        lines["cost"] = f"{least} to {greatest} {cost_unit(settings['objective'])}, {mean} on average"
        if summary["greatest_gap"] is not None:
            rounded_up = math.ceil(summary["greatest_gap"] * 1e6) / 1e6
            lines["gap"] = f"at most {rounded_up:.4%}, where there is a bound"
        lines["optimal"] = (
            f"{summary['optimal']:,} of {solved:,} proved, to within {100 * settings['gap_tol']:g}%"
        )
        lines["violation"] = f"at most {summary['max_violation']:.1e} p.u."
    if ignored := ignored_data(header["notes"]):
        lines["ignored"] = "\n".join(ignored)
    return lines | {"time": f"{summary['seconds']:.1f} s in all the solves"}


def unsolved_causes(samples: DataFrame) -> list[str]:
    """The most common reasons why samples are `unsolved`, each with its count and its first sample."""
    numbers = samples[samples["status"] == "unsolved"].groupby("reason", sort=False)["sample"]
    causes = numbers.agg(["size", "first"]).sort_values("size", ascending=False, kind="stable")
    lines = [
        f"{counted(size, 'sample')}, from sample {first}: {printable(reason)}"
        for reason, size, first in causes[:_MOST_CAUSES].itertuples()
    ]
    return [*lines, "samples.parquet has the other reasons"] if len(causes) > _MOST_CAUSES else lines


def _counts(summary: Mapping[str, Any]) -> str:
    counts = ", ".join(f"{summary[key]:,} {key}" for key in (*STATUSES, "missing") if summary[key])
    return f"{counted(summary['samples'], 'sample')}: {counts}"
