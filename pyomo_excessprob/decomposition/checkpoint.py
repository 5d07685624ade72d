"""The search's state as a file that any number of ranks can resume from."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import Box, Vector
from ..problem.fingerprint import fingerprint
from . import checkpoint_file
from .bundle import Bundle
from .checkpoint_file import pack, unpack
from .dual import DualState
from .node import Node
from .progress import NO_FLOOR, Progress
from .search import Search
from .tree import Tree

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 30.0  # seconds between saves
_MOST_MULTIPLIERS = 2_000_000  # numbers; the nodes beyond resume without theirs


class Checkpoint:
    """All ranks call each method together. The first reads and writes."""

    def __init__(self, path: Path, search: Search):
        self._path, self._search = path, search
        self._progress: Progress = search.progress
        self._problem = search.problem
        self._fingerprint = fingerprint(self._problem, self._progress.cap)
        self._wait = _FIRST_WAIT
        self._due = time.monotonic() + self._wait

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def exchange(self, progress: Progress) -> None:
        self.save()

    def save(self) -> None:
        problem, progress, nodes = self._problem, self._progress, list(self._search.tree)
        room = _MOST_MULTIPLIERS // (problem.count * max(problem.first_stage.size, 1))
        states = {id(node.dual): node.dual for node in nodes if node.dual is not None}
        places = {key: place for place, key in enumerate(states) if place < max(room, 1)}
        plan = progress.incumbent
        mine = (
            [states[key].multipliers for key in places],
            plan and problem.by_name(plan.solutions),
        )

        def write(parts: list[Any]) -> None:
            by_rank = [multipliers for multipliers, _ in parts]
            content = {
                "problem": self._fingerprint,
                "nodes_done": progress.nodes,
                "bounds": pack([progress.bound, self._search.tree.settled, progress.cutoff]),
                "plan": pack(np.concatenate([plan for _, plan in parts])) if plan else None,
                "multipliers": [pack(np.vstack(each)) for each in zip(*by_rank, strict=True)],
                "open": [_entry(node, places.get(id(node.dual))) for node in nodes],
            }
            checkpoint_file.write(self._path, content)

        problem.comm.on_root([mine], write)
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        self._due = time.monotonic() + self._wait

    def resume(self) -> Tree | None:
        """Restore the plan and the bound, and return the open nodes; None for a new root."""
        content = self._problem.comm.from_root(lambda: checkpoint_file.read(self._path))
        if content is None:
            return None
        if isinstance(content, InputError):
            raise content
        if content.get("problem") != self._fingerprint:
            raise InputError(
                f"The checkpoint {self._path} is of another problem: its data, threshold or "
                "weights differ. Run the command that wrote it, or name another file."
            )
        problem, progress = self._problem, self._progress
        widths = problem.comm.gather(sum(s.program.width for s in problem.scenarios))
        try:
            bound, settled, cutoff = unpack(content["bounds"], 3).tolist()
            plan = content["plan"] and unpack(content["plan"], sum(widths))
            tree = self._tree(content, settled)
            nodes_done = int(content["nodes_done"])
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise checkpoint_file.damaged(self._path, repr(error)) from None
        progress.observer.note(
            f"Resuming from {self._path}: {nodes_done:,} nodes done, {len(content['open']):,} open"
        )
        progress.nodes = nodes_done
        if isinstance(plan, np.ndarray):
            solutions = problem.from_names(plan[sum(widths[: problem.comm.rank]) :])
            progress.offer(problem.point_of(solutions), solutions, "checkpoint")
        progress.raise_bound(bound)
        # What was closed for a wider gap than today's has to be searched again.
        is_stricter = progress.cutoff > cutoff + 1e-10 * (1 + abs(cutoff))
        return None if is_stricter and settled < progress.cutoff else tree

    def _tree(self, content: dict[str, Any], settled: float) -> Tree:
        problem, size = self._problem, self._problem.first_stage.size
        count = len(problem.scenarios)
        states = [
            _unsolved(unpack(each, problem.count * size).reshape(-1, size)[problem.start :][:count])
            for each in content["multipliers"]
        ]
        tree = Tree(settled)
        for entry in content["open"]:
            bound, *ends = unpack(entry["box"])
            box = Box(*np.reshape(ends, (2, -1)))
            if len(box.lower) < size:
                raise ValueError("a box is too short")
            node = Node(box, float(bound), np.full(count, NO_FLOOR), int(entry["depth"]))
            if entry["multipliers"] is not None:
                node.dual = states[entry["multipliers"]]
            if entry["points"] is not None:
                table = unpack(entry["points"]).reshape(-1, size + 1)
                node.points, node.point_bounds = table[:, 1:], table[:, 0]
            tree.push(node)
        return tree


def _entry(node: Node, multipliers: int | None) -> dict[str, Any]:
    points = None
    if node.points is not None:
        bounds = (
            np.full(len(node.points), -math.inf) if node.point_bounds is None else node.point_bounds
        )
        points = pack(np.column_stack([bounds, node.points]))
    box = pack([node.bound, *node.box.lower, *node.box.upper])
    return {"box": box, "depth": node.depth, "multipliers": multipliers, "points": points}


def _unsolved(multipliers: Vector) -> DualState:
    count, size = multipliers.shape
    bounds, points = np.full(count, NO_FLOOR), np.zeros((count, size))
    return DualState(multipliers, bounds, points, [None] * count, Bundle.empty(count, size))
