"""What a study changes in a case: its load level, its ratings and its outages."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from noa_opf.declaration import POSITIVE, Check, check_settings, count_from, setting


def _listed(rows: Any) -> list[Any]:
    if isinstance(rows, np.ndarray):
        rows = rows.tolist()
    if isinstance(rows, Iterable) and not isinstance(rows, str | bytes | Mapping):
        return list(rows)
    return [] if rows is None else [rows]


ROWS = Check(
    "a row of the table, counted from 1, or a list of rows",
    lambda rows: all(map(count_from(1).accepts, _listed(rows))),
)


@dataclass(frozen=True)
class Scenario:
    """Rows may be given as None, one number or several. They are kept as a sorted tuple."""

    load_scale: float = setting("case.load_scale", 1.0, POSITIVE, "A factor on every load's P and Q")
    rating_scale: float = setting("case.rating_scale", 1.0, POSITIVE, "A factor on every branch's ratings")
    branch_out: tuple[int, ...] = setting(
        "case.branch_out", (), ROWS, "A row of the branch table, from 1, or a list, taken out of service"
    )
    generator_out: tuple[int, ...] = setting(
        "case.generator_out", (), ROWS, "A row of the gen table, from 1, or a list, taken out of service"
    )

    def __post_init__(self) -> None:
        outages = ("branch_out", "generator_out")
        for name in outages:
            if isinstance(rows := getattr(self, name), Iterator):  # the check would use it up
                object.__setattr__(self, name, list(rows))
        check_settings(self)
        for name in outages:
            object.__setattr__(self, name, tuple(sorted(set(map(int, _listed(getattr(self, name)))))))
        for name in ("load_scale", "rating_scale"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def __bool__(self) -> bool:
        """Whether it changes anything."""
        return self != Scenario()

    def __str__(self) -> str:
        """The edits as the command line spells them, such as `load_scale=0.9 branch_out=[4,7]`."""
        edits = {name: value for name, value in vars(self).items() if value != getattr(Scenario, name)}
        return " ".join(f"{name}={_spelled(value)}" for name, value in edits.items())

    def then(self, later: "Scenario") -> "Scenario":
        return Scenario(
            self.load_scale * later.load_scale,
            self.rating_scale * later.rating_scale,
            self.branch_out + later.branch_out,
            self.generator_out + later.generator_out,
        )


def _spelled(value: float | tuple[int, ...]) -> str:
    if not isinstance(value, tuple):
        return f"{value:.12g}"
    return str(value[0]) if len(value) == 1 else f"[{','.join(map(str, value))}]"
