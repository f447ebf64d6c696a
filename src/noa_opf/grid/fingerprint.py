"""What tells one case's data from another's."""

import hashlib
import json

import numpy as np

from noa_opf.grid.case import TABLES, Case


def fingerprint(case: Case) -> str:
    """SHA-256 of the case's numbers, whatever file or format they came from."""
    digest = hashlib.sha256()
    for table in (np.array([[case.base_mva]]), *(getattr(case, key) for key in TABLES)):
        cells = np.zeros((0, 0)) if table is None else table
        cells = np.where(np.isnan(cells), np.nan, cells + 0.0)  # one NaN and one zero
        digest.update(np.array(cells.shape, dtype="<i8").tobytes() + cells.astype("<f8").tobytes())
    if case.limits or case.shed_cost is not None:
        digest.update(json.dumps([case.limits, case.shed_cost]).encode())
    if case.infeed and case.shed_cost is not None:  # only then does it bear on the optimum
        digest.update(json.dumps(case.infeed).encode())
    if periods := case.periods:  # only then does a net's stored energy count
        digest.update(json.dumps([periods.labels(), case.storage], sort_keys=True).encode())
        digest.update((periods.rows + 0.0).astype("<f8").tobytes() + repr(case.infeed).encode())
    return digest.hexdigest()
