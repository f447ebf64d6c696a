"""Saved views of MLflow's UI. Its own first view shows no metric, and charts only the ten newest runs."""

import json
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

from noa_opf.tracking.text import storable

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

TAG = "mlflow.sharedViewState."  # and a view's key: the experiment's tag in which the UI keeps it
ALL_RUNS = "noa-opf"  # the key of the view of every run; a sweep's view has the sweep's tag as its key
LAYOUT = 5  # raise it with a change below, and the view of all runs follows
COLUMNS = {  # in order, with their widths in pixels. A window 1440 wide ends within `reason`
    "attributes.`Run Name`": 300,
    "tags.`status`": 95,
    "metrics.`cost`": 110,
    "metrics.`outages_not_covered`": 175,  # the UI leaves out a column that no run has
    "metrics.`gap_percent`": 115,
    "metrics.`iterations`": 100,
    "metrics.`nodes`": 80,
    "tags.`reason`": 260,
    "metrics.`optimal`": 90,
    "metrics.`rank_one`": 100,
    "metrics.`gap`": 210,  # any narrower, and a small gap loses its exponent
}
OWN_COLUMNS = {  # they follow the name in a sweep over methods, which the polish would make all look alike
    "metrics.`noa_feasible`": 125,
    "metrics.`noa_cost`": 110,
    "metrics.`method_bound`": 135,
    "metrics.`lower_bound`": 125,
    "metrics.`noa_seconds`": 125,
}
CHARTS = {  # the metrics of each, and its scale. The UI leaves out those that no run has
    ("history/cost",): "linear",
    ("history/penalty",): "log",
    ("history/violation",): "log",
    ("history/bad_bags",): "linear",
    ("history/second_eigenvalue",): "log",
    ("history/gap",): "log",
    ("history/lower_bound", "history/best_cost"): "linear",
    ("bag_sizes/all",): "linear",
    ("bag_sizes/bad_start",): "linear",
    ("bag_sizes/bad_end",): "linear",
    ("period/cost",): "linear",
    ("period/price_min", "period/price_mean", "period/price_max"): "linear",
    ("sample/cost",): "linear",
    ("sample/gap",): "linear",
}
# For a sweep's jobs in turn. MLflow draws its colours at random, and often repeats one.
COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22")
COLOUR_STRIDE = 4  # from one sweep's first job to the next one's; it visits every colour
SECTION = "noa-opf"
MOST_RUNS = 1000  # that the page of `--ui` loads at a time, and that a chart draws
LONGEST_TITLE = 120


class SweepView(NamedTuple):
    tag: str  # of the sweep's runs, and the view's key
    title: str = ""
    varying: Sequence[str] = ()  # the command-line keys that are swept


def varies_the_method(keys: Iterable[str]) -> bool:
    return any(key.partition(".")[0] == "method" for key in keys)


def save_views(client: "MlflowClient", experiment: "Experiment", sweep: SweepView | None = None) -> str:
    """Save the view of all runs and that of a sweep, unless they exist. Returns the key of the narrower."""
    wanted = {ALL_RUNS: ("All runs", view_state())}
    if sweep:
        tag, title, varying = sweep
        name = f"{storable(title, LONGEST_TITLE)} ({time.strftime('%Y-%m-%d %H:%M')})" if title else tag
        wanted[tag] = (name, view_state(sweep_filter(tag), varies_the_method(varying)))
    for key, (name, shown) in wanted.items():
        if _saved(experiment, key).get("layout", 0) < LAYOUT:
            state = json.dumps(shown)
            view = {"name": name, "createdAt": int(time.time() * 1000), "state": state, "layout": LAYOUT}
            _set_tag(client, experiment.experiment_id, TAG + key, json.dumps(view))
    return sweep.tag if sweep else ALL_RUNS


def sweeps_of(experiment: "Experiment") -> dict[str, str]:
    """The names of its sweeps' views, by the sweeps' tags, the latest first."""
    keys = (tag.removeprefix(TAG) for tag in experiment.tags if tag.startswith(TAG))
    saved = {key: _saved(experiment, key) for key in keys}
    sweeps = [key for key in saved if sweep_filter(key) in str(saved[key].get("state"))]
    sweeps.sort(key=lambda key: saved[key].get("createdAt", 0), reverse=True)
    return {key: saved[key].get("name", key) for key in sweeps}


def colour_tag(experiment: "Experiment", sweep: str | None, job: str | None) -> dict[str, str]:
    """The tag that colours a job's lines in the UI. A single run has none."""
    if sweep is None or job is None:
        return {}
    earlier = [*reversed(sweeps_of(experiment)), sweep].index(sweep)  # its first job finds no view of it
    return {"mlflow.runColor": COLOURS[(COLOUR_STRIDE * earlier + int(job)) % len(COLOURS)]}


def sweep_filter(sweep: str) -> str:
    return f"tags.sweep = '{sweep}'"


def link(server: str, experiment_id: str, view: str) -> str:
    query = urlencode({"workflowType": "machine_learning", "viewStateShareKey": view})
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?{query}"


def _saved(experiment: "Experiment", key: str) -> dict[str, Any]:
    with suppress(KeyError, TypeError, ValueError):  # the UI compresses some of its own
        return dict(json.loads(experiment.tags[TAG + key]))
    return {}


def _set_tag(client: "MlflowClient", experiment_id: str, key: str, value: str) -> None:
    from mlflow.exceptions import MlflowException

    # Another job was first, or the server forbids it: that is no reason to lose a run.
    with suppress(MlflowException):
        client.set_experiment_tag(experiment_id, key, value)


def view_state(search: str = "", own_first: bool = False) -> dict[str, Any]:
    """A view as the UI keeps it: the filter, the columns and the charts."""
    section: dict[str, Any] = {
        "uuid": SECTION,
        "name": "Histories and bag sizes",
        "display": True,
        "isReordered": True,
    }
    section |= {"columns": 2, "cardHeight": 300}  # with three, their titles are cut off
    charts = [_chart(metrics, scale) for metrics, scale in CHARTS.items()]
    # Or the UI also draws it alone, where a change in its last digit fills the axis.
    charts.append(_chart(("history/best_cost",), "linear") | {"deleted": True})
    columns = dict([*COLUMNS.items()][:1]) | (OWN_COLUMNS if own_first else {}) | COLUMNS
    return {
        "searchFilter": search,
        "selectedColumns": list(columns),
        "columnOrder": list(columns),
        "columnWidths": columns,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [section],
        "compareRunCharts": charts,
        "isAccordionReordered": True,  # or the UI sorts its own sections in front
    }


def _chart(metrics: tuple[str, ...], scale: str) -> dict[str, Any]:
    return {
        "uuid": metrics[0],
        "type": "LINE",
        "metricKey": metrics[0],
        "selectedMetricKeys": metrics,
        "metricSectionId": SECTION,
        "scaleType": scale,
        "xAxisKey": "step",
        "lineSmoothness": 0,
        "displayPoints": True,  # a run with one SDP has no line
        "runsCountToCompare": MOST_RUNS,
    }
