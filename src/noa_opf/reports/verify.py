"""The `noa-opf-verify` command: recheck a stored run against its case file, without solving anything."""

import argparse
import csv
import math
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.check.verdict import FEASIBLE, check
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility
from noa_opf.reports.files import read_summary
from noa_opf.reports.screen import complain, show

ROUNDING = 1e-8  # by how much a figure may differ when another machine or release works it out again


@dataclass(frozen=True)
class Finding:
    claim: str
    holds: bool
    detail: str


def main(argv: Sequence[str] | None = None) -> int:
    """0: every claim holds. 1: one does not, or there is none. 2: the run or its case cannot be read."""
    parser = argparse.ArgumentParser(
        prog="noa-opf-verify",
        description="Recheck a run's point, cost, bound and gap, or its infeasibility, without solving.",
    )
    parser.add_argument("folder", type=Path, metavar="RUN_FOLDER", help="the folder that holds result.json")
    parser.add_argument("--case", metavar="SOURCE", help="the case file, if it has moved since the run")
    arguments = parser.parse_args(argv)
    try:
        findings = verify(arguments.folder, arguments.case)
    except InputError as error:
        complain(str(error))
        return 2
    for finding in findings:
        show(f"{'ok' if finding.holds else 'FAILED':<7}{finding.claim:<14}{finding.detail}")
    verified = all(finding.holds for finding in findings)
    show("verified" if verified else "rejected")
    return 0 if verified else 1


def verify(folder: Path, source: str | None = None) -> list[Finding]:
    summary = read_summary(folder)
    try:
        return list(_findings(folder, summary, _load(source, summary["case"]["source"])))
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / 'result.json'} has a missing or malformed entry: {error}") from None


def _load(given: str | None, recorded: str) -> Case:
    try:
        return load_case(given or recorded)
    except InputError as error:
        raise InputError(f"{error}" + ("" if given else "; if the file moved, name it with --case")) from None


def _findings(folder: Path, summary: Mapping[str, Any], case: Case) -> Iterator[Finding]:
    if fingerprint(case) != summary["case"]["fingerprint"]:
        yield Finding("case", False, f"{case.source} does not hold the data that the run solved")
        return
    yield Finding("case", True, f"{case.name} holds the data that the run solved")

    settings, status = summary["settings"], summary["status"]
    formulation = Formulation(
        settings["objective"], settings["flow_limit"], settings["max_voltage_difference"]
    )
    cost, bound, gap = summary["cost"], summary["lower_bound"], summary["gap"]
    if status == "solved":
        yield from _check_point(_read_point(folder, case), case, formulation, summary)
    if status == "infeasible":
        proved = certifies_infeasibility(case, formulation, _read_certificate(folder))
        yield Finding(
            "infeasibility", proved, f"the certificate {'proves' if proved else 'does not prove'} it"
        )
    if bound is not None:
        certified = certified_bound(case, formulation, _read_certificate(folder))
        holds = certified >= bound or _close(certified, bound)
        yield Finding("lower bound", holds, f"claimed {bound:.10g}, certified {certified:.10g}")
    if gap is not None:
        # A cost of zero leaves no relative gap, unless the bound meets it.
        actual = (cost - bound) / abs(cost) if cost else 0.0 if _close(bound, 0.0) else math.inf
        holds = status == "solved" and _close(actual, gap)
        yield Finding("gap", holds, f"claimed {gap:.6g}, recomputed {actual:.6g}")
    if status not in ("solved", "infeasible") and bound is None:
        yield Finding("result", False, f"the run ended {status}, with neither a point nor a bound")


def _check_point(
    point: OperatingPoint, case: Case, formulation: Formulation, summary: Mapping[str, Any]
) -> Iterator[Finding]:
    report = check(case, point, formulation)
    violation, claimed = report.max_violation, summary["max_violation"]
    holds = violation <= FEASIBLE and _close(violation, claimed)
    yield Finding("point", holds, f"largest violation claimed {claimed:.1e} p.u., recomputed {violation:.1e}")
    cost = summary["cost"]
    yield Finding("cost", _close(report.cost, cost), f"claimed {cost:.10g}, recomputed {report.cost:.10g}")


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=ROUNDING, abs_tol=ROUNDING)


def _read_point(folder: Path, case: Case) -> OperatingPoint:
    vm, va = _read_table(folder / "buses.csv", "bus", case.bus[:, 0], ("vm", "va")).T
    pg, qg = _read_table(folder / "generators.csv", "row", _row_numbers(case.gen), ("pg", "qg")).T
    dcline = np.zeros((0, 4))
    if case.dcline is not None and len(case.dcline):
        rows = _row_numbers(case.dcline)
        dcline = _read_table(folder / "dclines.csv", "row", rows, ("pf", "pt", "qf", "qt"))
    no_prices = np.full(len(vm), np.nan)
    return OperatingPoint(vm, va, pg, qg, dcline, no_prices, no_prices)


def _row_numbers(table: Floats) -> Floats:
    return np.arange(1, len(table) + 1, dtype=np.float64)


def _read_table(path: Path, key: str, keys: Floats, columns: Sequence[str]) -> Floats:
    """Those columns, with a row for each of `keys` in turn."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [[float(row[name]) for name in (key, *columns)] for row in csv.DictReader(file)]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(f"{path} needs numbers under {key}, {', '.join(columns)}") from None
    by_key = {row[0]: row[1:] for row in rows}
    if len(by_key) != len(rows) or set(by_key) != set(keys) or not np.isfinite(rows).all():
        raise InputError(f"{path} must have one row of finite numbers for each row of the case's table")
    return np.array([by_key[entry] for entry in keys]).reshape(len(keys), len(columns))


def _read_certificate(folder: Path) -> dict[str, Any]:
    path = folder / "certificate.npz"
    try:
        with path.open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (BadZipFile, EOFError, TypeError, ValueError, zlib.error):
        raise InputError(f"{path} is damaged") from None


if __name__ == "__main__":
    sys.exit(main())
