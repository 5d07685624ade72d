"""A bound that a plan beats is dropped, and the result says so."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from small_models import NEUTRAL_ORDER, order
from ways import WAYS, Idle, InformedRace

from pyomo_excessprob import solve
from pyomo_excessprob.runner.extensive_form import solve as alone
from pyomo_excessprob.search.bounds.leaf import Leaf
from pyomo_excessprob.search.checkpoint import file
from pyomo_excessprob.search.evaluation.evaluator import Evaluator
from pyomo_excessprob.search.race.solve import RacingSolve
from pyomo_excessprob.search.state.history import History
from pyomo_excessprob.search.tree.open_nodes import Tree


def refuted(source, **options):
    words = f"A plan of .* beats the bound of {source}"
    with pytest.warns(UserWarning, match=words):
        result = solve(order, range(3), **options)
    assert f"beats the bound of {source}" in result.message
    assert all(e.bound <= NEUTRAL_ORDER + 1e-9 for e in result.history if e.bound is not None)
    return result


def test_decomposition_takes_over_from_a_wrong_extensive_form(monkeypatch):
    real = alone.solve_in_time
    monkeypatch.setattr(alone, "solve_in_time", lambda *a, **k: replace(real(*a, **k), bound=21))
    result = refuted("the extensive form, 21,", EF=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(NEUTRAL_ORDER))


def test_the_search_goes_on_without_a_wrong_race(monkeypatch):
    real = RacingSolve.advance
    monkeypatch.setattr(RacingSolve, "advance", lambda *a: replace(real(*a), bound=21))
    result = refuted("the extensive form", _methods=[Idle, *WAYS["race"]["_methods"]])
    assert (result.status, result.objective) == ("optimal", pytest.approx(NEUTRAL_ORDER))


def test_a_search_that_is_wrong_claims_nothing(monkeypatch):
    real = Leaf.bound

    def too_high(self, node):
        real(self, node)
        node.bound += 1
        return []

    monkeypatch.setattr(Leaf, "bound", too_high)
    result = refuted("the search", _methods=[Leaf])
    assert (result.status, result.objective) == ("stalled", pytest.approx(NEUTRAL_ORDER))


def test_a_race_falls_with_the_search_that_restricted_it():
    @dataclass(eq=False)
    class Wrong(Idle):
        """It claims that orders under 7 cost 22 or more, and yet tries one of them later."""

        tree: Tree
        history: History
        evaluator: Evaluator

        def bound(self, node):
            if node.depth == 0:
                self.tree.settle(22)
                return [node.child(box=node.box.split(0, 6, 7)[1])]
            self.evaluator.evaluate(np.array([5.0]), "test")
            self.history.raise_bound(22, self.tree.source)
            return None

    assert refuted("the search", _methods=[Wrong, InformedRace]).bound < NEUTRAL_ORDER


def test_a_checkpoint_with_a_wrong_bound_is_searched_again():
    solve(order, range(3), checkpoint="state", node_limit=0)
    content = json.loads(Path("state").read_text())["content"]
    (root,) = content["open"]
    root["box"] = file.pack([21, *file.unpack(root["box"])[1:]])
    file.write(Path("state"), content)
    result = refuted("the checkpoint", checkpoint="state")
    assert (result.status, result.objective) == ("optimal", pytest.approx(NEUTRAL_ORDER))
