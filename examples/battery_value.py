"""What a battery is worth on a windy day: python examples/battery_value.py FOLDER"""

import math
import sys
from pathlib import Path

import noa_opf

PROFILE = Path(__file__).with_name("windy_day.csv")  # made up. Generator 2 is the wind farm


def day(power):
    """The proved optimum of the day, with a battery of this many MW and four hours."""
    battery = {"b": {"bus": 8, "power": power, "energy": 4 * power, "efficiency": 0.92}}
    case = noa_opf.load_case("case30", storage=battery if power else None)
    return noa_opf.solve_horizon(case, PROFILE, ramp=0.1, method="global")


if __name__ == "__main__":
    without = day(0)
    for power in (10, 30):
        result = day(power)
        least, most = without.lower_bound - result.cost, without.cost - result.lower_bound
        saving = without.cost - result.cost
        print(f"{power} MW saves ${saving:.0f}, and surely from ${math.floor(least)} to ${math.ceil(most)}")
    result.save(sys.argv[1])
