"""A rule for mu and an order of elimination. docs/plugins.md runs them."""

import numpy as np


def doubling(iterate, start=10.0):
    """The same weight on every bag, doubled at each iteration."""
    return start * 2**iterate.number


def by_degree(graph, seed=0):
    """The buses with the fewest neighbours first. The seed breaks ties."""
    ties = np.random.default_rng(seed).random(graph.shape[0])
    return np.argsort(graph.sum(axis=1) + ties)
