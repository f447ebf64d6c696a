"""The schedule of a horizon's folder: its CSV tables, and its prices in full."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.copies import STATE
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Schedule
from noa_opf.reports.storage.disk import number_in, read_arrays, read_csv, reading, write_arrays
from noa_opf.reports.storage.stored_point import SHADOW_PRICES, columns_of, point_in


def store_prices(folder: Path, schedule: Schedule) -> None:
    """Each array has a row for each period."""
    keys = [
        key
        for key, one in vars(schedule.points[0]).items()
        if one is not None and key not in (*STATE, "shed")
    ]
    arrays = {key: [getattr(point, key) for point in schedule.points] for key in keys}
    write_arrays(
        folder / SHADOW_PRICES,
        arrays | {"energy_prices": schedule.energy_prices, "ramp_prices": schedule.ramp_prices},
    )


def read_schedule(folder: Path, periods: Periods) -> Schedule:
    """The state comes from the CSV files, so what is verified is what a user reads."""

    @cache
    def by_period(name: str) -> list[list[dict[str, str]]]:
        rows: dict[float | None, list[dict[str, str]]] = {}
        with reading(path := folder / f"{name}.csv"):
            for row in read_csv(path):
                rows.setdefault(number_in(row["period"]), []).append(row)
        if wrong := rows.keys() ^ set(range(periods.count)):
            period = min(wrong, key=lambda period: period or 0)
            raise MissingPeriod(f"{path} {'has a' if period in rows else 'lacks'} period {period or 0:g}")
        return [rows[period] for period in range(periods.count)]

    def read(period: int, name: str, keys: Floats, columns: Sequence[str]) -> Floats:
        own = keys[: len(periods.base.gen)] if name == "generators" else keys
        values = columns_of(by_period(name)[period], folder / f"{name}.csv", own, columns)
        return np.pad(values, ((0, len(keys) - len(own)), (0, 0)))

    prices, case, count = read_arrays(folder / SHADOW_PRICES), periods.case(0), len(periods.batteries)
    points, energy, (first, second) = [], np.zeros((periods.count, count)), periods.units.T
    with reading(folder / SHADOW_PRICES):
        energy_prices = prices.pop("energy_prices").reshape(energy.shape)
        ramp_prices = prices.pop("ramp_prices").reshape(periods.moves.shape)
        for period in range(periods.count):
            point = point_in(case, partial(read, period))
            if count:
                columns = ("discharge", "charge", "q_source", "energy")
                *powers, energy[period] = read(period, "storage", np.arange(1.0, count + 1), columns).T
                own = first != second  # a net's storage is among the generators
                discharge, charge, point.qg[first[own]] = np.array(powers)[:, own]
                point.pg[first[own]], point.pg[second[own]] = discharge, -charge + 0.0
            points.append(replace(point, **{key: array[period] for key, array in prices.items()}))
    return Schedule(tuple(points), energy, energy_prices, ramp_prices)


class MissingPeriod(InputError):
    """A table does not have the horizon's periods."""
