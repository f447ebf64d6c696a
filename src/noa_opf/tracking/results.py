"""`Result.log`: a result from Python, logged as the command line logs a run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from noa_opf.declaration import TEXT
from noa_opf.errors import InputError
from noa_opf.reports.storage.files import save_run
from noa_opf.reports.storage.result_json import RunRecord, read_summary
from noa_opf.reports.text.naming import short_name
from noa_opf.tracking.store import DEFAULT_EXPERIMENT, Destination, borrowing_mlflow, default_uri
from noa_opf.tracking.text import user_tags
from noa_opf.tracking.tracker import Tracker


def log_result(
    result: RunRecord, uri: str | None, experiment: str | None, tags: Mapping[str, object] | None
) -> str:
    """Log a result with its files, and return the id of its MLflow run."""
    if result.case is None:
        raise InputError("a result without its case cannot be logged")
    TEXT.or_null().require("uri", uri)
    TEXT.or_null().require("experiment", experiment)
    checked, name = user_tags(tags), short_name(result.case, result.settings)
    destination = Destination(uri or default_uri(), experiment or DEFAULT_EXPERIMENT, Path.cwd())
    notes: list[str] = []
    with TemporaryDirectory(prefix="noa-opf-") as place:
        folder = save_run(Path(place), result)
        tracker = Tracker(destination, result.case, result.settings, name, folder, notes.append, checked)
        with borrowing_mlflow(destination), tracker:
            for row in result.history:
                tracker.iteration(row)
            for metric, values in result.metrics.items():
                for iteration, value in values.items():
                    tracker.metrics(iteration, {metric: value})
            tracker.end(result, read_summary(folder), killed=False)
    if tracker.failed or not tracker.run_id:
        raise InputError(tracker.trouble)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return tracker.run_id
