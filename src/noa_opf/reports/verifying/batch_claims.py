"""Each claim of a stored batch, rechecked sample by sample as those of a run are."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.ac_check.verdict import FEASIBLE, contradicts
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.loads import with_loads
from noa_opf.methods.answer import Answer
from noa_opf.reports.storage.batch_folder import HEADER, StoredBatch
from noa_opf.reports.storage.batch_samples import point_of, read_certificate, summarise_samples, tables_of
from noa_opf.reports.storage.disk import reading
from noa_opf.reports.storage.reading import FIGURES, read_answer
from noa_opf.reports.storage.stored_case import find_case
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying import claims
from noa_opf.reports.verifying.finding import ROUNDING, Finding, is_close
from noa_opf.reports.verifying.solved_files import Line

UNCHECKED = "unchecked"  # the label of the line that says that there are no certificates
Columns = Mapping[str, Any]  # one sample's rows of a table
_SAME_LOAD = 1e-12  # as a share


def verify_batch(folder: Path, source: str | None = None) -> list[Line]:
    """A line for each kind of claim, with the first sample that fails it. Damage raises InputError."""
    batch = StoredBatch(folder)
    with reading(folder / HEADER):
        found = find_case(folder, batch.header, source or batch.case)
    if not found.matches:
        return [Line("case", f"{source} does not hold the case that {HEADER} describes", False)]
    found = found if source else found._replace(case=batch.case, origin="case.npz")
    statement = claims.statement(found, batch.settings)
    lines = [Line.of(one) for one in statement]
    with reading(folder / "samples.parquet"):
        samples = batch.read_table("samples")
        numbers, summary = samples["sample"].to_numpy(), summarise_samples(samples, batch.count)
    with reading(folder / HEADER):
        if fault := _fault_in_numbers(numbers, batch) or _fault_in_header(batch, summary):
            return [*lines, Line("samples", fault, False)]
    lines.append(Line("samples", f"{batch.count:,}, each once, as {HEADER} counts them", True))
    lines += _tallied(_findings(batch), {"optimal": f", to within gap_tol={batch.settings.gap_tol:g}"})
    has_bounds = samples["lower_bound"].notna().any()
    if not batch.has_certificates and (has_bounds or summary["infeasible"]):
        lines = [line for line in lines if not (line.holds and line.label in ("gap", "optimal"))]
        text = (
            "the bounds are unchecked, as is any infeasibility: batch.certificates=false left the proofs out"
        )
        lines.append(Line(UNCHECKED, text))
    if summary["unsolved"] == batch.count and not has_bounds:
        lines.append(Line("result", "every sample ended unsolved, with neither a point nor a bound", False))
    elif summary["unsolved"]:
        lines.append(Line("unsolved", f"{counted(summary['unsolved'], 'sample')} with no point to check"))
    return lines


def _fault_in_numbers(numbers: Any, batch: StoredBatch) -> str | None:
    listed, counts = np.unique(numbers, return_counts=True)
    if len(doubled := listed[counts > 1]):
        return f"sample {doubled[0]} is there {counts[counts > 1][0]} times"
    if len(foreign := np.setdiff1d(listed, np.arange(batch.count))):
        return f"sample {foreign[0]} is not one of the batch's {batch.count:,}"
    if len(missing := np.setdiff1d(np.arange(batch.count), listed)):
        advice = "; the batch is unfinished, so resume it" * (batch.summary is None)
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


def _tallied(findings: Iterator[tuple[int, Finding]], terms: Mapping[str, str]) -> Iterator[Line]:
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
            yield Line(claim, f"{first[claim]} ({failures[claim]:,} of {count:,} fail)", False)
        else:
            yield Line(claim, f"in {counted(count, 'sample')}{terms.get(claim, '')}", True)


def _findings(batch: StoredBatch) -> Iterator[tuple[int, Finding]]:
    """The tables are read side by side, so that the memory does not grow with them."""
    streams = {name: batch.by_sample(name) for name in batch.tables}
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
    case, formulation = with_loads(batch.case, batch.loads.of(sample)), batch.settings.formulation
    row = {key: column.tolist()[0] for key, column in stored["samples"].items()}
    row |= {key: None for key in FIGURES if row[key] is not None and math.isnan(row[key])}
    claimed = read_answer(row)
    try:
        point = point_of(case, stored) if claimed.status == "solved" else None
    except (KeyError, ValueError):
        yield Finding("tables", False, "it is solved, but its rows are missing or too many")
        return
    wrong = list(_false_columns(stored, tables_of(case, point, formulation), case))
    loads = [column for column in wrong if column.endswith((" pd", " qd"))]
    loads += ["its name"] * (row.get("name") != (batch.loads.names and batch.loads.names[sample]))
    yield Finding("loads", not loads, f"the batch's loads differ from {', '.join(loads)}")
    others = [column for column in wrong if column not in loads]
    yield Finding("tables", not others, f"the case and the point differ from {', '.join(others)}")
    yield from claims.of_point(case, formulation, claimed, point)
    if point is not None and point.shed is not None:
        shed = float(point.shed.sum())
        yield Finding(
            "shed", is_close(shed, row["shed"]), f"claimed {row['shed']} MW, recomputed {shed:.10g}"
        )
    yield from _of_proof(batch, case, claimed, point, stored.get("certificates"))
    yield from claims.of_gap(claimed, batch.settings)


def _false_columns(stored: Mapping[str, Columns], actual: Mapping[str, Any], case: Case) -> Iterator[str]:
    """A price is no claim, as in a run."""
    for name, table in actual.items():
        if len(stored[name]["sample"] if name in stored else ()) != len(table):
            yield f"the rows of {name}.parquet"
            continue
        for column in table.dtype.names if len(table) else ():
            if column.startswith("price"):
                continue
            if table[column].dtype.kind != "f":
                agrees = stored[name][column].tolist() == table[column].tolist()
            else:
                slack = FEASIBLE * (case.base_mva if name == "branches" and column != "loading" else 1)
                rtol, atol = (_SAME_LOAD, 0) if column in ("pd", "qd") else (ROUNDING, slack)
                agrees = np.allclose(stored[name][column], table[column], rtol, atol, equal_nan=True)
            if not agrees:
                yield f"{name}.parquet in {column}"


def _of_proof(
    batch: StoredBatch, case: Case, claimed: Answer, point: OperatingPoint | None, stored: Columns | None
) -> Iterator[Finding]:
    formulation, bound = batch.settings.formulation, claimed.lower_bound
    if bound is None and claimed.status != "infeasible":
        if claimed.status == "bounded":
            yield Finding("lower bound", False, "it is bounded, but has no bound")
        return
    if not batch.has_certificates:
        if bound is not None and point is not None and contradicts(bound, case, point, formulation):
            yield Finding("lower bound", False, f"claimed {bound:.10g}, above the cost of the point")
        return
    try:
        with reading(batch.folder / "certificates.parquet"):
            (content,) = stored["certificate"] if stored else [None]
            certificate = read_certificate(content) if content else None
        if certificate is None:
            raise InputError("it has no certificate")
    except InputError as error:
        yield Finding("infeasibility" if bound is None else "lower bound", False, str(error))
        return
    yield from claims.of_proof(case, formulation, claimed, certificate, point)
