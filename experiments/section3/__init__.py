"""The stages of dvc.yaml: the paper's Section 3."""

from pathlib import Path

RESULTS = Path("results/section3")
CASES = RESULTS / "cases"
TIGHTENED = RESULTS / "tightened"
PROOFS = RESULTS / "proofs"
