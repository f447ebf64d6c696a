"""Saved views of MLflow's UI. Its own first view shows no metric, and charts only the ten newest runs."""

import json
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

TAG = "mlflow.sharedViewState."  # and a view's key: the experiment's tag in which the UI keeps it
ALL_RUNS = "noa-opf"  # the key of the view of every run; a sweep's view has the sweep's tag as its key
COLUMNS = {  # in order, with their widths in pixels
    "attributes.`Run Name`": 340,
    "tags.`status`": 90,
    "metrics.`cost`": 120,
    "metrics.`gap`": 190,  # any narrower, and a small gap loses its exponent
    "metrics.`iterations`": 90,
    "metrics.`rank_one`": 90,
    "metrics.`optimal`": 90,
}
CHARTS = {  # with the scale of each. The UI leaves out those that no run has
    "history/cost": "linear",
    "history/bad_bags": "linear",
    "history/second_eigenvalue": "log",
    "bag_sizes/all": "linear",
    "bag_sizes/bad_start": "linear",
    "bag_sizes/bad_end": "linear",
    "history/lower_bound": "linear",
    "history/best_cost": "linear",
}
SECTION = "noa-opf"
MOST_RUNS_CHARTED = 1000


def save_views(client: "MlflowClient", experiment: "Experiment", sweep: str | None = None) -> str:
    """Return the key of the narrowest view. One that exists is kept: the user may have changed it."""
    wanted = {ALL_RUNS: ("All runs", "")}
    if sweep:
        wanted[sweep] = (f"Sweep {sweep}", sweep_filter(sweep))
    for key, (name, search) in wanted.items():
        if TAG + key not in experiment.tags:
            view = {"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(_state(search))}
            _set_tag(client, experiment.experiment_id, TAG + key, json.dumps(view))
    return sweep or ALL_RUNS


def sweep_filter(sweep: str) -> str:
    return f"tags.sweep = '{sweep}'"


def link(server: str, experiment_id: str, view: str) -> str:
    query = urlencode({"workflowType": "machine_learning", "viewStateShareKey": view})
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?{query}"


def _set_tag(client: "MlflowClient", experiment_id: str, key: str, value: str) -> None:
    from mlflow.exceptions import MlflowException

    with suppress(
        MlflowException
    ):  # another job was first, or the server forbids it: no reason to lose a run
        client.set_experiment_tag(experiment_id, key, value)


def _state(search: str) -> dict[str, Any]:
    section = {"uuid": SECTION, "name": "Histories and bag sizes", "display": True, "isReordered": True}
    return {
        "searchFilter": search,
        "selectedColumns": list(COLUMNS),
        "columnOrder": list(COLUMNS),
        "columnWidths": COLUMNS,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [section],
        "compareRunCharts": [_chart(metric, scale) for metric, scale in CHARTS.items()],
        "isAccordionReordered": True,  # or the UI sorts its own sections in front
    }


def _chart(metric: str, scale: str) -> dict[str, Any]:
    return {
        "uuid": metric,
        "type": "LINE",
        "metricKey": metric,
        "metricSectionId": SECTION,
        "scaleType": scale,
        "xAxisKey": "step",
        "lineSmoothness": 0,
        "displayPoints": True,  # a run with one SDP has no line
        "runsCountToCompare": MOST_RUNS_CHARTED,
    }
