"""A sparse symmetric matrix of 4 x 4 blocks, and its LDL' factors, with pivoting only inside a block."""

import math

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.kernels.compiling import subroutine
from noa_opf.conic.native.kernels.lanes import aligned_zeros
from noa_opf.grid.topology import graph
from noa_opf.local.native.blocks import (
    Block,
    Four,
    across,
    column_sums,
    count_negative,
    diagonal,
    down,
    entry,
    four,
    identity,
    kernel,
    largest,
    load_block,
    load_four,
    product,
    row_sums,
    store,
    total,
    transposed,
    unit,
    zero_block,
)
from noa_opf.local.native.ordering import least_fill_order

Indices = NDArray[np.uint32]  # unsigned, so that kernels need not test for negative ones

PINNED = 1e40  # on the diagonal, it keeps an unknown from moving
_BUNCH_PARLETT = 0.64  # a pivot is at least this share of the largest entry off the diagonal


def indices(values: Integers) -> Indices:
    return np.ascontiguousarray(values, dtype=np.uint32)


class BlockMatrix:
    """The matrix B + B' + diag(`diagonal`), where `values` has B's diagonal blocks, then one for each edge.

    A vertex of the graph owns the four unknowns from `4 * position[vertex]` on.
    """

    def __init__(self, first: Integers, second: Integers, turn: Integers) -> None:
        self.position, filled = least_fill_order(first, second, turn)
        self.nodes = nodes = len(turn)
        apart = first != second
        a, b = self.position[first[apart]], self.position[second[apart]]
        edges = graph(nodes, np.minimum(a, b), np.maximum(a, b), np.ones(len(a)))
        self._keys = np.repeat(np.arange(nodes), np.diff(edges.indptr)) * nodes + edges.indices
        self._edges = indices(edges.indptr), indices(edges.indices)
        self.values, self.diagonal = aligned_zeros(16 * (nodes + edges.nnz)), np.zeros(4 * nodes)

        filled.data = np.arange(filled.nnz)
        by_column = filled.tocsc()
        self._rows = indices(filled.indptr), indices(filled.indices)
        self._columns = indices(by_column.indptr), indices(by_column.indices), indices(by_column.data)
        # The congruence that makes each pivot block diagonal, its inverse pivots, and the rows to its right.
        self._factors = aligned_zeros(16 * nodes), aligned_zeros(4 * nodes), aligned_zeros(16 * filled.nnz)
        self._scratch = np.zeros(nodes, dtype=np.uint32)

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where `values` holds these entries. Adding to one adds to its mirror image too."""
        rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        blocks, others = rows >> 2, columns >> 2
        apart = np.flatnonzero(blocks != others)
        blocks[apart] = self.nodes + np.searchsorted(self._keys, blocks[apart] * self.nodes + others[apart])
        return 16 * blocks + 4 * (rows & 3) + (columns & 3)

    def tiles(self, rows: Integers, columns: Integers) -> Indices:
        """The places of the 2 x 2 tiles with these corners, as `add_tile` takes them."""
        return indices(self.places(rows, columns) + (rows > columns))

    def factor(self) -> int:
        """Factor the matrix. Returns how many of its eigenvalues are negative, or -1 if it is singular."""
        matrix = self.values, self.diagonal, *self._edges
        return int(_factor(*matrix, *self._rows, *self._columns, *self._factors, self._scratch))

    def solve(self, right_side: Floats) -> Floats:
        solution = right_side.copy()
        _substitute(*self._rows, *self._factors, solution)
        return solution

    def residual(self, right_side: Floats, solution: Floats) -> Floats:
        left = right_side.copy()
        _subtract_product(self.values, self.diagonal, *self._edges, solution, left)
        return left


@subroutine
def _diagonalised(matrix: Block) -> tuple[Block, Four]:
    """T and d with T matrix T' = diag(d), by Bunch and Parlett's pivots.

    With the block's explicit inverse in their place, the last steps of a solve would lose all accuracy.
    """
    congruence, pivots = identity(), four(0.0, 0.0, 0.0, 0.0)
    for _ in range(3):
        outside = matrix * (1.0 - identity())
        at, k = largest(outside), largest(diagonal(matrix))
        coupling = entry(outside, at)
        if coupling == 0.0:
            break
        if abs(entry(matrix, 5 * k)) < _BUNCH_PARLETT * abs(coupling):  # rotate the pair onto the diagonal
            a, b = unit(at >> 2), unit(at & 3)
            spread = total(diagonal(matrix) * (b - a)) / (2.0 * coupling)
            tangent = math.copysign(1.0, spread) / (abs(spread) + math.sqrt(1.0 + spread * spread))
            cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
            skew = down(b) * across(a) - down(a) * across(b)
            rotation = identity() * across(1.0 + (cosine - 1.0) * (a + b)) + cosine * tangent * skew
            matrix = product(product(rotation, matrix), transposed(rotation))
            congruence = product(rotation, congruence)
            k = largest(diagonal(matrix) * (a + b))
        chosen, pivot = unit(k), entry(matrix, 5 * k)
        row, others = column_sums(matrix * down(chosen)), 1.0 - chosen
        multiples = down(row * others / pivot)
        matrix = (matrix - multiples * across(row)) * down(others) * across(others)
        congruence -= multiples * across(column_sums(congruence * down(chosen)))
        pivots += pivot * chosen
    return congruence, pivots + diagonal(matrix)


@kernel
def _factor(
    values: Floats,
    added: Floats,
    edge_start: Indices,
    edge_column: Indices,
    start: Indices,
    column: Indices,
    above_start: Indices,
    above_row: Indices,
    above: Indices,
    congruences: Floats,
    inverses: Floats,
    upper: Floats,
    place: Indices,
) -> int:
    """Left-looking: each row of blocks collects the updates of the rows above it, and is then final."""
    nodes, negative, size = len(place), 0, 0.0
    for k in range(nodes):
        for p in range(start[k], start[k + 1]):
            place[column[p]] = p
            store(upper, p, zero_block())
        for p in range(edge_start[k], edge_start[k + 1]):
            store(upper, place[edge_column[p]], load_block(values, nodes + np.int64(p)))
        half = load_block(values, k)
        pivot = half + transposed(half) + identity() * across(load_four(added, k))
        for i in range(above_start[k], above_start[k + 1]):
            j, first = above_row[i], above[i]
            shared = load_block(upper, first)
            left = transposed(shared * down(load_four(inverses, j)))
            pivot -= product(left, shared)
            for q in range(np.uint32(first + 1), start[j + 1]):
                target = place[column[q]]
                store(upper, target, load_block(upper, target) - product(left, load_block(upper, q)))
        congruence, pivots = _diagonalised(pivot)
        inverse = 1.0 / pivots
        store(congruences, k, congruence)
        store(inverses, k, inverse)
        for p in range(start[k], start[k + 1]):
            store(upper, p, product(congruence, load_block(upper, p)))
        negative += count_negative(pivots)
        size += total(inverse * pivots)
    return negative if size < math.inf else -1


@kernel
def _substitute(
    start: Indices, column: Indices, congruences: Floats, inverses: Floats, upper: Floats, x: Floats
) -> None:
    nodes = len(start) - 1
    for k in range(nodes):
        scaled = load_four(inverses, k) * row_sums(load_block(congruences, k) * across(load_four(x, k)))
        store(x, k, scaled)
        for p in range(start[k], start[k + 1]):
            j = column[p]
            store(x, j, load_four(x, j) - column_sums(load_block(upper, p) * down(scaled)))
    for k in range(nodes - 1, -1, -1):
        terms = zero_block()
        for p in range(start[k], start[k + 1]):
            terms += load_block(upper, p) * across(load_four(x, column[p]))
        scaled = load_four(x, k) - load_four(inverses, k) * row_sums(terms)
        store(x, k, column_sums(load_block(congruences, k) * down(scaled)))


@kernel
def _subtract_product(
    values: Floats, added: Floats, start: Indices, column: Indices, x: Floats, out: Floats
) -> None:
    nodes = len(start) - 1
    for k in range(nodes):
        half, here = load_block(values, k), load_four(x, k)
        terms = (half + transposed(half)) * across(here)
        for p in range(start[k], start[k + 1]):
            j, edge = column[p], load_block(values, nodes + np.int64(p))
            terms += edge * across(load_four(x, j))
            store(out, j, load_four(out, j) - column_sums(edge * down(here)))
        store(out, k, load_four(out, k) - row_sums(terms) - load_four(added, k) * here)
