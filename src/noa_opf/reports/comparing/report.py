"""A comparison's report: one page, with its tables and its figures also as files for a paper."""

import html
from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import pandas as pd

from noa_opf.reports.comparing.formats import Table, in_markdown
from noa_opf.reports.comparing.statistics import NEAR_BEST, SHIFT, charges
from noa_opf.reports.text.screen import counted, printable

PAGE, TEXT = "comparison.html", "comparison.md"
FILES = (
    *(PAGE, TEXT),
    *(f"{name}.{kind}" for name in ("quality", "effort", "setup", "runs") for kind in ("csv", "tex", "md")),
    *(
        f"{name}.{kind}"
        for name in ("profile_seconds", "profile_sdps", "excess", "gaps", "convergence")
        for kind in ("pdf", "svg")
    ),
)
_STYLE = """body {font: 15px/1.5 system-ui, sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em}
p, li {max-width: 55em} div {overflow-x: auto} img {max-width: 100%} figure {margin: 2em 0}
table {border-collapse: collapse} th, td {padding: .2em .6em; text-align: left; vertical-align: top}
thead th {border-bottom: 1px solid; vertical-align: bottom} tbody tr:nth-child(even) {background: #f3f3f3}
.number {text-align: right; font-variant-numeric: tabular-nums} td.number {white-space: nowrap}"""


def tables(methods: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Table]:
    """By the stems of their files."""
    charge, name, share, near, time = charges(runs), {"method": ("Method", "")}, ".0%", "z.3%", ".3f"
    spread = {"quickest_seconds": ("Quickest repeats", time), "slowest_seconds": ("Slowest repeats", time)}
    quality = {
        "feasible": ("Feasible", share),
        "by_restart": ("By restart", "d"),
        "near_best": (f"Within {NEAR_BEST:.1%}", share),
        "median_excess": ("Median excess", near),
        "worst_excess": ("Worst excess", near),
        "solved": ("Solved with polish", share),
        "bounded": ("Has a bound", share),
        "median_gap": ("Median gap", near),
        "worst_gap": ("Worst gap", near),
        "median_certified_gap": ("Median certified gap", near),
    }
    effort = {
        "runs": ("Runs", "d"),
        "seconds": ("Seconds", time),
        **(spread if methods["slowest_seconds"].notna().any() else {}),
        **({"cpu_seconds": ("CPU seconds", time)} if methods["cpu_seconds"].notna().any() else {}),
        "seconds_to_feasible": ("Seconds to feasible", time),
        "sdps": ("SDPs", ".1f"),
        "sdps_to_feasible": ("SDPs to feasible", ".1f"),
        **{key: (key.capitalize(), "d") for key in ("timeouts", "failures", "missing")},
    }
    each = {
        **{key: (key.capitalize(), "") for key in ("problem", "method", "status", "feasible")},
        "violation": ("Violation", ".1e"),
        **{
            key: (key.capitalize(), form)
            for key, form in {"cost": ",.2f", "excess": near, "gap": near}.items()
        },
        "seconds": ("Seconds", time),
        "sdps": ("SDPs", ".0f"),
        "reason": ("Reason", ""),
    }
    return {
        "quality": Table(
            "Points and bounds",
            "Each method is judged by its own point, from before any polish. That is feasible if it passes "
            "the AC check. A restart begins at a polished point. The excess of a feasible point, and the gap "
            "of a bound, are measured from the best checked cost of any run of the problem. The shares are "
            "of all the problems. A certified gap rests on no plug-in.",
            methods,
            name | quality,
        ),
        "effort": Table(
            "Time and SDPs",
            f"These are geometric means over all the problems, shifted by {SHIFT:g} second or SDP. The "
            "seconds leave out a polish that follows the method, and the CPU seconds include it. A run with "
            f"no result counts as {charge['seconds']:.3g} seconds and {charge['sdps']:.0f} SDPs, the most "
            "that any run took or was allowed. In the columns to feasible, so does a run whose own point is "
            "not feasible.",
            methods,
            name | effort,
        ),
        "setup": Table(
            "Machine and settings",
            "Only the settings that differ from the defaults are listed.",
            methods,
            name | {key: (key.capitalize(), "") for key in ("machine", "threads", "settings")},
        ),
        "runs": Table("Each run", "The cost is that of the method's own point, if feasible.", runs, each),
    }


def heading(methods: pd.DataFrame, runs: pd.DataFrame) -> str:
    return f"{counted(len(methods), 'method')} on {counted(runs['problem'].nunique(), 'problem')}"


def write_report(folder: Path, methods: pd.DataFrame, runs: pd.DataFrame, notes: Sequence[str]) -> None:
    from noa_opf.reports.plots.comparison_plots import MOST_METHODS, comparison_figures  # slow to load
    from noa_opf.reports.plots.drawing import save

    drawn = methods["method"]
    if len(drawn) > MOST_METHODS:
        drawn = methods.sort_values(["feasible", "seconds"], ascending=[False, True])["method"][:MOST_METHODS]
        notes = [*notes, f"The figures show the {MOST_METHODS} methods that are most often feasible."]
    title, notes = heading(methods, runs), list(map(printable, notes))
    page = [f"<h1>{title}</h1>", "<ul>", *(f"<li>{html.escape(note)}</li>" for note in notes), "</ul>"]
    text = [f"# {title}", "\n".join(f"- {in_markdown(note)}" for note in notes)]

    def add(stem: str, table: Table) -> None:
        table.write_csv(folder / f"{stem}.csv")
        (folder / f"{stem}.tex").write_text(table.as_latex(), "utf-8")
        (folder / f"{stem}.md").write_text(f"{(markdown := table.as_markdown())}\n", "utf-8")
        page.append(f"<h2>{table.title}</h2>\n<p>{table.legend}</p>\n<div>{table.as_html()}</div>")
        text.extend([f"## {table.title}", table.legend, markdown])

    *summaries, each_run = tables(methods, runs).items()
    for stem, table in summaries:
        add(stem, table)
    for stem, caption, figure in comparison_figures(runs, list(drawn)):
        save(figure, folder / f"{stem}.pdf", "pdf")
        save(figure, picture := BytesIO(), "svg")
        (folder / f"{stem}.svg").write_bytes(picture.getvalue())
        image = f'<img alt="{stem}" src="data:image/svg+xml;base64,{b64encode(picture.getvalue()).decode()}">'
        page.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")
        text.extend([f"![{stem}]({stem}.svg)", caption])
    add(*each_run)
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8">', f"<title>{title}</title>"
    (folder / PAGE).write_text("\n".join([*head, f"<style>{_STYLE}</style>", *page, "</html>\n"]), "utf-8")
    (folder / TEXT).write_text("\n\n".join(filter(None, text)) + "\n", "utf-8")
