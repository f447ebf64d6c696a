"""Solving from Python: once, again and again on one prepared model, or a whole batch of loads."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.batches.batch import Batch, TemporaryFolder
from noa_opf.batches.bus_labels import in_bus_order
from noa_opf.batches.given_changes import array_loads, read_changes
from noa_opf.batches.progress import progress_bar
from noa_opf.batches.running import Plan, finish, open_batch, solve_missing
from noa_opf.batches.settings import BatchSettings, HorizonSettings
from noa_opf.declaration import FLAG
from noa_opf.errors import InputError, described
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import Changes
from noa_opf.grid.columns import Bus
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.checkpoint import penalty_in, writable_path
from noa_opf.record.progress import Progress
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.folders import Folder, warn_of_move
from noa_opf.reports.storage.result_json import summarise
from noa_opf.reports.text.naming import run_name
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.text.terminal import Terminal
from noa_opf.result import Result


class Model:
    """A case prepared for several solves, with other loads or another objective.

    The bags are found once. Each solve gives what `solve` would give for the same data.

    Args:
        case: From `load_case`. The model keeps a copy.
        **settings: As for `solve`.
    """

    def __init__(self, case: Case, **settings: Any) -> None:
        from noa_opf.methods.prepared import PreparedModel  # reading a case should not wait for the solvers

        self._settings = _settings(settings)
        self._case, self._prepared = load_case(case), PreparedModel()

    def solve(
        self,
        *,
        pd: ArrayLike | None = None,
        qd: ArrayLike | None = None,
        objective: str | None = None,
        progress: Progress | bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Solve the model. What is given here holds for this solve alone.

        Args:
            pd: The real load in MW, for each row of the case's bus table, or a Series whose labels name
                the buses. None is the case's own.
            qd: The reactive load in MVAr, likewise.
            objective: "cost" or "losses". None is the model's own.
            progress: As for `solve`.
            checkpoint: As for `solve`.

        Returns:
            The result, whose `case` has the loads that were solved.
        """
        if (
            progress
            and progress is not True
            and (isinstance(progress, type) or not hasattr(progress, "stage"))
        ):
            raise InputError(f"progress must be True, False or an instance of Progress, not {progress!r}")
        case = _with_loads(self._case, pd, qd)
        changes: dict[str, Any] = {} if objective is None else {"objective": objective}
        path = None if checkpoint is None else writable_path(checkpoint)
        settings = replace(self._settings, **changes).with_penalty(penalty_in(path))
        terminal = Terminal() if progress is True else None
        if terminal:
            terminal.begin(run_name(case, settings), case, None, settings)
        answer = self._prepared.solve(
            case, settings, terminal if progress is True else progress or None, path
        )
        result = Result.of(answer, case, settings)
        if terminal:
            terminal.conclude(summary_lines(summarise(result)))
        return result


