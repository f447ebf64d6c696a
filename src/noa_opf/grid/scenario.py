"""What a study changes in a case: its loads, ratings and outages, own limits, shedding and batteries."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from noa_opf.declaration import FLAG, NOT_NEGATIVE, POSITIVE, Check, check_settings, count_from, setting
from noa_opf.grid import batteries
from noa_opf.grid.own_limits import EXAMPLE, OwnLimit, checked_limits, spelled


def listed(rows: Any) -> list[Any]:
    if isinstance(rows, np.ndarray):
        rows = rows.tolist()
    if isinstance(rows, Iterable) and not isinstance(rows, str | bytes | Mapping):
        return list(rows)
    return [] if rows is None else [rows]


ROWS = Check(
    "a row of the table, counted from 1, or a list of rows",
    lambda rows: all(map(count_from(1).accepts, listed(rows))),
)
LIMITS = Check(f"limits by name, as in {EXAMPLE}", lambda limits: isinstance(limits, Mapping)).or_null()
STORAGE = Check(f"batteries by name, as in {batteries.EXAMPLE}", LIMITS.accepts)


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
    limits: Mapping[str, OwnLimit] | None = setting(
        "case.limits", None, LIMITS, "Your own, as {co2:{pg:{1:0.4,2:0.9},upper:200}}; also qg, flow, lower"
    )
    interface_limits: bool = setting("case.interface_limits", False, FLAG, "Apply the file's mpc.if")
    shed_cost: float | None = setting(
        "case.shed_cost", None, NOT_NEGATIVE.or_null(), "$/MWh at which any load may be shed"
    )
    storage: Mapping[str, Mapping[str, float]] | None = setting(
        "case.storage", None, STORAGE, f"Batteries, as {batteries.EXAMPLE}; also efficiency, initial, final"
    )

    def __post_init__(self) -> None:
        outages = ("branch_out", "generator_out")
        for name in outages:
            if isinstance(rows := getattr(self, name), Iterator):  # the check would use it up
                object.__setattr__(self, name, list(rows))
        check_settings(self)
        for name in outages:
            object.__setattr__(self, name, tuple(sorted(set(map(int, listed(getattr(self, name)))))))
        for name in ("load_scale", "rating_scale", "shed_cost"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "limits", checked_limits(self.limits or {}) or None)
        object.__setattr__(self, "storage", batteries.checked_storage(self.storage or {}) or None)

    def __hash__(self) -> int:
        return hash((self.load_scale, self.rating_scale, self.branch_out, self.generator_out, self.shed_cost))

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
            {**(self.limits or {}), **(later.limits or {})},
            self.interface_limits or later.interface_limits,
            self.shed_cost if later.shed_cost is None else later.shed_cost,
            {**(self.storage or {}), **(later.storage or {})},
        )


def _spelled(value: float | tuple[int, ...] | dict[str, OwnLimit]) -> str:
    if isinstance(value, dict | bool):
        return spelled(value) if isinstance(value, dict) else str(value).lower()
    if not isinstance(value, tuple):
        return f"{value:.12g}"
    return str(value[0]) if len(value) == 1 else f"[{','.join(map(str, value))}]"
