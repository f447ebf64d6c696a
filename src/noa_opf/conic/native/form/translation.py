"""From a ConicProblem to the solver's standard form, and back."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, scale_rows, selection
from noa_opf.conic.entries import unit_scales
from noa_opf.conic.native.form.block_form import BlockForm, Point, matrix_blocks, upper_entries
from noa_opf.conic.native.form.cliques import CliqueTree
from noa_opf.conic.native.form.triangle import Triangle, slope_factor
from noa_opf.conic.problem import ConicProblem, Multipliers, Penalty


class Translation:
    """A problem as a BlockForm, with the maps that take its solutions back.

    The problem's x is fixed + embedding @ (the solver's x). The solver's x has W's entries in the tree's
    numbering, those that merged cliques add included, and then the other variables whose bounds differ. Its
    objective is in units of the problem's cost scale.
    """

    def __init__(self, problem: ConicProblem, tree: CliqueTree) -> None:
        self.problem, self.tree, self.triangle = problem, tree, Triangle(tree)
        self._in_matrix = np.arange(problem.width) < problem.pattern.width
        self._pinned = problem.lower == problem.upper
        self.others = np.flatnonzero(~self._in_matrix & ~self._pinned)
        self.embedding = self._embed()
        self._transposed = self.embedding.T
        self._held = np.flatnonzero(self._in_matrix & self._pinned)
        self._equalities = sp.vstack([problem.equalities, selection(self._held, problem.width)], format="csr")
        self._own_equalities = self._rows(self._equalities)
        self._finite_radii = finite = np.flatnonzero(np.isfinite(problem.radii))
        self._socs = self._rows(scale_rows(1 / problem.radii[finite], problem.socs[finite]))
        self._matrix_blocks = matrix_blocks(tree, self._socs)
        self._translate_values()

    def for_similar(self, problem: ConicProblem) -> Self | None:
        """The translation of a problem with other limits, inequalities and objective, or else None."""
        old = self.problem
        shared = ("pattern", "equalities", "socs", "radii")
        if not all(getattr(problem, name) is getattr(old, name) for name in shared):
            return None
        if not np.array_equal(problem.lower == problem.upper, self._pinned):
            return None
        similar = copy.copy(self)
        similar.problem = problem
        similar._translate_values()
        return similar

    def _translate_values(self) -> None:
        """The part that differs between similar problems."""
        problem, pinned, scale = self.problem, self._pinned, self.problem.cost_scale
        self.fixed = np.where(~self._in_matrix & pinned, problem.lower, 0.0)
        self._finite_limits = np.flatnonzero(np.isfinite(problem.limits))
        floors = np.flatnonzero(np.isfinite(problem.lower) & ~pinned)
        ceilings = np.flatnonzero(np.isfinite(problem.upper) & ~pinned)
        bounded = self.embedding.indices[self.embedding.indptr[np.concatenate([floors, ceilings])]]
        bounds = selection(bounded, self.embedding.shape[1])
        bounds.data[: len(floors)] = -1
        general = problem.inequalities
        if len(self._finite_limits) < len(problem.limits):
            general = general[self._finite_limits]
        own = self._rows(general)
        self._row_scales = unit_scales(own)
        limits = [
            self._row_scales * (problem.limits[self._finite_limits] - general @ self.fixed),
            -problem.lower[floors],
            problem.upper[ceilings],
        ]
        targets = np.concatenate([problem.targets, problem.lower[self._held]])
        self.relaxation = BlockForm(
            tree=self.tree,
            curvature=self._transposed @ (2 * problem.quadratic) / scale,
            linear=self._transposed @ problem.linear / scale,
            constant=problem.objective(self.fixed) / scale,
            equalities=self._own_equalities,
            targets=targets - self._equalities @ self.fixed,
            socs=self._socs,
            matrix_blocks=self._matrix_blocks,
            inequalities=Sparse(sp.vstack([scale_rows(self._row_scales, own), bounds], format="csr")),
            limits=np.concatenate(limits),
        )

    def _embed(self) -> Sparse:
        pattern, tree = self.problem.pattern, self.tree
        k, m = np.divmod(pattern.pairs, pattern.order)
        real, imaginary, sign = tree.slots(tree.rank[k], tree.rank[m])
        diagonal = tree.slots(tree.rank, tree.rank)[0]
        rows = np.concatenate([np.arange(pattern.width), self.others])
        columns = np.concatenate([diagonal, real, imaginary, tree.width + np.arange(len(self.others))])
        values = np.concatenate([np.ones(len(diagonal) + len(real)), sign, np.ones(len(self.others))])
        return Sparse((values, (rows, columns)), shape=(self.problem.width, tree.width + len(self.others)))

    def _rows(self, rows: Sparse) -> Sparse:
        translated = Sparse(rows @ self.embedding)
        translated.eliminate_zeros()
        translated.sort_indices()
        return translated

    def subproblem(self, penalty: Penalty) -> BlockForm:
        """The relaxation with a penalty, and with caps scaled to a limit of one."""
        form = self.relaxation
        caps = self._rows(scale_rows(1 / penalty.limits, penalty.caps))
        return replace(
            form,
            linear=form.linear + self._transposed @ penalty.linear / self.problem.cost_scale,
            inequalities=Sparse(sp.vstack([form.inequalities, caps], format="csr")),
            limits=np.concatenate([form.limits, np.ones(len(penalty.limits))]),
        )

    def labels(self, given: Integers) -> Integers:
        """The labels of the form's inequalities, from those of the problem's. The bounds' are negative."""
        return np.r_[given[self._finite_limits], len(self._finite_limits) - len(self.relaxation.limits) : 0]

    def x(self, point: Point) -> Floats:
        return self.fixed + self.embedding @ point.x

    def multipliers(self, point: Point) -> Multipliers:
        """The problem's multipliers, from a point of the relaxation."""
        problem, form, scale = self.problem, self.relaxation, self.problem.cost_scale
        _, soc_blocks, scalars = form.split(point.z)
        on_socs = -2 * upper_entries(soc_blocks)
        slope = (
            form.linear
            + scalars @ form.inequalities
            + (on_socs.conj() @ form.socs).real
            - point.y @ form.equalities
        )
        factor = slope_factor(self.triangle, slope, point.dual_residual)

        inequalities, socs = np.zeros(len(problem.limits)), np.zeros(len(problem.radii), np.complex128)
        inequalities[self._finite_limits] = self._row_scales * scalars[: len(self._finite_limits)]
        socs[self._finite_radii] = on_socs / problem.radii[self._finite_radii]
        equalities = point.y[: len(problem.targets)]
        return Multipliers(scale * equalities, scale * inequalities, scale * socs, np.sqrt(scale) * factor)
