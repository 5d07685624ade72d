import numpy as np
from scipy import sparse

from pyomo_excessprob.problem import Program
from pyomo_excessprob.solvers import Governor, Highs, Pausable, governor, work


def test_an_empty_program_is_charged_no_pivots():
    """HiGHS leaves their count unset."""
    none = np.zeros(0)
    empty = Program(none, sparse.csr_array((0, 0)), none, none, none, none, none.astype(bool))
    model, before = Highs().load(empty), work.meter.done
    model.solve()
    assert work.meter.done - before < 1.01 * work.Rates(0, 0, 0).lp


def test_a_cancelled_task_does_not_go_on_to_its_next_solve():
    steps = []

    def task():
        for step in range(100):
            governor().before_a_solve()
            work.spend(1.0)
            steps.append(step)

    paused = Pausable(task, Governor())
    paused.advance(2.5)
    paused.cancel()
    assert steps == [0, 1, 2] and paused.has_ended
