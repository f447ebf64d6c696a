"""Tables as lists of plain rows, in which a value that does not apply is None."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]


def read_rows(path: Path) -> list[Row]:
    import pandas as pd  # late, to keep it out of the processes whose memory is measured

    rows: list[Row] = pd.read_csv(path).convert_dtypes().to_dict("records")
    return rows


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def excess(value: float | None, reference: float | None) -> float | None:
    """By what fraction of the reference the value lies above it."""
    return None if value is None or not reference else (value - reference) / abs(reference)


def gap(cost: float | None, bound: float | None) -> float | None:
    """By what fraction of the cost the bound lies below it."""
    below = excess(bound, cost)
    return None if below is None else -below


def rounding_of_five_digits(published: float) -> float:
    """How far the true value may lie from one that is printed with five significant digits."""
    return 0.5 * 10.0 ** (math.floor(math.log10(abs(published))) - 4)


def notes(result: Row) -> str:
    """What a run told its user, but for the notice that it compiled the solver."""
    return " ".join(note for note in result.get("notes", ()) if not note.startswith("Compiling"))


def fallbacks(history: Sequence[Row], solver: str) -> int:
    """How many SDPs of a run the native solver handed on to another."""
    return sum(row["solver"] != solver for row in history) if solver == "native" else 0
