"""result.json: a run's figures as plain values. Later releases must go on reading every format."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from noa_opf.ac_check.limits import BINDING
from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Bus
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Answer, Bags, own_seconds
from noa_opf.record.settings import Settings
from noa_opf.reports.schedule_tables import schedule_tables
from noa_opf.reports.storage.stored_outages import not_covered, outage_figures
from noa_opf.reports.storage.stored_remedies import remedy_records
from noa_opf.reports.tables import dearest_limits
from noa_opf.reports.text.naming import horizon_figures
from noa_opf.version import package_version

FORMAT_VERSION = 6
SHED_FIGURES = ("shed", "generation_cost")
Summary = Mapping[str, Any]  # what result.json holds


@dataclass(frozen=True, eq=False, repr=False)
class RunRecord(Answer):
    """An answer with its case and its settings: all that a run's files hold."""

    case: Case | None = field(default=None, repr=False, kw_only=True)
    settings: Settings = field(default_factory=Settings, repr=False, kw_only=True)

    @classmethod
    def of(cls, answer: Answer, case: Case, settings: Settings) -> Self:
        """Join a method's answer to the case and the settings that it answers."""
        return cls(**vars(answer), case=case, settings=settings)

    @property
    def shed(self) -> float | None:
        """The load that is shed, in MW, or in a horizon in MWh. None without a `shed_cost` or a solution."""
        return None if (shed := self._shed_by_bus) is None else float(shed.sum())

    @property
    def _shed_by_bus(self) -> Floats | None:
        if self.schedule is None or self.case is None or (horizon := self.case.periods) is None:
            return self.point.shed if self.point else None
        shed = [point.shed for point in self.schedule.points if point.shed is not None]
        return horizon.hours * np.sum(shed, axis=0) if shed else None

    @property
    def tables_by_period(self) -> dict[str, Any]:
        """The tables of a horizon that is `solved`, by name. Any other run has none."""
        if self.schedule is None or self.case is None:
            return {}
        return schedule_tables(Periods(self.case, self.settings.formulation), self.schedule)

    @property
    def generation_cost(self) -> float | None:
        """`cost` without that of the shed load. None where `shed` is."""
        if self.shed is None or self.cost is None or self.case is None:
            return None
        return self.cost - self.shed * (self.case.shed_cost or 0.0)

    @property
    def noa_seconds(self) -> float:
        """The method's own time. The polish counts only if the method is that, or restarted from it."""
        return own_seconds(self, self.settings.method.traits)

    @property
    def outages_not_covered(self) -> int | None:
        """How many of `secure.outages` the cost leaves out. None without those, or with no cost or bound."""
        return not_covered({"status": self.status, "outages": _outages(self)})


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version = int(summary["format_version"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the result of a run") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer noa-opf")
    return summary


def summarise(result: RunRecord) -> dict[str, Any]:
    """What result.json holds."""
    summary: dict[str, Any] = _plain(
        {
            "format_version": FORMAT_VERSION,
            **result.summary(),
            **shed_figures(result),
            "outages": _outages(result),
            "horizon": result.case and horizon_figures(result.case),
            "remedies": remedy_figures(result),
            "dearest_limits": _dearest_limits(result),
            "case": result.case and _case_figures(result.case),
            "bags": result.bags and _bag_figures(result.bags),
            "settings": result.settings.as_mapping(),
            "plugins": result.settings.plugin_records,
            "noa_opf_version": package_version("noa-opf"),
        }
    )
    return summary


def shed_figures(result: RunRecord) -> dict[str, Any]:
    return {key: getattr(result, key) for key in SHED_FIGURES} | {"shed_at": _shed_at(result)}


def _shed_at(result: RunRecord) -> list[dict[str, float]]:
    """The buses that shed more than the solver's trace, the most first."""
    if result.case is None or (shed := result._shed_by_bus) is None:
        return []
    rows = np.argsort(-shed, kind="stable")[: (shed > BINDING * result.case.base_mva).sum()]
    return [{"bus": int(result.case.bus[row, Bus.BUS_I]), "shed": shed[row]} for row in rows]


def remedy_figures(result: RunRecord) -> list[dict[str, Any]] | None:
    if result.case is None or result.easings is None:
        return None
    return remedy_records(result.case, result.settings, result.easings)


def _outages(result: RunRecord) -> dict[str, Any] | None:
    return (
        outage_figures(result.case, result.contingencies) if result.case and result.settings.secure else None
    )


def _dearest_limits(result: RunRecord) -> list[Any]:
    if result.case is None or result.point is None:
        return []
    return dearest_limits(result.case, result.point, result.settings.formulation)


def _case_figures(case: Case) -> dict[str, Any]:
    return {
        "name": case.name,
        "source": case.source,
        "scenario": asdict(case.scenario),
        "limit_names": list(case.limits),
        "fingerprint": fingerprint(case),
        "buses": len(case.bus),
        "generators": len(case.gen),
        "branches": len(case.branch),
    }


def _bag_figures(bags: Bags) -> dict[str, int]:
    order = len(np.unique(np.concatenate(bags.buses)))
    return {
        "count": len(bags.buses),
        "largest": max(map(len, bags.buses)),
        "complex_variables": bags.complex_variables,
        "complex_variables_dense": order * (order + 1) // 2,
    }


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy scalars, and null for an infinity or a NaN."""
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):  # a plug-in is more than its name
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
