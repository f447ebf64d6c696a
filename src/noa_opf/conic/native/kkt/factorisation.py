"""Multifrontal LDL' of the Newton matrix [[M, A'], [A, 0]] along the clique tree.

M is a diagonal, plus a dense Hessian on each clique, plus B'B for sparse rows B that lie within cliques.
"""

from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers, Sparse
from noa_opf.conic.native.form.block_form import BlockForm
from noa_opf.conic.native.kernels import dense
from noa_opf.conic.native.kernels.assembly import add_child, add_clique, add_outer_product
from noa_opf.conic.native.kernels.compiling import kernel
from noa_opf.conic.native.kernels.lanes import WIDTH, aligned_zeros, pointer, store
from noa_opf.conic.native.kernels.threads import Seat, Workers, end_phase, join, seats, takes
from noa_opf.conic.native.kkt.schedule import share_out, stack_up
from noa_opf.conic.native.kkt.symbolic import Fronts
from noa_opf.conic.native.ragged import items, offsets

# In multiply-adds: the time to assemble an entry of a front, and to use one of the factor in a step's solves.
_ASSEMBLY, _SUBSTITUTIONS = 30.0, 60.0


class Layout(NamedTuple):
    """The fronts as kernels read them. Each `x_first` holds every front's offset into `x`, and the end."""

    pivots: Integers
    variables: Integers
    members_first: Integers
    members: Integers
    places_in_parent: Integers  # beside `members`
    children_first: Integers
    children: Integers
    rows_first: Integers
    rows: Integers  # where each row of the clique's block begins in the front
    metric_first: Integers
    equalities_first: Integers
    equality_rows: Integers  # the places of the variable and of the multiplier of each entry of A
    equality_columns: Integers
    factor_first: Integers
    vector_first: Integers
    front_start: Integers  # in the stack


class SideRows(NamedTuple):
    """The pattern of B, a CSR matrix, sorted out to the fronts."""

    rows_first: Integers
    rows: Integers
    entries_first: Integers
    places: Integers


