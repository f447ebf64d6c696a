"""The paper's runs with one thing changed: python -m experiments.section3.variations KIND CASE

KIND is sweep, by_hand or orders, whose rows hold the iteration's own figures, or else ratings.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from omegaconf import OmegaConf

import noa_opf
from experiments.records import Row, write_rows
from experiments.section3 import RESULTS, paper_rows
from noa_opf.arrays import Floats, Integers, Sparse
from noa_opf.grid.columns import Branch
from noa_opf.relaxation.orders import ORDERS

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


@dataclass
class Shuffled:
    """A built-in order of elimination, on buses that are first numbered at random, which breaks its ties."""

    rule: str
    seed: int

    def __call__(self, adjacency: Sparse) -> Integers:
        buses = np.random.default_rng(self.seed).permutation(adjacency.shape[0])
        return buses[np.asarray(ORDERS[self.rule](adjacency[buses][:, buses]))]


def main(kind: str, name: str) -> None:
    params: Any = OmegaConf.load("params.yaml")
    printed = {"method": "paper", "solver": params.solver, "mu": params.mu, **params.cases[name]}
    study = {"sweep": sweep, "by_hand": by_hand, "orders": orders, "ratings": ratings}[kind]
    write_rows(RESULTS / kind / f"{name}.csv", study(name, printed, params))


def sweep(name: str, printed: Row, params: Any) -> list[Row]:
    case, capped = noa_opf.load_case(name), printed | {"max_iterations": params.sweep.max_iterations}
    runs = [capped | {key: value} for key, values in params.sweep.cases[name].items() for value in values]
    return [
        {key: run[key] for key in ("mu", "eps_tol")} | outcome(noa_opf.solve(case, **run)) for run in runs
    ]


def by_hand(name: str, printed: Row, params: Any) -> list[Row]:
    rule = HandPicked(params.mu, paper_rows("polish_factors.csv", name))
    result = noa_opf.solve(noa_opf.load_case(name), **printed | {"mu": rule})
    buses = [result.bags.buses[bag][0] for bag in rule.factors] if result.bags else []
    return [outcome(result) | {"weighted_buses": spaced(buses)}]


def orders(name: str, printed: Row, params: Any) -> list[Row]:
    case, rows = noa_opf.load_case(name), []
    for given in params.orders[name]:
        result = noa_opf.solve(case, **printed, bags=Shuffled(**given))
        largest = max(map(len, result.bags.buses)) if result.bags else None
        rows.append(
            {**given, "largest_bag": largest, "first_bad_bags": result.bad_bags_initial} | outcome(result)
        )
    return rows


def ratings(name: str, printed: Row, params: Any) -> list[Row]:
    """The local optimum under the other usual meanings of a rating, and the bound with no ratings at all."""
    case = noa_opf.load_case(name)
    costs = {key: noa_opf.solve(case, method="local", flow_limit=key).cost for key in ("current", "real")}
    case.branch[:, Branch.RATE_A] = 0
    unrated = noa_opf.solve(case, method="global", solver=params.solver)
    return [costs | {"unrated": unrated.cost, "unrated_bound": unrated.lower_bound}]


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
