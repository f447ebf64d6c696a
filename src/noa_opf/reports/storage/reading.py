"""Reading a run folder back, in any format that a release has written."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from noa_opf.errors import InputError
from noa_opf.formats.loading import Source
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import CLAIMS, FIGURES, STATUSES, Answer
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.bag_sizes import read_bags
from noa_opf.reports.storage.disk import read_arrays, reading
from noa_opf.reports.storage.folders import OWN_POINT, OWN_PROOF
from noa_opf.reports.storage.history import read_history, read_metrics
from noa_opf.reports.storage.result_json import RunRecord, read_summary
from noa_opf.reports.storage.stored_case import find_case
from noa_opf.reports.storage.stored_outages import STATES, read_outages
from noa_opf.reports.storage.stored_point import read_point, read_prices
from noa_opf.reports.storage.stored_remedies import read_remedies
from noa_opf.reports.storage.stored_schedule import read_schedule

_OF_THE_METHOD = ("noa_violation", "noa_checked_cost", "method_bound")  # the verifier rechecks these too


def read_run(path: Path, case: Source | None = None) -> RunRecord:
    """All that a run's folder holds. `case` is for format 1, which does not hold its own."""
    summary, certificate = read_summary(path), path / "certificate.npz"
    with entries_of(path):
        found = find_case(path, summary, case)
        if not found.matches:
            where = found.case.source if found.origin == "source" else path / found.origin
            raise InputError(f"{where or 'this case'} does not hold the case that result.json describes")
        settings, answer = Settings.from_summary(summary), read_figures(summary)
        answer = replace(
            answer,
            history=read_history(path),
            metrics=read_metrics(path),
            bags=summary["bags"] and read_bags(path, summary["bags"]),
            **(_dispatch(path, found.case, settings) if answer.status == "solved" else {}),
            certificate=read_arrays(certificate) if certificate.exists() else None,
            contingencies=read_outages(path, found.case) if settings.secure else (),
            easings=read_remedies(path, summary),
            **read_own_work(path, answer),
        )
    if answer.point and any(one.status == "secure" and not one.state for one in answer.contingencies):
        raise InputError(f"{path / STATES} lacks the state after an outage that is listed as secure")
    return RunRecord.of(answer, found.case, settings)


def read_own_work(folder: Path, answer: Answer) -> dict[str, Any]:
    """The method's own point and the proof of its own bound, where the figures say that they exist."""
    own: dict[str, Any] = {}
    if answer.noa_feasible is not None:
        with reading(folder / OWN_POINT):
            own["noa_point"] = OperatingPoint(**read_arrays(folder / OWN_POINT))
    if answer.method_bound_certified:
        own["method_certificate"] = read_arrays(folder / OWN_PROOF)
    return own


@contextmanager
def entries_of(folder: Path) -> Iterator[None]:
    """Turn the error from a missing or malformed entry of result.json into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{folder / 'result.json'} has a missing or malformed entry: {error}") from None


def read_answer(summary: Mapping[str, Any]) -> Answer:
    """The plain values of a result.json, checked. A key that the format did not have takes its default."""
    if summary["status"] not in STATUSES:
        raise ValueError("status")
    claimed = {key: summary[key] for key in CLAIMS} | {key: summary.get(key) for key in _OF_THE_METHOD}
    for key, value in claimed.items():
        if value is not None and not (type(value) in (int, float) and math.isfinite(value)):
            raise ValueError(key)
    if not isinstance(summary.get("optimal", False), bool):
        raise ValueError("optimal")
    values = {key: summary.get(key, default) for key, default in Answer("unsolved").summary().items()}
    values.update({key: tuple(values[key]) for key in FIGURES if FIGURES[key].kind is tuple})
    return Answer(**values)


def read_figures(summary: Mapping[str, Any]) -> Answer:
    """As `read_answer`, but with `optimal` worked out for format 1, which did not claim it."""
    answer = read_answer(summary)
    if summary["format_version"] > 1:
        return answer
    return replace(answer, optimal=answer.gap is not None and answer.gap <= Settings().gap_tol)


def _dispatch(folder: Path, case: Case, settings: Settings) -> dict[str, Any]:
    if case.periods:
        return {"schedule": read_schedule(folder, Periods(case, settings.formulation))}
    return {"point": replace(read_point(folder, case), **read_prices(folder, case))}
