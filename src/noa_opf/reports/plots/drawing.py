"""What all figures share."""

import warnings
from pathlib import Path
from typing import BinaryIO

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from noa_opf.reports.text.screen import printable

ROUNDING = 1e-16  # where an eigenvalue of zero is drawn on a logarithmic axis
LEAST_GAP = 1e-8  # and a gap


def literal(text: str, longest: int = 200) -> str:
    """A user's text, escaped so that Matplotlib neither reads it as mathematics nor hides it."""
    text = printable(text)
    if len(text) > longest:
        text = f"{text[: longest - 1]}…"
    # Escaping, unlike parse_math=False, also holds while Matplotlib measures the text to wrap it.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def whole_ticks(axis: Axis, most: int = 10) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def logarithmic(axes: Axes, form: str) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(StrMethodFormatter(form))  # spares loading the math fonts
    axes.yaxis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path | BinaryIO, kind: str = "png") -> None:
    # Publishers refuse Type 3 fonts. With no date and no random names, one figure always gives one file.
    undated = {"pdf": "CreationDate", "svg": "Date"}
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.hashsalt": kind}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a case's name may be in any script
        figure.savefig(
            path, format=kind, dpi=100, metadata={undated[kind]: None} if kind in undated else None
        )
