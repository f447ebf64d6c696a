"""The stages of dvc.yaml: the paper's Section 3."""

from pathlib import Path

from experiments.records import Row, read_rows

REFERENCE = Path("experiments/reference")
RESULTS = Path("results/section3")
PRINTED = RESULTS / "printed"
BY_HAND = RESULTS / "by_hand"
SWEEP = RESULTS / "sweep"
CASES = RESULTS / "cases"  # mu=auto
TIGHTENED = RESULTS / "tightened"
PROOFS = RESULTS / "proofs"
RIVALS = {  # the settings of each, by the name of its folder
    "lines": ("method=paper", "method.penalty=lines"),
    "penalised": ("method=penalised",),
    "soc": ("method=soc",),
    "local": ("method=local",),
}


def paper_rows(file: str, case: str) -> list[Row]:
    """What the paper says of a case, from a file in experiments/reference."""
    return [row for row in read_rows(REFERENCE / file) if row["case"] == case.removeprefix("polish")]
