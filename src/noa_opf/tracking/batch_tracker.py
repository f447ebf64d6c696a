"""A batch as one MLflow run."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from noa_opf.reports.storage.batch_folder import FIGURE, HEADER
from noa_opf.reports.text.screen import counted
from noa_opf.tracking.tracker import Tracker

if TYPE_CHECKING:
    from pandas import DataFrame

SAMPLE_METRICS = ("cost", "lower_bound", "gap")
MOST_STEPS = 10_000  # of each. The store takes some thousands a second, and the file has them all


class BatchTracker(Tracker):
    """Logs a batch's summary, and its samples' figures as series."""

    files = (HEADER, FIGURE, "samples.parquet")  # the other tables may be gigabytes

    def end_batch(self, report: Mapping[str, Any], samples: "DataFrame", killed: bool) -> None:
        """Send the batch's report, its table of samples, and its files."""
        if self._destination.uri is None:
            return
        summary = report["summary"]
        self._queue({f"batch/{key}": value for key, value in summary.items()})
        self._queue_cost(summary["mean_cost"], summary["greatest_gap"])
        shown = samples[samples["sample"] % math.ceil(summary["samples"] / MOST_STEPS) == 0]
        for row in shown.itertuples():
            self._queue({f"sample/{key}": getattr(row, key) for key in SAMPLE_METRICS}, step=int(row.sample))
        status = "KILLED" if killed else "FAILED" if summary["missing"] else "FINISHED"
        description = (
            f"This is a batch of {counted(summary['samples'], 'sample')}. Its cost is the mean over the "
            f"{summary['solved']:,} solved, and its gap is the greatest of those with a bound."
        )
        self._end(report, status, summary["seconds"], description)