class Factorisation:
    """Holds the memory for one problem's factors. Results do not depend on the number of workers."""

    def __init__(self, form: BlockForm, fronts: Fronts, workers: Workers) -> None:
        self._fronts, self._workers = fronts, workers
        tree, sizes, pivots, count = form.tree, fronts.sizes, fronts.pivots, len(fronts.parents)
        strips = -(-sizes // WIDTH)
        front, strip = items(strips)
        factor_lengths = np.bincount(
            front, WIDTH * np.minimum(pivots[front], WIDTH * (strip + 1)), count
        ).astype(np.int64)
        triangles = WIDTH**2 * strips * (strips + 1) // 2
        serial = _SUBSTITUTIONS * factor_lengths.astype(np.float64)
        work = factor_lengths * sizes / 2 + _ASSEMBLY * triangles + serial
        self._subtrees, self._trunk = share_out(fronts.parents, work, serial, workers.count)
        front_start, stack_length = stack_up(fronts.parents, triangles, [*self._subtrees, self._trunk])

        equalities = form.equalities.tocoo()
        by_front = np.argsort(fronts.homes[equalities.col], kind="stable")
        homes = fronts.homes[equalities.col[by_front]]
        self._equality_values = equalities.data[by_front]
        self._layout = Layout(
            pivots=pivots,
            variables=fronts.variables,
            members_first=fronts.first,
            members=fronts.members,
            places_in_parent=fronts.places_in_parent(),
            children_first=offsets(np.bincount(fronts.parents[:-1], minlength=count)),
            children=np.argsort(fronts.parents[:-1], kind="stable"),
            rows_first=offsets(tree.sizes),
            rows=fronts.places(items(tree.sizes)[0], tree.slots(tree.vertices, tree.vertices)[0]),
            metric_first=offsets(tree.sizes**2),
            equalities_first=offsets(np.bincount(homes, minlength=count)),
            equality_rows=fronts.places(homes, equalities.col[by_front]),
            equality_columns=fronts.places(homes, form.width + equalities.row[by_front]),
            factor_first=offsets(factor_lengths),
            vector_first=offsets(WIDTH * strips),
            front_start=front_start,
        )
        self._factor = aligned_zeros(factor_lengths.sum())
        self._stack = aligned_zeros(stack_length)
        self._inverses, self._vectors = (aligned_zeros(WIDTH * strips.sum()) for _ in range(2))
        scratch = WIDTH * max(1, 4 * tree.sizes.max(), pivots.max())
        self._scratch = [aligned_zeros(scratch) for _ in range(workers.count if self._subtrees else 1)]
        self._apart = list(zip(self._subtrees, self._scratch, strict=False))
        self._stages = [stage for stage in (self._apart, [(self._trunk, self._scratch[0])]) if stage]

    def sort_out(self, rows: Sparse) -> SideRows:
        """Prepare B's pattern. Its column indices must ascend within each row."""
        homes = self._fronts.lowest_homes(rows)
        entry_homes = np.repeat(homes, np.diff(rows.indptr))
        places = self._fronts.places(entry_homes, rows.indices)
        if not self._fronts.holds(entry_homes, rows.indices, places):  # the kernels would write out of bounds
            raise ValueError("a second-order cone, an inequality or a cap does not lie within one clique")
        return SideRows(
            rows_first=offsets(np.bincount(homes, minlength=len(self._fronts.parents))),
            rows=np.argsort(homes, kind="stable"),
            entries_first=rows.indptr.astype(np.int64),
            places=places,
        )

    def factor(
        self, diagonal: Floats, metric: Floats, side: SideRows, side_values: Floats, shift: float
    ) -> None:
        """Factor the Newton matrix.

        `metric` holds each clique's H in the plain layout, and `side_values` the entries of B.
        Each pivot is moved away from zero by `shift` times the terms that it was summed from.
        """
        terms = diagonal, metric, side, side_values, self._equality_values, shift
        apart = [(*share, *seats(1)) for share in self._apart]
        together = [(self._trunk, *own) for own in zip(self._scratch, seats(len(self._scratch)), strict=True)]
        for stage in (apart, together):
            self._workers.run(_factor, stage, self._layout, *terms, self._factor, self._inverses, self._stack)

    def solve(self, right_side: Floats) -> Floats:
        v = right_side.copy()
        for stage in self._stages:
            self._workers.run(_forward, stage, self._layout, self._factor, self._vectors, v)
        for stage in reversed(self._stages):
            self._workers.run(_backward, stage, self._layout, self._factor, self._inverses, self._vectors, v)
        return v


@kernel
def _factor(
    share: Integers,
    spare: Floats,
    seat: Seat,
    layout: Layout,
    diagonal: Floats,
    metric: Floats,
    side: SideRows,
    side_values: Floats,
    equality_values: Floats,
    shift: float,
    factor: Floats,
    all_inverses: Floats,
    stack: Floats,
) -> None:
    team, scratch, first = join(seat), pointer(spare, 0), layout.members_first
    for c in share:
        order, pivots = first[c + 1] - first[c], layout.pivots[c]
        front, inverses = pointer(stack, layout.front_start[c]), pointer(all_inverses, layout.vector_first[c])
        for end in range(dense.whole_strips(order), 0, -dense.BAND):
            if not takes(team):
                continue
            begin = max(end - dense.BAND, 0)
            for at in range(dense.column_start(begin), dense.column_start(end), WIDTH):
                store(front, at, 0.0)
            k = layout.rows_first[c + 1] - layout.rows_first[c]
            if k > 0:
                rows = pointer(layout.rows, layout.rows_first[c])
                add_clique(front, begin, end, k, rows, pointer(metric, layout.metric_first[c]), scratch)
            for i in range(begin, min(end, layout.variables[c])):
                front[dense.column_start(i) + i * WIDTH] += diagonal[layout.members[first[c] + i]]
            for i in range(layout.equalities_first[c], layout.equalities_first[c + 1]):
                if begin <= layout.equality_columns[i] < end:
                    at = dense.column_start(layout.equality_columns[i]) + layout.equality_rows[i] * WIDTH
                    front[at] += equality_values[i]
            for i in range(side.rows_first[c], side.rows_first[c + 1]):
                at, stop = side.entries_first[side.rows[i]], side.entries_first[side.rows[i] + 1]
                places, values = pointer(side.places, at), pointer(side_values, at)
                add_outer_product(front, begin, end, stop - at, places, values, scratch)
            for i in range(layout.children_first[c], layout.children_first[c + 1]):
                child = layout.children[i]
                source, size = pointer(stack, layout.front_start[child]), first[child + 1] - first[child]
                places = pointer(layout.places_in_parent, first[child])
                add_child(front, begin, end, source, size, layout.pivots[child], places)
            for i in range(begin, min(end, pivots)):
                inverses[i] = abs(front[dense.column_start(i) + i * WIDTH])
        end_phase(team)
        rows_of_l = pointer(factor, layout.factor_first[c])
        dense.eliminate(team, front, order, layout.variables[c], pivots, shift, rows_of_l, inverses)


@kernel
def _forward(
    share: Integers,
    spare: Floats,
    layout: Layout,
    factor: Floats,
    vectors: Floats,
    v: Floats,
) -> None:
    first = layout.members_first
    for c in share:
        local, members = pointer(vectors, layout.vector_first[c]), pointer(layout.members, first[c])
        for at in range(0, first[c + 1] - first[c], WIDTH):
            store(local, at, 0.0)
        for i in range(layout.pivots[c]):
            local[i] = v[members[i]]
        for at in range(layout.children_first[c], layout.children_first[c + 1]):
            child = layout.children[at]
            passed, places = (
                pointer(vectors, layout.vector_first[child]),
                pointer(layout.places_in_parent, first[child]),
            )
            for i in range(layout.pivots[child], first[child + 1] - first[child]):
                local[places[i]] += passed[i]
        rows = pointer(factor, layout.factor_first[c])
        dense.substitute_forward(rows, first[c + 1] - first[c], layout.pivots[c], local)


@kernel
def _backward(
    share: Integers,
    spare: Floats,
    layout: Layout,
    factor: Floats,
    inverses: Floats,
    vectors: Floats,
    v: Floats,
) -> None:
    first = layout.members_first
    for turn in range(len(share) - 1, -1, -1):
        c = share[turn]
        order, pivots = first[c + 1] - first[c], layout.pivots[c]
        local, members = pointer(vectors, layout.vector_first[c]), pointer(layout.members, first[c])
        for i in range(pivots):
            local[i] *= inverses[layout.vector_first[c] + i]
        for i in range(pivots, order):
            local[i] = v[members[i]]
        dense.substitute_backward(
            pointer(factor, layout.factor_first[c + 1]), order, pivots, local, pointer(spare, 0)
        )
        for i in range(pivots):
            v[members[i]] = local[i]
