"""Each claim of a stored batch, rechecked sample by sample as those of a run are."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.grid.case import Case
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.batch_samples import (
    PRICE_TABLES,
    outage_cells,
    point_of,
    read_certificate,
    summarise_samples,
    tables_of,
)
from noa_opf.reports.storage.disk import DAMAGE, reading
from noa_opf.reports.storage.folders import HEADER
from noa_opf.reports.storage.reading import read_answer
from noa_opf.reports.storage.result_json import RunRecord
from noa_opf.reports.storage.stored_case import find_case
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying import claims
from noa_opf.reports.verifying.columns import mismatched_columns
from noa_opf.reports.verifying.finding import Finding, is_close

UNCHECKED = "unchecked"  # the code of the finding that there are no certificates
Columns = Mapping[str, Any]  # one sample's rows of a table


def verify_batch(folder: Path, source: str | None = None) -> list[Finding]:
    """A line for each kind of claim, with the first sample that fails it. Damage raises InputError."""
    batch = StoredBatch(folder)
    with reading(folder / HEADER):
        found = find_case(folder, batch.header, source or batch.case)
    if not found.matches:
        return [Finding("case", False, f"{source} does not hold the case that {HEADER} describes")]
    found = found if source else found._replace(case=batch.case, origin="case.npz")
    lines = list(claims.statement(found, batch.settings))
    with reading(folder / "samples.parquet"):
        samples = batch.read_table("samples")
        numbers, summary = samples["sample"].to_numpy(), summarise_samples(samples, batch.count)
    with reading(folder / HEADER):
        if fault := _fault_in_numbers(numbers, batch) or _fault_in_header(batch, summary):
            return [*lines, Finding("samples", False, fault)]
    lines.append(Finding("samples", True, f"{batch.count:,}, each once, as {HEADER} counts them"))
    lines += _tallied(_findings(batch), {"optimal": f", to within gap_tol={batch.settings.gap_tol:g}"})
    has_bounds = samples["lower_bound"].notna().any()
    if not batch.has_certificates and (has_bounds or summary["infeasible"]):
        lines = [line for line in lines if not (line.holds and line.claim in ("gap", "optimal"))]
        text = (
            "the bounds are unchecked, as is any infeasibility: batch.certificates=false left the proofs out"
        )
        lines.append(Finding(UNCHECKED, None, text))
    if summary["unsolved"] == batch.count and not has_bounds:
        lines.append(
            Finding("result", False, "every sample ended unsolved, with neither a point nor a bound")
        )
    elif summary["unsolved"]:
        lines.append(
            Finding("unsolved", None, f"{counted(summary['unsolved'], 'sample')} with no point to check")
        )
    return lines


def _fault_in_numbers(numbers: Any, batch: StoredBatch) -> str | None:
    listed, counts = np.unique(numbers, return_counts=True)
    if len(doubled := listed[counts > 1]):
        return f"sample {doubled[0]} is there {counts[counts > 1][0]} times"
    if len(foreign := np.setdiff1d(listed, np.arange(batch.count))):
        return f"sample {foreign[0]} is not one of the batch's {batch.count:,}"
    if len(missing := np.setdiff1d(np.arange(batch.count), listed)):
        advice = "; the batch is unfinished, so resume it" if batch.summary is None else ""
        return f"{len(missing):,} of {batch.count:,} are missing, from sample {missing[0]}{advice}"
    return None if (numbers == listed).all() else "they are out of order"


def _fault_in_header(batch: StoredBatch, actual: Mapping[str, Any]) -> str | None:
    if batch.loads.record != batch.header["loads"]:
        return f"the stored loads are not those that {HEADER} describes"
    wrong = [
        key
        for key, stated in (batch.summary or {}).items()
        if key in actual and not (stated is None if actual[key] is None else is_close(actual[key], stated))
    ]
    return f"the summary in {HEADER} differs from samples.parquet in {', '.join(wrong)}" if wrong else None


def _tallied(findings: Iterator[tuple[int, Finding]], terms: Mapping[str, str]) -> Iterator[Finding]:
    """A line for each claim. One that holds ends with its `terms`, if it has any."""
    counts, failures = Counter[str](), Counter[str]()
    first: dict[str, str] = {}
    for sample, finding in findings:
        counts[finding.claim] += 1
        if not finding.holds:
            failures[finding.claim] += 1
            first.setdefault(finding.claim, f"sample {sample}: {finding.detail}")
    for claim, count in counts.items():
        if claim in first:
            yield Finding(claim, False, f"{first[claim]} ({failures[claim]:,} of {count:,} fail)")
        else:
            yield Finding(claim, True, f"in {counted(count, 'sample')}{terms.get(claim, '')}")


def _findings(batch: StoredBatch) -> Iterator[tuple[int, Finding]]:
    """The tables are read side by side, so that the memory does not grow with them."""
    streams = {name: batch.by_sample(name) for name in batch.tables if name not in PRICE_TABLES}
    ahead = {name: next(stream, None) for name, stream in streams.items()}
    for sample in range(batch.count):
        stored = {}
        for name, entry in ahead.items():
            if entry and entry[0] == sample:
                stored[name], ahead[name] = entry[1], next(streams[name], None)
        with reading(batch.folder):
            findings = list(_of_sample(batch, sample, stored))
        yield from ((sample, finding) for finding in findings)
    for name, entry in ahead.items():
        if entry:
            yield entry[0], Finding("tables", False, f"{name}.parquet has it twice, or out of place")


def _of_sample(batch: StoredBatch, sample: int, stored: Mapping[str, Columns]) -> Iterator[Finding]:
    change = batch.loads.of(sample)
    case, formulation = change.applied(batch.case), batch.settings.formulation
    row = {key: column.tolist()[0] for key, column in stored["samples"].items()}
    row |= {key: None for key, value in row.items() if isinstance(value, float) and math.isnan(value)}
    claimed = read_answer(row)
    try:
        point = point_of(case, stored) if claimed.status == "solved" else None
    except (KeyError, ValueError):
        yield Finding("tables", False, "it is solved, but its rows are missing or too many")
        return
    wrong = list(_mismatches(stored, tables_of(case, point, formulation, change), case))
    loads = [column for column in wrong if column.endswith((" pd", " qd", " pmin", " pmax", " cost_factor"))]
    if row.get("name") != (batch.loads.names and batch.loads.names[sample]):
        loads.append("its name")
    loads += [column for column, cell in outage_cells(change).items() if (row.get(column) or "") != cell]
    yield Finding("loads", not loads, f"the batch's loads differ from {', '.join(loads)}")
    others = [column for column in wrong if column not in loads]
    yield Finding("tables", not others, f"the case and the point differ from {', '.join(others)}")
    if claimed.status == "bounded" and claimed.lower_bound is None:
        yield Finding("lower bound", False, "it is bounded, but has no bound")
    certificate = _certificate(stored) if batch.has_certificates and claims.needs_proof(claimed) else None
    claimed = replace(claimed, point=point, certificate=certificate)
    yield from claims.of_record(RunRecord.of(claimed, case, batch.settings), row)


def _mismatches(stored: Mapping[str, Columns], actual: Mapping[str, Any], case: Case) -> Iterator[str]:
    for name, table in actual.items():
        if len(stored[name]["sample"] if name in stored else ()) != len(table):
            yield f"the rows of {name}.parquet"
        elif len(table):
            wrong = mismatched_columns(
                stored[name], {key: table[key] for key in table.dtype.names}, case.base_mva
            )
            yield from (f"{name}.parquet in {column}" for column in wrong)


def _certificate(stored: Mapping[str, Columns]) -> dict[str, Any]:
    """Empty if it is missing or damaged, which fails that sample alone."""
    with suppress(*DAMAGE):
        (content,) = stored["certificates"]["certificate"]
        return read_certificate(content)
    return {}
