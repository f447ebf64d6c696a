"""Symbolic analysis: which front eliminates each unknown of the Newton system, and what each front holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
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
    # A multiplier's pivot is delayed to an ancestor front, so each front on the way there holds it.
    equalities = form.equalities.tocoo()
    fronts, delayed = homes[equalities.col], form.width + equalities.row.astype(np.int64)
    while (riding := fronts < homes[delayed]).any():
        fronts, delayed = np.divmod(np.unique((fronts * count + delayed)[riding]), count)
        keys.append(fronts * count + turns[delayed])
        fronts = tree.parents[fronts]
    members = np.sort(np.concatenate(keys))
    members = members[np.diff(members, prepend=-1) > 0]
    variables = np.bincount(homes[: form.width], minlength=len(tree.sizes))
    return Fronts(tree.parents, homes, turns, members, variables)


def _homes_beyond_matrix(form: BlockForm) -> Integers:
    """The fronts of the other variables and of the multipliers.

    A multiplier has a safe, negative pivot only after all of its variables are gone, so it goes to their
    lowest common ancestor. The other variables, in the groups that inequalities couple, go with their first
    equality. So an output is eliminated with its bus, and of a row that spans the network, such as a tie
    between islands, only the multiplier's pivot is delayed to an ancestor front.
    """
    tree, rows = form.tree, form.equalities.tocoo()
    coupling, root = abs(form.inequalities[:, tree.width :]), len(tree.sizes) - 1
    group_count, groups = connected_components(coupling.T @ coupling, directed=False)
    is_other = rows.col >= tree.width
    group, first = groups[rows.col[is_other] - tree.width], np.full(group_count, rows.shape[0])
    np.minimum.at(first, group, rows.row[is_other])

    def common_ancestors(row: Integers, homes: Integers) -> Integers:
        """For each row, and for one more that stands for none."""
        lowest, highest = np.full(rows.shape[0] + 1, root), np.zeros(rows.shape[0] + 1, np.int64)
        np.minimum.at(lowest, row, homes)
        np.maximum.at(highest, row, homes)
        return tree.common_ancestors(lowest, highest)

    homes = np.empty(rows.nnz, np.int64)
    homes[~is_other] = tree.owners[rows.col[~is_other]]
    of_groups = common_ancestors(rows.row[~is_other], homes[~is_other])[first]
    homes[is_other] = of_groups[group]
    # A slack whose row has no entry of W need not wait for the root.
    lowest = np.full(rows.shape[0] + 1, root)
    np.minimum.at(lowest, rows.row, homes)
    of_groups = np.where(np.isin(first, rows.row[~is_other]), of_groups, lowest[first])
    homes[is_other] = of_groups[group]
    return np.concatenate([of_groups[groups], common_ancestors(rows.row, homes)[:-1]])
