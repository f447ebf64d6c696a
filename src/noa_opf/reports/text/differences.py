"""How a rerun's result differs from the stored one."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.folders import HEADER
from noa_opf.reports.storage.history import read_history
from noa_opf.reports.storage.result_json import Summary, read_summary
from noa_opf.reports.text.screen import counted, printable

_FIGURES = ("status", "cost", "lower_bound", "method_bound", "noa_cost", "iterations", "optimal")
_OF_A_ROW = ("status", "phase", "solver_status", "bad_bags", "cost", "lower_bound", "mu")
_ROUNDING = 1e-6  # as a share: what another processor, or another number of threads, can change


class Trace(NamedTuple):
    """What two solves of one problem should share."""

    summary: Summary
    rows: Sequence[Mapping[str, Any]]  # a run's history, or a batch's samples

    @classmethod
    def of(cls, folder: Path) -> "Trace":
        if not (folder / HEADER).exists():
            return cls(read_summary(folder), list(map(vars, read_history(folder))))
        samples = (batch := StoredBatch(folder)).read_table("samples").astype(object)
        return cls(batch.header, samples.where(samples.notna(), None).to_dict("records"))


def differences(old: Trace, new: Trace) -> dict[str, str]:
    """Texts by label, as in a run's summary. What an earlier release did not store is not compared."""
    before, after = old.summary, new.summary
    is_same = before["case"]["fingerprint"] == after["case"]["fingerprint"]
    lines = {"case": "the same data" if is_same else "OTHER DATA"}
    for key in (key for key in _FIGURES if before.get(key) is not None):
        lines[key] = _versus(before[key], after.get(key))
    label, noun = ("samples", "sample") if "loads" in before else ("history", "SDP")
    lines[label] = _of_rows(old.rows, new.rows, noun)
    for label, key in (("release", "noa_opf_version"), ("machine", "machine"), ("threads", "thread_count")):
        if before.get(key) not in (None, after.get(key)):
            lines[label] = _versus(before[key], after.get(key))
    for key, plugin in after["plugins"].items():
        if before.get("plugins", {}).get(key, plugin)["source_hash"] != plugin["source_hash"]:
            lines[key] = f"{plugin['name']} has OTHER SOURCE"
    return {label: printable(text) for label, text in lines.items()}


def _versus(old: Any, new: Any) -> str:
    if old == new:
        return "the same"
    if isinstance(old, float) and isinstance(new, float):
        return f"was {old:.10g}, is {new:.10g}: {new - old:+.2g}"
    return f"was {old}, is {new}"


def _of_rows(old: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]], noun: str) -> str:
    changes = [
        (number, key, before[key], after.get(key))
        for number, (before, after) in enumerate(zip(old, new, strict=False))
        for key in _OF_A_ROW
        if before.get(key) not in (None, after.get(key))
    ]
    count = counted(len(new), noun) + ("" if len(old) == len(new) else f", where there were {len(old):,}")
    for number, key, before, after in changes:
        if not (isinstance(after, float) and math.isclose(before, after, rel_tol=_ROUNDING)):
            return f"{count}; at {noun} {number}, {key} {_versus(before, after)}"
    if len(old) != len(new):
        return count
    return f"the same {count}" + (f", to {_ROUNDING:g}" if changes else "")
