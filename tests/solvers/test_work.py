import numpy as np
from scipy import sparse

from pyomo_excessprob.problem import Program
from pyomo_excessprob.solvers import Highs, work


def test_an_empty_program_is_charged_no_pivots():
    """HiGHS leaves their count unset."""
    none = np.zeros(0)
    empty = Program(none, sparse.csr_array((0, 0)), none, none, none, none, none.astype(bool))
    model, before = Highs().load(empty), work.meter.done
    model.solve()
    assert work.meter.done - before < 1.01 * work.Rates(0, 0, 0).lp
