"""Programs share their index arrays, which must never let one change another."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_excessprob.problem.program import Program


def test_using_a_scaled_copy_leaves_a_program_as_it_was():
    given = sparse.csr_array(([1.0, 2.0], [1, 0], [0, 2]), shape=(1, 2))  # columns out of order
    one, two = np.ones(1), np.ones(2)
    program = Program(two, given, -one, one, -two, two, two < 0)
    matrix = program.matrix
    entries = (10 * matrix.data, matrix.indices, matrix.indptr)
    scaled = replace(program, matrix=sparse.csr_array(entries, shape=matrix.shape))
    assert abs(scaled.matrix).toarray().tolist() == [[20, 10]]  # SciPy sorts it in place
    assert program.matrix.toarray().tolist() == given.toarray().tolist() == [[2, 1]]