def solve(
    case: Case,
    *,
    progress: Progress | bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Solve a case.

    Args:
        case: From `load_case`.
        progress: True prints what the command line does. A `Progress` is told instead.
        checkpoint: A file that is written after each SDP, and resumed from if it exists.
        **settings: The command line's. `solver` and `method` are each a name, or a dict such as
            {"name": "paper", "penalty": "all_bags"}. `mu`, `bags` and `method` also take a plug-in.

    Returns:
        The result. A case with no solution raises nothing: see its `status` and `reason`.

    Raises:
        InputError: If the case, a setting or what a plug-in returns cannot be used.
    """
    return Model(case, **settings).solve(progress=progress, checkpoint=checkpoint)


def solve_horizon(
    case: Case,
    profile: Any,
    hours: float | None = None,
    ramp: float | None = None,
    *,
    columns: Mapping[Any, str | None] | None = None,
    **settings: Any,
) -> Result:
    """Solve several periods as one problem, with ramps between them and the case's batteries.

    Args:
        case: From `load_case`, which takes the `storage`.
        profile: A CSV file, a DataFrame or a dict, with a row for each period, and columns such as `scale`,
            `pd_5` and `pmax_2`.
        hours: The length of a period. None is 1, or the `time_elapsed` of the case's file.
        ramp: The share of its size by which a generator may move in an hour. None uses RAMP_30.
        columns: What the profile's own headers mean, as in {"Time": "name", "Load": "pd_area_1"}.
        **settings: As for `solve`. The method bounds each period, and `method="global"` proves the optimum.

    Returns:
        The result. Its cost is in $, and its tables have a column `period`, which counts from 0.

    Raises:
        InputError: If the case, the profile or a setting cannot be used.
    """
    if profile is None:
        raise InputError("solve_horizon needs a profile, with a row for each period")
    return solve(HorizonSettings(profile, columns, hours, ramp).applied(load_case(case)), **settings)


def solve_many(
    case: Case,
    pd: ArrayLike | None = None,
    qd: ArrayLike | None = None,
    *,
    changes: Any = None,
    batch: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Batch:
    """Solve a case for many loads, on every core. Each sample gets what `solve` would give for its loads.

    Args:
        case: From `load_case`.
        pd: The real loads in MW, as an array of (samples, rows of the bus table), or a DataFrame whose
            columns name the buses. None is the case's own.
        qd: The reactive loads in MVAr, likewise.
        changes: In place of those, a DataFrame or a dict with the columns of a file of changes, such as
            `scale`, `pmax_2` and `branch_out`.
        batch: The command line's `batch` settings. In place of arrays they give a file, as in
            {"loads": "day.csv"}, or random samples, as in {"samples": 100, "noise": 0.1}.
        folder: Where the batch is written as it goes. None is a temporary folder that lasts as long as
            the returned batch.
        resume: Go on with the batch in `folder`, if there is one. Otherwise its files move to a subfolder.
        progress: Show a progress bar.
        **settings: As for `solve`. `time_limit` is for each sample, and `threads` is the number of processes.

    Returns:
        The batch. A sample with no solution raises nothing: see its `status` and `reason`.

    Raises:
        InputError: If the case, the loads or a setting cannot be used, or the folder cannot be written.
    """
    FLAG.require("resume", resume)
    FLAG.require("progress", progress)
    if resume and folder is None:
        raise InputError("resume=True needs the batch's folder")
    case, wanted = load_case(case), BatchSettings.from_mapping({} if batch is None else batch)
    if (has_arrays := pd is not None or qd is not None) + (changes is not None) + wanted.has_samples != 1:
        raise InputError(
            "give the loads in one way: pd and qd, changes, or `loads` or `samples` in batch={...}"
        )
    checked = _settings(settings)
    if changes is not None:
        table: Changes = read_changes(changes, case, wanted.columns)
    else:
        table = array_loads(case, pd, qd) if has_arrays else wanted.loads_for(case)
    plan = Plan.of(checked, table, wanted.certificates)
    owner = None
    if folder is None:
        folder = (owner := TemporaryFolder()).path
    with (place := Folder(Path(folder).expanduser())).claimed("sweep"):
        plan = plan.settled(place.path if resume else None)
        stored, previous = open_batch(place, plan, resume)
        warn_of_move(previous)
        with progress_bar(stored.count, len(stored.missing()), progress) as advance:
            solve_missing(stored, plan.settings, on_sample=advance)
        finish(stored, plots=owner is None)
    return Batch(stored, owner)


def _settings(values: dict[str, Any]) -> Settings:
    if edits := [key for key in values if key in vars(Scenario())]:
        raise InputError(f"{edits[0]} edits the case: give it to load_case, not to solve")
    return Settings.from_mapping(values)


def _with_loads(case: Case, pd: ArrayLike | None, qd: ArrayLike | None) -> Case:
    """A copy of a checked case, with these loads. It is checked again only if there are any."""
    if pd is None and qd is None:
        return copy.deepcopy(case)
    bus = case.bus.copy()
    for name, column, given in (("pd", Bus.PD, pd), ("qd", Bus.QD, qd)):
        if given is not None:
            loads = np.asarray(in_bus_order(name, given, case))
            if loads.shape != (len(bus),) or loads.dtype.kind not in "iuf":
                raise InputError(
                    f"{name} must have a number for each of {len(bus)} buses, not {described(given)}"
                )
            bus[:, column] = loads
    return load_case(replace(case, bus=bus))
