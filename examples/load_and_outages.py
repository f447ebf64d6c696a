"""What does the loss of each line cost, at each load level? Writes study.csv, study.png and the runs.

python examples/load_and_outages.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import noa_opf

CASE = "case9"
LOAD_SCALES = (1.0, 1.2, 1.4, 1.6)
OUTAGES = {"intact": None, "branch 2": 2, "branch 5": 5, "branch 8": 8}


def study(folder: Path) -> pd.DataFrame:
    rows = []
    for outage, branch in OUTAGES.items():
        for scale in LOAD_SCALES:
            result = noa_opf.solve(noa_opf.load_case(CASE, load_scale=scale, branch_out=branch))
            result.save(folder / "runs" / f"{outage} at {scale}", plots=False)
            row = {"outage": outage, "load_scale": scale, "status": result.status}
            if result.status == "solved":
                row |= {"cost": result.cost, "gap": result.gap, "top_price": result.buses["price_p"].max()}
            rows.append(row)
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame) -> plt.Figure:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    costs = table.pivot(index="load_scale", columns="outage", values="cost")
    prices = table.pivot(index="load_scale", columns="outage", values="top_price")
    extra = 100 * (costs.div(costs["intact"], axis=0) - 1)
    extra[list(OUTAGES)].plot(ax=axes[0], marker="o", ylabel="cost over the intact network's, %")
    prices[list(OUTAGES)].plot(ax=axes[1], marker="o", ylabel="highest price, $/MWh", legend=False)
    figure.suptitle(f"{CASE}: a line ends at the last load level that was solved")
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/study")
    table = study(folder)
    table.to_csv(folder / "study.csv", index=False)
    draw(table).savefig(folder / "study.png")
    cells = table["cost"].map("{:,.2f}".format).where(table["status"] == "solved", table["status"])
    print(table.assign(cell=cells).pivot(index="load_scale", columns="outage", values="cell")[list(OUTAGES)])
