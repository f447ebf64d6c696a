"""Iterations and cost over the grid of experiment=mu_eps_tol."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

FOLDER = Path("results/mu_eps_tol")
FAILED = {"facecolor": "0.15", "edgecolor": "0.35", "hatch": "//", "linewidth": 0}


def main() -> None:
    runs = pd.read_csv(FOLDER / "runs.csv", dtype={"mu": str, "eps_tol": str})
    draw(runs).savefig(FOLDER / "heat_maps.png", dpi=90)


def draw(runs: pd.DataFrame) -> Figure:
    """Only runs that reached rank one are coloured: short of it, a low cost is that of no operating point."""
    reached = runs.rank_one.eq(True)
    runs = runs.assign(
        iterations=runs.iterations.where(reached),
        excess=((runs.noa_cost - runs.lower_bound) / runs.lower_bound.abs()).where(reached),
        failure=np.where(runs.rank_one.isna(), "no result", "not rank one"),
    )
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    iterations, cost = figure.subplots(1, 2, sharey=True)
    heat_map(iterations, runs, "iterations", "Iterations to rank one", ".0f")
    heat_map(cost, runs, "excess", "Cost before the polish, over the bound", ".4%")
    iterations.set_ylabel(r"mu, \$/h")
    figure.suptitle(f"{runs.case[0]}, method={runs.method[0]}. Darker is worse")
    return figure


def grid(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each mu and a column for each eps_tol, in the sweep's order."""
    table = runs.pivot(index="mu", columns="eps_tol", values=column)
    return table.loc[runs.mu.unique(), runs.eps_tol.unique()]


def heat_map(axes: Axes, runs: pd.DataFrame, column: str, title: str, style: str) -> None:
    table, failures = grid(runs, column).astype(float), grid(runs, "failure")
    darkest = table.fillna(0).max(axis=None) or 1
    image = axes.imshow(table, cmap="Oranges", aspect="auto", vmin=0, vmax=darkest)
    for (y, x), value in np.ndenumerate(table):
        if failed := np.isnan(value):
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, **FAILED))
        text = failures.iat[y, x] if failed else format(value, style)
        colour = "white" if failed or image.norm(value) > 0.6 else "black"
        axes.text(x, y, text, color=colour, ha="center", va="center")
    axes.set_xticks(range(table.shape[1]), table.columns)
    axes.set_yticks(range(table.shape[0]), table.index)
    axes.set(title=title, xlabel="eps_tol")


if __name__ == "__main__":
    main()
