"""A run's bags as files, and how many there are of each size: the count behind the metrics and the plots."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from noa_opf.errors import InputError
from noa_opf.record.answer import Bags, Iteration
from noa_opf.reports.storage.disk import number_in, read_csv, reading, spaced, write_csv
from noa_opf.reports.storage.history import is_search

BAG_KINDS = {"all": "all bags", "bad_start": "bad after the relaxation", "bad_end": "bad at the end"}
EIGENVALUES = ("second_eigenvalue_start", "second_eigenvalue_end")


def count_bag_sizes(bags: Bags, history: Sequence[Iteration]) -> dict[str, Counter[int]]:
    """How many bags have each size: of `all`, and of the bad ones after the first and the last SDP."""
    counts = {"all": Counter(map(len, bags.buses))}
    if measured := [row for row in history if row.bad_bags is not None]:
        counts["bad_start"] = Counter(measured[0].bad_bag_sizes)
    if measured and not is_search(history):
        counts["bad_end"] = Counter(measured[-1].bad_bag_sizes)
    return counts


def write_bags(folder: Path, bags: Bags, history: Sequence[Iteration]) -> None:
    start, end = (
        [None] * len(bags.buses) if values is None else values.tolist()
        for values in (bags.second_eigenvalue_start, bags.second_eigenvalue_end)
    )
    rows = zip(map(len, bags.buses), map(spaced, bags.buses), start, end, strict=True)
    write_csv(folder / "bags.csv", ("size", "buses", *EIGENVALUES), rows)
    counts = count_bag_sizes(bags, history)
    by_size = ([size, *(count[size] for count in counts.values())] for size in sorted(counts["all"]))
    write_csv(folder / "bag_sizes.csv", ["size", *counts], by_size)


def read_bags(folder: Path, figures: Mapping[str, int]) -> Bags | None:
    """The bags of bags.csv, or None without it. `figures` is `bags` of result.json."""
    if not (path := folder / "bags.csv").exists():
        return None
    with reading(path):
        rows = read_csv(path)
        if len(rows) != figures["count"]:
            raise InputError(f"{path} must have a row for each of the {figures['count']} bags")
        start, end = (
            np.array([number_in(row[key]) for row in rows], dtype=float) if rows[0][key] else None
            for key in EIGENVALUES
        )
        buses = [np.array(row["buses"].split(), dtype=np.int64) for row in rows]
        return Bags(buses, figures["complex_variables"], start, end)


def read_bag_sizes(folder: Path) -> dict[str, Counter[int]]:
    path = folder / "bag_sizes.csv"
    with reading(path):
        rows = read_csv(path) if path.exists() else []
        kinds = [kind for kind in BAG_KINDS if rows and kind in rows[0]]
        return {kind: Counter({int(row["size"]): int(row[kind]) for row in rows}) for kind in kinds}
