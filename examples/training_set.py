"""A training set of proved optima, read back as arrays. Writes the batch and training_set.npz.

python examples/training_set.py [FOLDER] [SAMPLES]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import noa_opf

CASE = "case14"


def arrays(folder: Path) -> dict[str, np.ndarray]:
    """Inputs and targets, each with a row for every sample that is proved optimal."""
    samples = pd.read_parquet(folder / "samples.parquet").query("optimal")
    found = {"sample": samples["sample"].to_numpy(), "cost": samples["cost"].to_numpy()}
    for name, columns in (("buses", ["pd", "qd", "vm", "va"]), ("generators", ["pg", "qg"])):
        table = pd.read_parquet(folder / f"{name}.parquet", columns=["sample", *columns])
        table = table[table["sample"].isin(samples["sample"])]
        found |= {column: table[column].to_numpy().reshape(len(samples), -1) for column in columns}
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/training")
    random = {"samples": int(sys.argv[2]) if len(sys.argv) > 2 else 1000, "scale": [0.8, 1.2], "noise": 0.1}
    case = noa_opf.load_case(CASE)
    noa_opf.solve_many(case, batch=random, method="global", folder=folder, resume=True, progress=True)
    np.savez(folder / "training_set.npz", **(data := arrays(folder)))
    print(*(f"{name} {values.shape}" for name, values in data.items()), sep="\n")
