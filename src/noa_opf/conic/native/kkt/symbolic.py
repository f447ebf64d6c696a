"""Symbolic analysis: which front eliminates each unknown of the Newton system, and what each front holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from noa_opf.arrays import Integers, Sparse
from noa_opf.conic.native.form.block_form import BlockForm
from noa_opf.conic.native.ragged import items, offsets


@dataclass(frozen=True, eq=False)
class Fronts:
    """One front per clique. The unknowns are x, then the equalities' multipliers.

    A front's members stand in the order of elimination: its own variables, its own multipliers, then the
    unknowns that it passes on to its parent.
    """

    parents: Integers
    homes: Integers  # for each unknown, the front that eliminates it
    turns: Integers  # for each unknown, its place in the order of elimination
    keys: Integers  # all fronts' members, as ascending front * len(turns) + turn
    variables: Integers  # how many variables each front eliminates: its positive pivots

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.keys // len(self.turns), minlength=len(self.parents))

    @cached_property
    def pivots(self) -> Integers:
        return np.bincount(self.homes, minlength=len(self.parents))

    @cached_property
    def first(self) -> Integers:
        return offsets(self.sizes)

    @cached_property
    def members(self) -> Integers:
        return np.argsort(self.turns)[self.keys % len(self.turns)]

    def places(self, fronts: Integers, unknowns: Integers) -> Integers:
        """Where these unknowns stand in these fronts."""
        return (
            np.searchsorted(self.keys, fronts * len(self.turns) + self.turns[unknowns]) - self.first[fronts]
        )

    def holds(self, fronts: Integers, unknowns: Integers, places: Integers) -> bool:
        """Whether the unknowns are in these fronts at all, given what `places` returned for them."""
        keys = fronts * len(self.turns) + self.turns[unknowns]
        return bool((self.keys.take(self.first[fronts] + places, mode="clip") == keys).all())

    def places_in_parent(self) -> Integers:
        """For every member that is passed on, where it stands in the parent."""
        return self.places(self.parents[items(self.sizes)[0]], self.members)

    def lowest_homes(self, rows: Sparse) -> Integers:
        """The first front to eliminate a variable of each row, which holds them all. The root if empty."""
        homes = np.full(rows.shape[0], len(self.parents) - 1)
        filled = np.diff(rows.indptr) > 0
        homes[filled] = np.minimum.reduceat(self.homes[rows.indices], rows.indptr[:-1][filled])
        return homes


def analyse(form: BlockForm) -> Fronts:
    tree = form.tree
    homes = np.concatenate([tree.owners, _homes_beyond_matrix(form)])
    count = len(homes)
    turns = np.empty(count, np.int64)
    turns[np.argsort(homes, kind="stable")] = np.arange(count)

    clique, p, q = tree.block_entries
    real, imaginary, _ = tree.slots(p, q)
    keys = [clique * count + turns[np.where(p <= q, real, imaginary)], (homes * count + turns)[tree.width :]]
    # A multiplier rides up the tree, from each front that eliminates one of its variables to its own.
    equalities = form.equalities.tocoo()
    fronts, riders = homes[equalities.col], form.width + equalities.row.astype(np.int64)
    while (riding := fronts < homes[riders]).any():
        fronts, riders = np.divmod(np.unique((fronts * count + riders)[riding]), count)
        keys.append(fronts * count + turns[riders])
        fronts = tree.parents[fronts]
    members = np.sort(np.concatenate(keys))
    members = members[np.diff(members, prepend=-1) > 0]
    variables = np.bincount(homes[: form.width], minlength=len(tree.sizes))
    return Fronts(tree.parents, homes, turns, members, variables)


def _homes_beyond_matrix(form: BlockForm) -> Integers:
    """The fronts of the other variables and of the multipliers.

    A multiplier has a safe, negative pivot only after all of its variables are gone. So the other variables
    and the multipliers that are linked to one another go, as a group, to the lowest common ancestor of the
    entries of W that the group touches.
    """
    tree, count = form.tree, form.width - form.tree.width
    others, coupling = abs(form.equalities[:, tree.width :]), abs(form.inequalities[:, tree.width :])
    links = sp.block_array([[coupling.T @ coupling, others.T], [others, None]], format="csr")
    group_count, groups = connected_components(links, directed=False)
    touched = form.equalities[:, : tree.width].tocoo()
    lowest, highest = np.full(group_count, len(tree.sizes) - 1), np.zeros(group_count, np.int64)
    np.minimum.at(lowest, groups[count + touched.row], tree.owners[touched.col])
    np.maximum.at(highest, groups[count + touched.row], tree.owners[touched.col])
    return tree.common_ancestors(lowest, highest)[groups]
