"""A battery as plain data, and the check of one that a user gives."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from noa_opf.errors import InputError

EXAMPLE = "{b:{bus:4,power:40,energy:160}}"
_REQUIRED, _OPTIONAL = ("bus", "power", "energy"), ("efficiency", "initial", "final")
_LARGEST = 1e12


class Battery(NamedTuple):
    """In MW, MWh and MVAr. The fields from `qmin` to `q_loss` are PowerModels', and count what it draws."""

    bus: int
    charge: float  # the most, and likewise:
    discharge: float
    energy: float
    initial: float
    final: float  # the least at the end
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    qmin: float = 0.0
    qmax: float = 0.0
    rating: float = 0.0  # MVA at its bus; 0 is none
    r: float = 0.0  # p.u., between it and its bus
    x: float = 0.0
    p_loss: float = 0.0  # all the time
    q_loss: float = 0.0
    least: float = 0.0  # energy, at any time
    generator: int = 0  # a net's storage is already this row of the gen table, from 1

    def fault(self) -> str | None:
        """What makes it unusable, as the end of a sentence."""
        for key, value in self._asdict().items():
            if not abs(value) < _LARGEST:
                return f"needs a finite {key}"
        for share in (self.charge_efficiency, self.discharge_efficiency):
            if not 0 < share <= 1:
                return f"has an efficiency of {share:g}, outside (0, 1]"
        if min(self.charge, self.discharge, self.energy, self.rating, self.r) < 0:
            return "has a negative power, energy or resistance"
        for key in ("initial", "final"):
            if (level := getattr(self, key)) > self.energy:
                return f"has {key}={level:g} MWh, above its rating of energy={self.energy:g} MWh"
            if level < self.least:
                return f"has {key}={level:g} MWh, below {self.least:g}"
        return "has a QMIN above its QMAX" if self.qmin > self.qmax else None


def checked_storage(storage: Mapping[Any, Any]) -> dict[str, dict[str, float]]:
    """A copy of the setting `case.storage`, with floats for its numbers, but for the buses."""
    checked = {}
    for key, given in storage.items():
        if not (name := str(key)).strip() or name in checked or re.search(r"[\0\ud800-\udfff]", name):
            raise InputError(f"case.storage needs a name of its own for each battery, in UTF-8, not {name!r}")
        if not isinstance(given, Mapping) or any(given.get(key) is None for key in _REQUIRED):
            raise InputError(f"the battery {name!r} needs a bus, a power and an energy, as in {EXAMPLE}")
        values = {key: value for key, value in given.items() if value is not None}
        for key, value in values.items():
            if key not in (*_REQUIRED, *_OPTIONAL):
                raise InputError(
                    f"the battery {name!r} has {key!r}; it takes {', '.join(_REQUIRED + _OPTIONAL)}"
                )
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"the battery {name!r} needs a number as its {key}, not {value!r}")
        if values["bus"] % 1:
            raise InputError(f"the battery {name!r} needs a bus's number, not {values['bus']!r}")
        checked[name] = {key: int(one) if key == "bus" else float(one) for key, one in values.items()}
    return checked


def battery_from(given: Mapping[str, float]) -> Battery:
    """From an entry of `case.storage`. It starts half full unless told otherwise, and ends no emptier."""
    power, share = given["power"], given.get("efficiency", 1.0)
    initial = given.get("initial", given["energy"] / 2)
    return Battery(
        int(given["bus"]), power, power, given["energy"], initial, given.get("final", initial), share, share
    )
