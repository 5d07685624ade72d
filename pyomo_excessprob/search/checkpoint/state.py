"""The search's state as a file that any number of ranks can resume from."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Box, Mask, Vector
from ...problem.fingerprint import fingerprint
from ...tolerances import NO_BOUND
from ..node import Node, with_set
from ..state.objective import is_known
from ..state.run import Run
from ..tree.dual_state import DualState
from ..tree.open_nodes import Tree
from ..tree.states import ListedPoints
from . import file
from .file import pack, unpack

SOURCE = "the checkpoint"  # of its bounds, as the history names it
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 30.0  # seconds between saves
_MOST_MULTIPLIERS = 2_000_000  # numbers; the nodes beyond resume without theirs


class Checkpoint:
    """All ranks call each method together. The first reads and writes."""

    def __init__(self, path: Path, run: Run, tree: Tree):
        self._path, self._run, self._tree, self._problem = path, run, tree, run.problem
        problem, cap = run.problem, run.objective.cap
        self._fingerprint = fingerprint(problem.given, cap)
        # The nodes are in the search's units, and hold only for the same conditioning.
        self._conditioned = None if problem.original is None else fingerprint(problem, cap)
        self._indicators = len(run.objective.indicators)
        self._wait = _FIRST_WAIT
        self._due = run.limits.seconds + self._wait

    def is_due(self) -> bool:
        return self._run.limits.seconds >= self._due

    def attend(self) -> None:
        self.save()

    def save(self) -> None:
        problem, run, nodes = self._problem, self._run, list(self._tree)
        room = _MOST_MULTIPLIERS // (problem.count * max(problem.paths.width, 1))
        states = {id(dual): dual for node in nodes if (dual := node.get(DualState))}
        places = {key: place for place, key in enumerate(states) if place < max(room, 1)}
        plan = run.incumbent.plan
        mine = (
            [states[key].multipliers for key in places],
            plan and problem.by_name(plan.solutions),
        )

        def write(parts: list[Any]) -> None:
            by_rank = [multipliers for multipliers, _ in parts]
            content = {
                "problem": self._fingerprint,
                "conditioned": self._conditioned,
                "unit": problem.units.objective,
                "nodes_done": run.history.nodes,
                "bounds": pack([run.history.bound, self._tree.settled, run.incumbent.cutoff]),
                "plan": pack(np.concatenate([plan for _, plan in parts])) if plan else None,
                "plan_is_exact": plan is None or plan.is_exact,
                "multipliers": [pack(np.vstack(each)) for each in zip(*by_rank, strict=True)],
                "open": [_entry(node, places.get(id(node.get(DualState)))) for node in nodes],
            }
            file.write(self._path, content)

        problem.comm.on_root([mine], write)
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        self._due = run.limits.seconds + self._wait

    def resume(self) -> bool:
        """Restore the plan and the bound. Returns whether the tree was restored as well."""
        problem, run = self._problem, self._run
        content = problem.comm.from_root(lambda: file.read(self._path))
        if content is None:
            return False
        if isinstance(content, InputError):
            raise content
        # A release that took probabilities in single precision as they were has a plan for us.
        is_same = content.get("problem") == self._fingerprint
        if not is_same and content.get("problem") != self._in_single_precision():
            raise InputError(
                f"The checkpoint {self._path} is of another problem: its data, threshold or "
                "weights differ. Run the command that wrote it, or name another file."
            )
        widths = problem.comm.gather(int(problem.given.scenarios.column_starts[-1]))
        try:
            bound, settled, cutoff = unpack(content["bounds"], 3).tolist()
            plan = content["plan"] and unpack(content["plan"], sum(widths))
            is_alike = is_same and content.get("conditioned") == self._conditioned
            nodes, nodes_done = self._nodes(content) if is_alike else [], int(content["nodes_done"])
            bound *= float(content.get("unit", 1.0)) / problem.units.objective
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise file.damaged(self._path, repr(error)) from None
        run.note(f"Resuming from {self._path}: {nodes_done:,} nodes done, {len(nodes):,} open")
        run.history.nodes = nodes_done
        # In version 1, a bound in other units came from a solver that they misled.
        if is_alike or (is_same and content["version"] > 1):
            run.history.bounds[SOURCE] = (
                bound if is_known(bound) and bound < math.inf else -math.inf
            )
        if isinstance(plan, np.ndarray):
            solutions = problem.from_names(plan[sum(widths[: problem.comm.rank]) :])
            is_exact = bool(content.get("plan_is_exact", True))
            run.incumbent.offer(problem.point_of(solutions), solutions, "checkpoint", is_exact)
        if not is_alike:
            return False
        # What was closed for a wider gap than today's has to be searched again.
        is_stricter = run.incumbent.cutoff > cutoff + 1e-10 * (1 + abs(cutoff))
        if (is_stricter or not nodes) and settled < run.incumbent.cutoff:
            return False
        self._tree.start(nodes, settled, SOURCE)
        return True

    def _in_single_precision(self) -> str:
        """The fingerprint, had the probabilities been given as ``numpy.float32``."""
        given, singles = self._problem.given, self._run.objective.probabilities
        singles = singles.astype(np.float32).astype(float)
        total = math.fsum(singles)
        scenarios = given.scenarios.with_probabilities(singles[given.own] / total)
        return fingerprint(replace(given, scenarios=scenarios), self._run.objective.cap)

    def _nodes(self, content: dict[str, Any]) -> list[Node]:
        size, count = self._problem.first_stage.size, len(self._problem.scenarios)
        multipliers = [
            self._multipliers(each, content["version"]) for each in content["multipliers"]
        ]
        states, lower_bounds = (
            [DualState.unsolved(each) for each in multipliers],
            np.full(count, NO_BOUND),
        )
        nodes = []
        for entry in content["open"]:
            bound, *ends = unpack(entry["box"])
            box = Box(*np.reshape(ends, (2, -1)))
            if len(box.lower) < size:
                raise ValueError("a box is too short")
            fixed_to_0, fixed_to_1 = (self._mask(entry.get(key, [])) for key in ("kept", "paid"))
            node = Node(
                box, float(bound), lower_bounds, fixed_to_0, fixed_to_1, int(entry["depth"])
            )
            if entry["multipliers"] is not None:
                node.put(states[entry["multipliers"]])
            if entry["points"] is not None:
                table = unpack(entry["points"]).reshape(-1, size + 1)
                node.put(ListedPoints(table[:, 1:], table[:, 0]))
            if content["version"] == 1 and content["nodes_done"]:
                node.depth = max(node.depth, 1)  # there, even the root's box may have lost points
            nodes.append(node)
        return nodes

    def _multipliers(self, text: str, version: int) -> Vector:
        """In version 1, a scenario's row is as wide as the whole tree."""
        problem, paths = self._problem, self._problem.paths
        width = paths.size if version == 1 else paths.width
        rows = unpack(text, problem.count * width).reshape(problem.count, width)[problem.own]
        return np.take_along_axis(rows, paths.slots, axis=1) * paths.has if version == 1 else rows

    def _mask(self, indicators: list[int]) -> Mask:
        return with_set(np.zeros(self._indicators, dtype=bool), np.array(indicators, dtype=int))


def _entry(node: Node, multipliers: int | None) -> dict[str, Any]:
    points = None
    if listed := node.get(ListedPoints):
        bounds = np.full(len(listed.points), -math.inf) if listed.bounds is None else listed.bounds
        points = pack(np.column_stack([bounds, listed.points]))
    return {
        "box": pack([node.bound, *node.box.lower, *node.box.upper]),
        "kept": np.flatnonzero(node.fixed_to_0).tolist(),
        "paid": np.flatnonzero(node.fixed_to_1).tolist(),
        "depth": node.depth,
        "multipliers": multipliers,
        "points": points,
    }
