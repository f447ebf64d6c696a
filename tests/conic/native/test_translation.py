from dataclasses import fields, replace

import numpy as np
import scipy.sparse as sp
from conic.native.problems import awkward_problem
from numpy.testing import assert_array_equal

from noa_opf.conic.native.form.cliques import build_clique_tree
from noa_opf.conic.native.form.translation import Translation


def test_a_similar_problem_is_translated_as_if_afresh():
    problem = awkward_problem(0)
    first = Translation(problem, tree := build_clique_tree(problem.pattern))
    other = replace(
        problem,
        linear=3 * problem.linear,
        targets=problem.targets + 0.01,
        lower=0.9 * problem.lower,
        upper=0.9 * problem.upper,
        inequalities=sp.eye_array(3, problem.width, format="csr"),
        limits=np.array([1.0, np.inf, 1.1]),
    )
    reused, fresh = first.for_similar(other).relaxation, Translation(other, tree).relaxation
    for field in fields(fresh)[1:]:
        pair = (getattr(form, field.name) for form in (reused, fresh))
        assert_array_equal(*(value.toarray() if sp.issparse(value) else value for value in pair))
    assert first.problem is problem and len(first.relaxation.limits) != len(reused.limits)

    assert first.for_similar(replace(problem, radii=problem.radii / 2)) is None
    assert first.for_similar(replace(problem, upper=problem.lower)) is None
