"""Branch-and-bound on the stored cuts. It solves no scenario, so each rank takes other nodes."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import parameters
from ..problem import Problem
from ..solvers import work
from .bounds.probing import Probing
from .branching.rules import Branching
from .limits import Limits
from .master import Master, MasterLP
from .node import MethodState, Node
from .schedule import Schedule
from .state.history import History
from .state.incumbent import Incumbent
from .state.objective import Objective
from .tree.open_nodes import OpenNodes, Tree
from .tree.states import Origin, ProbingBounds


@dataclass
class _Explored:
    """What one rank has made of its nodes."""

    nodes: list[tuple[int, Node]] = field(default_factory=list)  # with the place of their ancestor
    settled: float = math.inf
    count: int = 0


@dataclass(frozen=True)
class _Ancestor(MethodState):
    place: int
    is_inherited = True


@dataclass(eq=False)
class Subtrees:
    """A rank dives from its lowest node, while the dive stays near the lowest bound."""

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    history: History
    limits: Limits
    schedule: Schedule
    tree: Tree
    master: Master
    branching: Branching
    probing: Probing | None
    name = "subtrees"

    def __post_init__(self) -> None:
        self._spent = 0.0  # on cuts, before the last turn

    def applies(self) -> bool:
        return self.branching.suits_subtrees and self._suits(self.tree.lowest)

    def _suits(self, node: Node) -> bool:
        return Origin in node.states and not node.visits and self.tree.is_open(node)

    def explore(self, most_nodes: float) -> None:
        """The lowest of the new nodes that need the scenarios becomes the tree's current one."""
        comm, tree, ranks = self.problem.comm, self.tree, self.master.holders
        taken = tree.take_some(ranks * parameters.SUBTREE_NODES, self._suits)
        mine = [
            _bare(node, place) for place, node in enumerate(taken) if place % ranks == comm.rank
        ]
        until, quota = (
            work.meter.done + self._budget(),
            (min(most_nodes, 1e9) + ranks - 1 - comm.rank) // ranks,
        )
        found = self.master.ask_each(lambda lp: self._explore(lp, mine, until, quota))
        self.branching.pseudo_costs.pool(comm)
        nodes = [_dressed(node, taken[place]) for each in found for place, node in each.nodes]
        self.history.nodes += sum(each.count for each in found)
        tree.settle(min(each.settled for each in found))
        work.spend_on_scenarios(4 * (len(nodes) + len(taken)))
        waiting = [node for node in nodes if not node.get(Origin)]
        first = min(waiting, key=lambda node: node.bound, default=None)
        tree.put_back([node for node in nodes if node is not first], first)

    def _budget(self) -> float:
        """As much work as keeps the rounds of cuts at the share that they have earned."""
        schedule = self.schedule
        share = np.clip(self.master.cut_yield / parameters.WORTHY_ROUND, *parameters.CUT_SHARES)
        spent, self._spent = schedule.spent("Benders") - self._spent, schedule.spent("Benders")
        return min(max(spent, parameters.SHORTEST_SUBTREES) * (1 - share) / share, schedule.budget)

    def _explore(self, lp: MasterLP, nodes: list[Node], until: float, quota: float) -> _Explored:
        own, explored, left = OpenNodes(self.incumbent, self.tree.keeps_pruned), _Explored(), []
        own.start(nodes)
        diving: Node | None = None
        while (diving or own) and work.meter.done < until and explored.count < quota:
            node, diving = diving or own.pop(), None
            children = self._divide(lp, node, own) if own.is_open(node) else []
            if children is None:
                node.drop(Origin)
                left.append(node)
                if node.bound <= own.others or self.limits.is_ending():
                    break
                continue
            explored.count += 1
            if not children:
                own.close(node)
            elif self._goes_deeper(children[0], own):
                diving = children.pop(0)
            own.add(children)
        rest = [*left, *own, *own.pruned, *([diving] if diving else [])]
        explored.nodes = [(node.states[_Ancestor].place, _light(node)) for node in rest]
        explored.settled = own.settled
        return explored

    def _divide(self, lp: MasterLP, node: Node, own: OpenNodes) -> list[Node] | None:
        """No children if it is pruned. None if the master cannot tell."""
        work.spend(parameters.WORK_OF_A_NODE)
        self.objective.indicators.align(node)
        if node.master_solution is None:
            found = node.master_solution = self.master.solve_in(lp, node)
            own.raise_bound(node, self.objective.bound_from(found.objective, node.fixed_to_1))
            self.branching.learn(node)
        probing = self.probing if own.is_open(node) else None
        if probing and probing.applies(node) and probing.bound_in(lp, node, own):
            return [node.child(Origin())]
        if not own.is_open(node):
            return []
        return self.branching.by_the_master(lp, node, own)

    def _goes_deeper(self, child: Node, own: OpenNodes) -> bool:
        lowest = min(own.others, child.bound)
        return child.bound <= lowest + parameters.DIVE_DEPTH * self.incumbent.gap_at(lowest)


def _bare(node: Node, place: int) -> Node:
    """Without what differs between the ranks."""
    states = {kind: node.states[kind] for kind in (ProbingBounds, Origin) if kind in node.states}
    return replace(node, lower_bounds=np.zeros(0), states=states | {_Ancestor: _Ancestor(place)})


def _light(node: Node) -> Node:
    """Without the master's solution, which takes more room than all the rest."""
    node.drop(_Ancestor)
    node.master_solution = None
    if (probed := node.get(ProbingBounds)) and probed.solution is not None:
        node.put(ProbingBounds(probed.bounds))
    return node


def _dressed(node: Node, ancestor: Node) -> Node:
    kept = {kind: state for kind, state in ancestor.states.items() if state.is_inherited}
    node.lower_bounds, node.states = ancestor.lower_bounds, kept | node.states
    return node
