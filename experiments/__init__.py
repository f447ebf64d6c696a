"""The scripts behind the DVC pipelines, and the benchmarks.

Start each from the root of the checkout, as `python -m experiments.NAME`. They share records.py for CSV
files, markdown.py for reports, and stored_runs.py for what a run's folder holds.
"""

import os
import sys
from pathlib import Path

# `dvc exp run --temp` works in a copy of the checkout. Its stages, and the processes that they start, must
# run that copy's code and not the installed one.
_SOURCE = str(Path(__file__).resolve().parents[1] / "src")
sys.path.insert(0, _SOURCE)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_SOURCE, os.environ.get("PYTHONPATH")]))
