"""The printed algorithm with one thing changed: python -m experiments.section3.variations sweep|by_hand CASE

A row holds the iteration's own figures, and none of the polish's.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from omegaconf import OmegaConf

import noa_opf
from experiments.records import Row, write_rows
from experiments.section3 import BY_HAND, SWEEP, paper_rows
from noa_opf.arrays import Floats

KEPT = ("rank_one", "iterations", "noa_cost", "noa_violation")


@dataclass
class HandPicked:
    """A fixed mu, with the paper's factors on as many bags as it weighted, from the same iterations on.

    The paper's bag numbers are those of its own decomposition, so the factors go to our worst bad bags.
    """

    mu: float
    picks: list[Row]  # of polish_factors.csv
    factors: dict[int, float] = field(default_factory=dict)  # by bag

    def __call__(self, iterate: noa_opf.Iterate) -> Floats:
        for pick in self.picks:
            if pick["first_iteration"] == iterate.number + 1:
                worst = np.argsort(-iterate.second_eigenvalue)[: iterate.bad.sum()].tolist()
                unweighted = [bag for bag in worst if bag not in self.factors]
                self.factors |= dict.fromkeys(unweighted[: pick["bags"]], pick["factor"])
        weights = np.full(len(iterate.sizes), self.mu)
        weights[list(self.factors)] *= list(self.factors.values())
        return weights


def main(kind: str, name: str) -> None:
    params: Any = OmegaConf.load("params.yaml")
    printed = {"method": "paper", "solver": params.solver, "mu": params.mu, **params.cases[name]}
    case = noa_opf.load_case(name)
    if kind == "sweep":
        capped = printed | {"max_iterations": params.sweep.max_iterations}
        runs = [capped | {key: value} for key, values in params.sweep.cases[name].items() for value in values]
        rows = [
            {key: run[key] for key in ("mu", "eps_tol")} | outcome(noa_opf.solve(case, **run)) for run in runs
        ]
        write_rows(SWEEP / f"{name}.csv", rows)
    else:
        rule = HandPicked(params.mu, paper_rows("polish_factors.csv", name))
        result = noa_opf.solve(case, **printed | {"mu": rule})
        buses = [result.bags.buses[bag][0] for bag in rule.factors] if result.bags else []
        write_rows(BY_HAND / f"{name}.csv", [outcome(result) | {"weighted_buses": spaced(buses)}])


def outcome(result: noa_opf.Result) -> Row:
    """`bad_bags` has a count for each iterate. `failure` is the status of an SDP that ended the run."""
    last = result.history[-1].solver_status
    return {key: getattr(result, key) for key in KEPT} | {
        "bad_bags": spaced([row.bad_bags for row in result.history if row.bad_bags is not None]),
        "failure": None if last == "solved" else last,
    }


def spaced(values: list[Any]) -> str:
    return " ".join(map(str, values))


if __name__ == "__main__":
    main(*sys.argv[1:])
