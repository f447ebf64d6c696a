"""A method's answer, together with what it answers: what `solve` returns.

pandas and Matplotlib are slow to load, so each method imports what it needs.
"""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass, replace
from decimal import ROUND_FLOOR
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from noa_opf.ac_check.verdict import check
from noa_opf.declaration import FLAG, one_of
from noa_opf.errors import InputError
from noa_opf.formats.loading import Source
from noa_opf.grid.outages import after_outage
from noa_opf.record.answer import Answer, Bags, Iteration
from noa_opf.record.settings import MethodSettings, Settings
from noa_opf.reports.storage import stored_remedies
from noa_opf.reports.storage.files import save_run
from noa_opf.reports.storage.folders import Folder
from noa_opf.reports.storage.history import cells
from noa_opf.reports.storage.reading import read_run
from noa_opf.reports.storage.result_json import RunRecord, remedy_figures, summarise
from noa_opf.reports.storage.stored_outages import outage_table
from noa_opf.reports.tables import TABLE_MAKERS
from noa_opf.reports.text.naming import run_name
from noa_opf.reports.text.screen import money, printable
from noa_opf.reports.text.summary import cost_unit, coverage, summary_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = [
    "Bags",
    "Iteration",
    "Result",
    "load_result",
]  # the first release's pickles look for all three here


