"""What does a day's load cost, hour by hour, and what does power cost at each bus? Writes day.png.

python examples/day_profile.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import noa_opf

CASE = "case30"
PROFILE = Path(__file__).with_suffix(".csv")


def draw(batch: noa_opf.Batch) -> plt.Figure:
    hours = batch.samples.set_index("sample")
    prices = batch.buses.pivot(index="sample", columns="bus", values="price_p")
    highest = prices.max().idxmax()
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharex=True, layout="constrained")
    left.plot(hours["cost"], marker="o")
    left.set(ylabel="cost, $/h", xticks=hours.index[::4], xticklabels=hours["name"][::4])
    right.plot(prices, color="lightgrey")
    right.plot(prices.median(axis=1), label="median")
    right.plot(prices[highest], label=f"bus {highest}")
    right.set(ylabel="price at each bus, $/MWh")
    right.legend()
    figure.suptitle(f"{CASE} through a day")
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/day")
    batch = noa_opf.solve_many(
        noa_opf.load_case(CASE), batch={"loads": PROFILE}, method="global", folder=folder
    )
    draw(batch).savefig(folder / "day.png")
    samples = batch.samples
    peak = samples.loc[samples["cost"].idxmax()]
    print(f"{samples['optimal'].sum()} of {len(samples)} hours are proved optimal")
    print(f"the day costs ${samples['cost'].sum(skipna=False):,.2f}")
    print(f"the most expensive hour is {peak['name']}, at {peak['cost']:,.2f} $/h")
