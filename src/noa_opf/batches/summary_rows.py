"""The rows of a table of loads that sum the others up, as a total or an average does, and are no samples."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats

_WORDS = {  # by NumPy's function, as spreadsheets name it in the most common languages
    "sum": "total|totals|subtotal|sum|summe|gesamt|gesamtergebnis|somme|suma|soma|somma|summa|totale|totaal"
    "|razem|toplam|итог|итого|всего|сумма|合計|合计|総計|总计|합계",
    "mean": "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|media|média|среднее|平均|평균",
    "min": "min|minimum",
    "max": "max|maximum",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split("|")}
_LETTERS = re.compile(r"[^\W\d_]+")
_PLAIN_TOTAL = re.compile(r"\W*(grand|sub)?\W*totals?\W*", re.IGNORECASE)
_ROUNDED, _EXACT = 0.05, 0.002  # shares by which a summary may be off
_FEW_ROWS = 5  # one of so few may be the sum of the others by chance, as in 1, 2, 3


class SummaryRow(NamedTuple):
    sample: int
    is_sure: bool


def find_summary_row(table: Floats, names: Sequence[str]) -> SummaryRow | None:
    """A row's name decides first. Only where it has none do its numbers suffice."""
    if (sample := _by_name(table, names)) is not None:
        return SummaryRow(sample, True)
    if len(table) > _FEW_ROWS:
        for sample, others in ((len(table) - 1, table[:-1]), (0, table[1:])):
            row, total = table[sample], others.sum(axis=0)
            # One that only repeats another row is a second pulse among zeros.
            if _agree(row, total, _ROUNDED) and abs(row).max() > max(others.max(), -others.min()):
                return SummaryRow(sample, not (names and names[sample]) and _agree(row, total, _EXACT))
    return None


def _by_name(table: Floats, names: Sequence[str]) -> int | None:
    """A sample may be called `average` or `Sum` too, so the numbers must bear out all but a plain `Total`."""
    kinds = {sample: kind for sample, name in enumerate(names) if (kind := _kind(name))}
    is_sample = np.ones(len(table), bool)
    is_sample[list(kinds)] = False
    samples, start = np.flatnonzero(is_sample), 0

    @cache
    def of_samples(kind: str) -> Any:
        initial = {"min": {"initial": np.inf}, "max": {"initial": -np.inf}}.get(kind, {})
        return getattr(table, kind)(axis=0, where=is_sample[:, None], **initial)

    for sample, kind in kinds.items():
        row, above, start = table[sample], table[start:sample], sample + 1
        if len(table) > 1 and _PLAIN_TOTAL.fullmatch(names[sample]):
            return sample
        if kind == "sum" and len(above) > 1 and _agree(row, above.sum(axis=0), _ROUNDED):
            return sample
        is_apart = len(samples) > 1 and not samples[0] < sample < samples[-1]
        if is_apart and _agree(row, of_samples(kind), _EXACT if kind in ("min", "max") else _ROUNDED):
            return sample
    return None


def _kind(name: str) -> str | None:
    return next(filter(None, map(_KIND_OF.get, _LETTERS.findall(name.lower()))), None)


def _agree(row: Floats, expected: Floats, share: float) -> bool:
    return bool(abs(row - expected).sum() < share * abs(expected).sum())
