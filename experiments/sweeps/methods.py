"""Compare the methods on PGLib: python -m experiments.sweeps.methods [SETTING...]"""

import shutil
import sys
from contextlib import chdir
from pathlib import Path

import noa_opf
from experiments.markdown import render
from experiments.sweeps import run
from experiments.sweeps.pglib import baseline

FOLDER, PLUGINS = Path("results/methods"), Path("examples/plugins")
BUILT_IN = ("paper", "hybrid", "penalised", "global", "local", "relaxation", "soc")
PUBLISHED = ("literature.LogDet", "literature.Laplacian", "literature.QC")
MOST_BUSES, SECONDS = 300, 15


def main(*settings: str) -> int:
    published = baseline()
    cases = sorted(published, key=lambda name: -int(published[name][0]))
    cases = [name for name in cases if int(published[name][0]) <= MOST_BUSES]
    words = [
        f"case={','.join(cases)}",
        f"method={','.join([*BUILT_IN, *PUBLISHED])}",
        f"time_limit={SECONDS}",
    ]
    runs = (run.SWEEPS / "methods").absolute()
    with chdir(PLUGINS):
        code = run.sweep(runs, "launcher=joblib", "plots=false", "tracking.enabled=false", *words, *settings)
    if code > 1:
        return code
    shutil.rmtree(FOLDER, ignore_errors=True)
    comparison = noa_opf.compare(runs)
    comparison.save(FOLDER)
    own = comparison.runs.query(f"method != '{PUBLISHED[-1]}' or method_bound.notna()")  # else it has SOC's
    gaps = own.pivot(index="problem", columns="method", values="gap")
    rows = [
        {"case": name, "qc": gaps.at[name, PUBLISHED[-1]], "soc": gaps.at[name, "soc"]}
        | {"published_qc": float(published[name][4]) / 100, "published_soc": float(published[name][5]) / 100}
        for name in reversed(cases)
        if name in gaps.index
    ]
    render("sweeps/methods.md.jinja", FOLDER / "README.md", rows=rows, buses=MOST_BUSES, seconds=SECONDS)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
