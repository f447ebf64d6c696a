"""Iterations, cost and rank over the grid of experiment=mu_eps_tol."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

FOLDER = Path("results/mu_eps_tol")


def main() -> None:
    runs = pd.read_csv(FOLDER / "runs.csv", dtype={"mu": str, "eps_tol": str})
    runs["excess"] = 100 * (runs.noa_cost - runs.lower_bound) / runs.lower_bound.abs()
    runs["short_of_rank_one"] = 1 - runs.rank_one.astype(float)

    figure = Figure(figsize=(12, 4.4), layout="constrained")
    iterations, cost, rank = figure.subplots(1, 3, sharey=True)
    heat_map(iterations, grid(runs, "iterations"), "Iterations", "{:.0f}".format)
    heat_map(cost, grid(runs, "excess"), "Cost before the polish, over the bound", "{:.4f}%".format)
    heat_map(rank, grid(runs, "short_of_rank_one"), "Rank one", lambda short: "no" if short else "yes")
    iterations.set_ylabel(r"mu, \$/h")
    figure.suptitle(f"{runs.case[0]}, method={runs.method[0]}. Darker is worse")
    figure.savefig(FOLDER / "heat_maps.png", dpi=90)


def grid(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each mu and a column for each eps_tol, in the sweep's order."""
    table = runs.pivot(index="mu", columns="eps_tol", values=column)
    return table.loc[runs.mu.unique(), runs.eps_tol.unique()].astype(float)


def heat_map(axes: Axes, table: pd.DataFrame, title: str, label: Callable[[float], str]) -> None:
    image = axes.imshow(table, cmap="Oranges", aspect="auto", vmin=0, vmax=table.max(axis=None) or 1)
    for (row, column), value in np.ndenumerate(table):
        text = "no result" if np.isnan(value) else label(value)
        colour = "white" if image.norm(value) > 0.6 else "black"
        axes.text(column, row, text, color=colour, ha="center", va="center")
    axes.set_xticks(range(table.shape[1]), table.columns)
    axes.set_yticks(range(table.shape[0]), table.index)
    axes.set(title=title, xlabel="eps_tol")


if __name__ == "__main__":
    main()
