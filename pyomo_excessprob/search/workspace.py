"""What the bounders and heuristics of one search share. Each takes from it what it needs."""

from collections.abc import Callable
from dataclasses import dataclass

from ..solvers import Solver
from .evaluation.evaluator import Evaluator
from .evaluation.switch_choice import Chooser
from .master import Master
from .schedule import Schedule
from .state.run import Run
from .tree.node import Node
from .tree.open_nodes import Tree
from .tree.root import Root


@dataclass(frozen=True, eq=False)
class Workspace:
    run: Run
    solver: Solver
    schedule: Schedule
    tree: Tree
    root: Root
    evaluator: Evaluator
    chooser: Chooser
    master: Master
    try_plans: Callable[[Node], None]  # gives the heuristics a turn

    def raise_bound(self, node: Node, bound: float) -> None:
        node.bound = max(node.bound, bound)
        self.run.history.raise_bound(self.tree.bound, self.tree.source)

    def is_open(self, node: Node) -> bool:
        return node.bound < self.run.incumbent.cutoff

    def has_ranges(self, node: Node) -> bool:
        """Whether some continuous variable is not fixed."""
        return bool((node.box.width[~self.run.problem.first_stage.integer] > 0).any())
