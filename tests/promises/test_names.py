"""Whatever a program may rely on stays. names.txt lists it: a release adds lines, and removes none.

`make names` runs this file, which adds the new names, and writes the tables of docs/outputs.md.
"""

import inspect
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from commands import CASES, ROOT, result, rows, run, tracked_runs

import noa_opf
from noa_opf.cli.config.run_settings import all_settings
from noa_opf.record.answer import FIGURES, HISTORY

PROMISED = Path(__file__).with_name("names.txt")
REFERENCE = ROOT / "docs/outputs.md"


def parameters(function):
    """Each with its place, unless it can only be named, and with its default."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if one.kind <= one.POSITIONAL_OR_KEYWORD else ""
        yield f"{one.name}{where}" + ("" if one.default is one.empty else f" = {one.default!r}")


def python_names():
    for name in noa_opf.__all__:
        yield name
        if inspect.isfunction(public := getattr(noa_opf, name)):
            yield from (f"{name}({one})" for one in parameters(public))
            continue
        members = {*dir(public), *getattr(public, "__dataclass_fields__", ())} - set(dir(Exception))
        for member in sorted(one for one in members if not one.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(public, member, None)):
                yield from (f"{name}.{member}({one})" for one in parameters(method))
    for name in ("Case", "Model", "Traits"):  # the classes that users make
        yield from (f"{name}({one})" for one in parameters(getattr(noa_opf, name)))


def dotted_keys(values, prefix=""):
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def stored_names(folder):
    """Those of a sweep with a proof, a secure run and a run with no solution, and of a batch."""
    common = (f"case.source={CASES / 'dc_line.m'}", "solver=native", "plots=false", "case.shed_cost=null")
    run(folder, "case5", *common[1:], "-m", "method=hybrid,global", "hydra.sweep.dir=sweep")
    limits = "case.limits={a:{pg:{1:1},upper:500}}"
    run(folder, *common, "secure.outages=[5]", "case.shed_cost=500", limits, "hydra.run.dir=secure")
    run(folder, *common, "case.rating_scale=0.25", "hydra.run.dir=infeasible")
    run(folder, *common, "batch.samples=1", "hydra.run.dir=batch")
    for job in (folder / name for name in ("sweep/0", "sweep/1", "secure", "infeasible")):
        yield from (f"result.json: {key}" for key in dotted_keys(result(job)) if ".limits." not in key)
    for table in folder.rglob("*.csv"):
        yield from (f"{table.name}: {name} at {i}" for i, name in enumerate(next(iter(rows(table)), ())))
    yield from (f"load_sweep: {column}" for column in noa_opf.load_sweep(folder / "sweep"))
    batch = noa_opf.load_batch(folder / "batch")
    yield from (f"batch.json: summary.{key}" for key in batch.summary)
    for table in ("samples", "buses", "generators", "branches", "dclines"):
        yield from (f"{table}.parquet: {column}" for column in getattr(batch, table))
    for tracked in tracked_runs(folder):
        yield from (f"metric: {name}" for name in tracked.data.metrics)
        yield from (f"parameter: {name}" for name in tracked.data.params)


def names(folder):
    return {*python_names(), *(f"setting: {key}" for key in all_settings()), *stored_names(folder)}


def test_every_promised_name_is_there_and_every_name_is_promised(tmp_path):
    promised, present = set(PROMISED.read_text().splitlines()), names(tmp_path)
    assert sorted(promised - present) == [], "these may never go"
    assert sorted(present - promised) == [], "`make names` adds them"


def with_tables(page):
    """The page, with each table that follows a comment `make names` written from the declarations."""
    for heading, declared in (("Key", FIGURES), ("Column", HISTORY)):
        lines = [f"| {heading} | Meaning |", "|---|---|"]
        lines += [f"| `{name}` | {one.meaning} |" for name, one in declared.items()]
        table = "".join(f"{line}\n" for line in lines)
        page, count = re.subn(rf"(?<=<!-- make names -->\n\n)\| {heading} (.*\|\n)+", table, page)
        assert count == 1
    return page


def test_the_manual_has_each_declared_figure():
    assert REFERENCE.read_text() == with_tables(REFERENCE.read_text()), "`make names` writes them"


if __name__ == "__main__":
    with TemporaryDirectory() as place:
        lines = names(Path(place)) | set(PROMISED.read_text().splitlines())
    REFERENCE.write_text(with_tables(REFERENCE.read_text()))
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(lines)))
