"""The case of a run folder: case.npz, or for format 1, which has none, the file that the run read."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from noa_opf.errors import InputError
from noa_opf.formats.loading import Source, load_case
from noa_opf.grid.batteries import Battery
from noa_opf.grid.case import NET_DATA, TABLES, Case, Horizon
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario
from noa_opf.reports.storage.disk import read_arrays, reading, write_arrays

CASE_FILE = "case.npz"


class FoundCase(NamedTuple):
    case: Case
    origin: Literal["source", "case.npz", "solved.m"]
    matches: bool  # it is the case that result.json describes


def store_case(folder: Path, case: Case) -> None:
    arrays: dict[str, Any] = {key: table for key in TABLES if (table := getattr(case, key)) is not None}
    about = {
        key: value
        for key, value in vars(case).items()
        if key not in TABLES and (value or key not in (*NET_DATA, "storage", "hours", "horizon"))
    }
    if case.horizon:
        about["horizon"], arrays["periods"] = case.horizon.labels(), case.horizon.rows
    text = json.dumps(about | {"base_mva": float(case.base_mva), "scenario": asdict(case.scenario)})
    write_arrays(folder / CASE_FILE, arrays | {"about": np.array(text)})


def find_case(folder: Path, summary: Mapping[str, Any], given: Source | None = None) -> FoundCase:
    about = summary["case"]
    scenario = Scenario(**about.get("scenario", {}))
    if given is not None:
        horizon = _read_case(folder / CASE_FILE).horizon if summary.get("horizon") else None
        return _from_source(given, about, scenario, horizon)
    if (folder / CASE_FILE).exists():
        case = replace(_read_case(folder / CASE_FILE), source=about["source"])
        same = (case.name, case.scenario) == (about["name"], scenario)
        return FoundCase(case, "case.npz", same and _has_data(case, about))
    try:
        return _from_source(about["source"], about, scenario)
    except InputError as error:
        missing = error if summary["format_version"] == 1 else f"{folder / CASE_FILE} is missing"
    with suppress(InputError):
        if (beside := _from_source(folder / Path(about["source"] or "").name, about, scenario)).matches:
            return beside
    if summary["format_version"] == 1 and (folder / "solved.m").exists():
        # The same problem, but its set points are the solution's, so the fingerprint cannot be compared.
        case = replace(load_case(folder / "solved.m"), name=about["name"], source=about["source"])
        return FoundCase(case, "solved.m", _has_counts(case, about))
    raise InputError(f"{missing}; if the case file moved, name it with --case, or in Python with case=")


def matches_source(case: Case, is_secure: bool = False) -> bool | None:
    """Whether its source and scenario still give these tables. None if the source cannot be read here."""
    if case.source is None:
        return None
    try:
        source = replace(load_case(case.source, **asdict(case.scenario)), horizon=case.horizon)
    except InputError:
        return None
    # The fingerprint lacks what only an outage needs, and so may an earlier release's case.
    if is_secure and (case.circuits, case.windings) != (source.circuits, source.windings):
        return False
    return fingerprint(source) == fingerprint(case) and case.branch_shunts in ((), source.branch_shunts)


def _from_source(
    source: Source, about: Mapping[str, Any], scenario: Scenario, horizon: Horizon | None = None
) -> FoundCase:
    case = replace(load_case(source), horizon=horizon)
    if scenario and not _has_data(case, about):  # it may already hold the edits
        with suppress(InputError):
            case = replace(load_case(source, **asdict(scenario)), horizon=horizon)
    if not _has_data(case, about):
        return FoundCase(case, "source", False)
    return FoundCase(replace(case, name=about["name"], scenario=scenario), "source", True)


def _has_data(case: Case, about: Mapping[str, Any]) -> bool:
    return fingerprint(case) == about["fingerprint"] and _has_counts(case, about)


def _has_counts(case: Case, about: Mapping[str, Any]) -> bool:
    counts = [len(table) for table in (case.bus, case.gen, case.branch)]
    return counts == [about[key] for key in ("buses", "generators", "branches")]


def _read_case(path: Path) -> Case:
    arrays = read_arrays(path)
    with reading(path):
        about = json.loads(arrays.pop("about").item())
        about |= {"notes": tuple(about["notes"]), "scenario": Scenario(**about["scenario"])}
        about["storage"] = {name: Battery(*values) for name, values in about.get("storage", {}).items()}
        if "horizon" in about:
            about["horizon"] = Horizon(rows=arrays.pop("periods"), **about["horizon"])
        return load_case(Case(**about, **arrays))
