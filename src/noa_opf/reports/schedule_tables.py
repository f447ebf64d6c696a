"""A schedule as tables. Each has a column `period`, and none lists the units or buses within a battery."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.schedule import battery_draws, battery_powers, check_schedule
from noa_opf.grid.columns import Bus
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Schedule
from noa_opf.reports.tables import COLUMN_MAKERS, binding_limits

if TYPE_CHECKING:
    from pandas import DataFrame

OWN_TABLES = ("periods", "storage")  # beside those that a single period has


def schedule_tables(periods: Periods, schedule: Schedule) -> dict[str, DataFrame]:
    """By name, those that the case has."""
    import pandas as pd  # it is slow to load

    base, pieces = periods.base, dict[str, list[Any]]()
    counts = {"gen": len(base.gen), "branch": len(base.branch), "bus": len(base.bus)}
    shown = {"generators": counts["gen"], "branches": counts["branch"]}
    for period, point in enumerate(schedule.points):
        case = periods.case(period)
        tables: dict[str, Any] = {
            name: make(case, point, periods.formulation) for name, make in COLUMN_MAKERS.items()
        }
        for name, rows in shown.items():
            tables[name] = {key: column[:rows] for key, column in tables[name].items()}
        tables["generators"]["price_ramp"] = schedule.ramp_prices[period]
        binding = binding_limits(case, point, periods.formulation)
        tables["binding_limits"] = binding[~(binding["row"] > binding["table"].map(counts))]
        tables["storage"] = _storage(periods, schedule, period, Flows(case, point)) if base.storage else None
        for name in (name for name, table in tables.items() if table is not None):
            pieces.setdefault(name, []).append(pd.DataFrame(tables[name]))
    joined = {
        name: pd.concat(parts, keys=range(len(parts)), names=["period"])
        .reset_index("period")
        .reset_index(drop=True)
        for name, parts in pieces.items()
    }
    return joined | {"periods": pd.DataFrame(period_figures(periods, schedule))}


def period_figures(periods: Periods, schedule: Schedule) -> dict[str, Any]:
    """The columns of periods.csv. The mean price is weighted by the loads."""
    checks, own = check_schedule(periods, schedule.points, schedule.energy), len(periods.base.bus)
    loads = np.array([periods.case(period).bus[:own, Bus.PD] for period in range(periods.count)])
    prices = np.array([point.price_p[:own] for point in schedule.points])
    weights = np.where(np.isnan(prices), 0, np.maximum(loads, 0))
    with np.errstate(invalid="ignore"):
        mean = (weights * np.nan_to_num(prices)).sum(axis=1) / weights.sum(axis=1)
    shed = [point.shed.sum() for point in schedule.points if point.shed is not None]
    return {
        "period": np.arange(periods.count),
        **({"name": list(periods.names)} if periods.names else {}),
        "cost": np.array([one.cost for one in checks]),
        "load": loads.sum(axis=1),
        **({"shed": np.array(shed)} if shed else {}),
        "price_min": np.fmin.reduce(prices, axis=1),
        "price_mean": mean,
        "price_max": np.fmax.reduce(prices, axis=1),
    }


def _storage(periods: Periods, schedule: Schedule, period: int, flows: Flows) -> dict[str, Any]:
    (discharge, charge), drawn = battery_powers(periods, flows.point.pg), battery_draws(periods, flows)
    return {
        "row": np.arange(1, len(periods.batteries) + 1),
        "name": list(periods.base.storage),
        "bus": [one.bus for one in periods.batteries],
        "charge": charge + 0.0,
        "discharge": discharge + 0.0,
        "energy": schedule.energy[period],
        "pg": -drawn.real + 0.0,
        "qg": -drawn.imag + 0.0,
        "q_source": flows.point.qg[periods.units[:, 0]],
        "price": schedule.energy_prices[period],
    }
