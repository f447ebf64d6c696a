"""A table in HTML, Markdown, LaTeX and CSV. Whatever a cell holds stays text in each."""

import html
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from noa_opf.reports.storage.disk import write_csv
from noa_opf.reports.text.screen import printable

_IN_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"}
)


def in_markdown(text: str) -> str:
    """Entities serve in every dialect, where a backslash does not. An underscore within a word is safe."""
    return re.sub(r"[\\`*\[\]<>&|$~]|(?<![^\W_])_|_(?![^\W_])", lambda found: f"&#{ord(found[0])};", text)


class Table(NamedTuple):
    title: str
    legend: str
    frame: pd.DataFrame
    columns: Mapping[str, tuple[str, str]]  # by key, the heading and the format. Text has none

    def cells(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        """The headings, then the rows."""
        headings, forms = zip(*self.columns.values(), strict=True)
        rows = [headings, *(map(_text, row, forms) for row in self._values())]
        return [[escape(printable(cell)) for cell in row] for row in rows]

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.cells(), strict=True)]
        forms = [f"{side}{width}" for side, width in zip(self._sides("<", ">"), widths, strict=True)]
        return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in self.cells())

    def as_html(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            sides = self._sides("", " class=number")
            return "".join(f"<{tag}{side}>{cell}</{tag}>" for side, cell in zip(sides, row, strict=True))

        head, *rows = self.cells(html.escape)
        body = "\n".join(f"<tr>{line('td', row)}</tr>" for row in rows)
        return f"<table>\n<thead><tr>{line('th', head)}</tr></thead>\n<tbody>\n{body}\n</tbody></table>"

    def as_markdown(self) -> str:
        head, *rows = self.cells(in_markdown)
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, self._sides("---", "--:"), *rows))

    def as_latex(self) -> str:
        """A `tabular`, for the package booktabs."""
        head, *rows = (" & ".join(row) + r" \\" for row in self.cells(lambda text: text.translate(_IN_LATEX)))
        begin = rf"\begin{{tabular}}{{{''.join(self._sides('l', 'r'))}}}"
        return "\n".join([begin, r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])

    def write_csv(self, path: Path) -> None:
        """With the columns' keys, and the numbers in full."""
        write_csv(path, list(self.columns), self._values())

    def _values(self) -> list[list[Any]]:
        shown = self.frame[list(self.columns)].astype(object)
        return list(shown.where(shown.notna(), None).to_numpy().tolist())

    def _sides(self, left: str, right: str) -> list[str]:
        return [right if form else left for _, form in self.columns.values()]


def _text(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ("-" if form else "") if value is None else format(value, form)
