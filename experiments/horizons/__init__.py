"""A day with ramps and batteries, on any network."""

from pathlib import Path

import numpy as np

import noa_opf
from experiments.records import read_rows
from noa_opf.grid.columns import Bus

PROFILE = Path("examples/windy_day.csv")  # only its loads are used
RAMP, POWER, HOURS, EFFICIENCY = 0.15, 0.04, 4, 0.9  # the batteries' power is a share of the peak load


def day_scales() -> list[float]:
    return [row["scale"] for row in read_rows(PROFILE)]


def with_batteries(case: noa_opf.Case, count: int) -> noa_opf.Case:
    """Equal batteries, at the buses with the most load."""
    power = POWER * case.bus[:, Bus.PD].sum() / count
    buses = case.bus[np.argsort(-case.bus[:, Bus.PD], kind="stable")[:count], Bus.BUS_I]
    battery = {"power": power, "energy": HOURS * power, "efficiency": EFFICIENCY}
    return noa_opf.load_case(case, storage={f"at {bus:.0f}": {"bus": bus, **battery} for bus in buses})