@dataclass(frozen=True, eq=False, repr=False)
class Result(RunRecord):
    """What `solve` returns. Its attributes are the keys of result.json; one that does not apply is None.

    Attributes:
        status: "solved", "bounded", "infeasible" or "unsolved". `reason` says why it is not solved.
        cost: The cost of the point that passed the AC check, in $/h.
        lower_bound: The best certified bound on any feasible point's cost.
        gap: (cost - lower_bound) / abs(cost). `optimal` says whether it is within `gap_tol`.
        seconds: The time that each stage took, and the `total`.
        history: A row for each SDP, as in history.csv.
        noa_point: The method's own point, from before any polish. It has `vm`, `va`, `pg` and `qg`.
        metrics: The method's own figures, by name and then by iteration.
        case: The case that was solved.
        settings: The settings that it was solved with.
    """

    @property
    def buses(self) -> DataFrame | None:
        """Each bus's voltage and prices (LMPs), as in buses.csv. None unless the case was `solved`."""
        return self._table("buses")

    @property
    def generators(self) -> DataFrame | None:
        """Each generator's output, as in generators.csv. None unless the case was `solved`."""
        return self._table("generators")

    @property
    def branches(self) -> DataFrame | None:
        """Each branch's flows, loss and loading, as in branches.csv. None unless the case was `solved`."""
        return self._table("branches")

    @property
    def dclines(self) -> DataFrame | None:
        """Each DC line's flows, as in dclines.csv. None unless the case has some and was `solved`."""
        return self._table("dclines")

    @property
    def limits(self) -> DataFrame | None:
        """The case's own limits and their prices, as in limits.csv. None unless it has some, and a point."""
        return self._table("limits")

    @property
    def binding_limits(self) -> DataFrame | None:
        """The limits that the point is at, with their prices. None unless the case was `solved`."""
        return self._table("binding_limits")

    @property
    def storage(self) -> DataFrame | None:
        """Each battery's power and energy by period, as in storage.csv. None without a solved horizon's."""
        return self._table("storage")

    @property
    def periods(self) -> DataFrame | None:
        """Each period's cost, load and prices, as in periods.csv. None unless a horizon was `solved`."""
        return self._table("periods")

    @property
    def outages(self) -> DataFrame | None:
        """Each outage's `row` and `status`, as in outages.csv. None unless the run has `secure.outages`."""
        return outage_table(self.case, self.contingencies) if self.case and self.settings.secure else None

    @property
    def remedies(self) -> DataFrame | None:
        """What would make the case solvable, as in remedies.csv. None unless remedies were sought."""
        if (records := remedy_figures(self)) is None:
            return None
        from pandas import DataFrame

        return DataFrame(records, columns=stored_remedies.COLUMNS).astype({"amount": float})

    def after_outage(self, row: int, element: str = "branch") -> Result:
        """Get the state of the network after a secure outage.

        Args:
            row: The element's row in its table, counted from 1.
            element: "branch" or "generator".

        Returns:
            A result for the case without that element, whose tables hold the state. It has no prices.

        Raises:
            InputError: If the run has no state after that outage.
        """
        one_of("branch", "generator").require("element", element)
        outage = next((one for one in self.contingencies if (one.element, one.row) == (element, row)), None)
        if self.case is None or self.point is None or outage is None or outage.state is None:
            why = "it was not studied" if outage is None else outage.reason or f"the run ended {self.status}"
            raise InputError(f"there is no state after the outage of {element} row {row!r}: {why}")
        case = after_outage(self.case, outage.key, self.settings.secure.rating)
        formulation = self.settings.formulation
        point = replace(outage.state, shed=self.point.shed)
        found = check(case, point, formulation)
        answer = Answer("solved", cost=found.cost, max_violation=found.max_violation, point=point)
        return Result.of(answer, case, Settings(method=MethodSettings("local"), **vars(formulation)))

    def save(self, folder: str | os.PathLike[str], plots: bool = True) -> Path:
        """Write a run folder, as the command line does.

        Args:
            folder: It is made if need be. An earlier run's files move to a new subfolder, with a warning.
            plots: False draws no figure, which is much faster for a small case.

        Returns:
            The folder's path.

        Raises:
            InputError: If the folder cannot be written, holds a sweep or a batch, or is in use.
        """
        FLAG.require("plots", plots)
        return save_run(Path(folder).expanduser(), self, plots)

    def log(
        self, uri: str | None = None, experiment: str | None = None, tags: Mapping[str, object] | None = None
    ) -> str:
        """Log the result and its files to MLflow, as the command line does.

        Args:
            uri: The store's address. None is $MLFLOW_TRACKING_URI, or else ./mlflow.db.
            experiment: The MLflow experiment. None is "noa-opf".
            tags: Your own, by name.

        Returns:
            The id of the MLflow run.

        Raises:
            InputError: If the store does not take the whole run.
        """
        from noa_opf.tracking.results import log_result

        return log_result(self, uri, experiment, tags)

    def plot(self, kind: str | None = None) -> Figure:
        """Draw one of the run's figures.

        Args:
            kind: "operating_point", "schedule", "convergence", "gap" or "bag_sizes". None is the first that
                the run has.

        Returns:
            A Matplotlib figure, known to pyplot.

        Raises:
            InputError: If the run has no figure of that kind.
        """
        from matplotlib import pyplot

        from noa_opf.reports.plots.run_plots import draw, drawings

        kinds = list(drawings(self, self.settings))
        if self.case is None or not kinds:
            raise InputError(f"there is nothing to plot: the run ended {self.status}, and solved no SDP")
        one_of(*kinds).or_null().require("this run's kind of plot", kind)
        return draw(pyplot.figure(), kind or kinds[0], self, self.case, self.settings)

    def __eq__(self, other: object) -> bool:
        """Whether both would save the same files. Two solves differ, if only in their seconds."""
        if not isinstance(other, Result):
            return NotImplemented
        return self is other or (hash(self) == hash(other) and _same(self._content(), other._content()))

    def __hash__(self) -> int:
        return hash((self.status, self.cost, self.lower_bound, self.iterations))

    def __repr__(self) -> str:
        unit = cost_unit(self.settings.objective, self.case and self.case.periods)
        parts: list[str] = [self.status]
        if self.cost is not None:
            parts.append(f"cost {money(self.cost)} {unit}{coverage(self.outages_not_covered)}")
        if self.gap is not None:
            parts.append(f"gap {self.gap:.4%}" + (", optimal" if self.optimal else ""))
        elif self.lower_bound is not None:
            parts.append(f"lower bound {money(self.lower_bound, ROUND_FLOOR)} {unit}")
        name = f" {self.case.name!r} {self.case.scenario}".rstrip() if self.case else ""
        return f"<Result{name}: {', '.join(parts)}{f' ({printable(self.reason)})' if self.reason else ''}>"

    def _repr_html_(self) -> str:
        lines = {"run": run_name(self.case, self.settings)} if self.case else {}
        lines |= summary_lines(summarise(self)) | {"notes": "\n".join(self.notes)}
        style = 'style="text-align: left; white-space: pre-line"'
        rows = (
            f"<tr><th {style}>{label}</th><td {style}>{html.escape(text)}</td></tr>"
            for label, text in lines.items()
            if text
        )
        # The classes keep a notebook from taking what lies between two dollar signs for mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def _table(self, name: str) -> DataFrame | None:
        if self.case is None or self.point is None or name not in TABLE_MAKERS:
            return self.tables_by_period.get(name)
        return TABLE_MAKERS[name](self.case, self.point, self.settings.formulation)

    def _content(self) -> list[Any]:
        summary = summarise(self)
        return [
            summary,
            list(map(cells, self.history)),
            self.bags,
            self.point,
            self.certificate,
            self.metrics,
            self.contingencies,
            self.easings,
            self.noa_point,
            self.schedule,
            self.method_certificate,
        ]


def load_result(folder: str | os.PathLike[str], case: Source | None = None) -> Result:
    """Read the result that a run, or `Result.save`, left in a folder. It is not verified.

    Any earlier release's folder can be read. Its plug-ins are not imported.

    Args:
        folder: The run's folder, or its result.json.
        case: For a folder of format 1, which does not hold its case: that case, if its file has moved.

    Returns:
        The result, with its case and its settings.

    Raises:
        InputError: If the folder holds no run, or a damaged one.
    """
    return Result(**vars(read_run(Folder.holding("run", folder).path, case)))


def _same(first: Any, second: Any) -> bool:
    """Equality through containers and arrays, with NaN equal to itself."""
    if is_dataclass(first) and is_dataclass(second):
        return _same(vars(first), vars(second))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.shape(first) == np.shape(second) and bool(
        np.all((first == second) | ((first != first) & (second != second)))
    )
