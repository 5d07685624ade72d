"""A table of cases, and the check of a run against it."""

import csv
import math
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from .launch import Run


@dataclass(frozen=True)
class Case:
    name: str
    model: tuple[str, ...]  # command-line flags
    threshold: float | None
    weight: float | None
    big_m: float | None = None  # for the peers; without one it is derived
    at_least: float = -math.inf
    at_most: float = math.inf
    in_suite: bool = False

    @property
    def flags(self) -> list[str]:
        if self.threshold is None:
            return list(self.model)
        return [*self.model, f"--threshold={self.threshold}", f"--weight={self.weight}"]

    def varied(self, label: str, threshold: float, weight: float) -> "Case":
        """The hand-tuned M keeps covering the same costs. The known bounds no longer hold."""
        big_m = None if self.big_m is None else max(self.big_m + self.threshold - threshold, 0.0)
        plain = Case(f"{self.name}, {label}", self.model, threshold, weight)
        return replace(plain, big_m=big_m)

    def best_plan(self, runs: dict[str, Run]) -> float:
        """The best objective that the table or any of the runs knows."""
        return min([self.at_most, *(r.objective for r in runs.values() if r.objective is not None)])

    def faults(self, runs: dict[str, Run]) -> list[str]:
        """No bound may pass the best plan, and no plan the table's bound."""
        best, found = self.best_plan(runs), []
        for solver, run in runs.items():
            if run.bound is not None and run.bound > best + 1e-5 * abs(best):
                found.append(f"{self.name}: {solver}'s bound {run.bound} passes {best}")
            if run.objective is not None and run.objective < self.at_least - 1e-5 * abs(best):
                found.append(f"{self.name}: {solver}'s {run.objective} is below {self.at_least}")
        return found


def _flags(row: dict[str, str], folder: Path) -> tuple[str, ...]:
    """A row without a `model` names an SMPS set in the folder."""
    model = [word.replace("{folder}", str(folder)) for word in shlex.split(row.get("model") or "")]
    more = shlex.split(row.get("flags") or "")
    return (*(model or ["--smps", str(folder / row["instance"])]), *more)


def read_cases(folder: Path, table: Path | None = None) -> list[Case]:
    """Without a table, the folder's `cases.csv` is read."""
    with (table or folder / "cases.csv").open(newline="", encoding="utf-8-sig") as file:
        return [
            Case(
                row["instance"],
                _flags(row, folder.resolve()),
                float(row["threshold"]) if row.get("threshold") else None,
                float(row["weight"]) if row.get("weight") else None,
                float(row["peer_big_m"]) if row.get("peer_big_m") else None,
                float(row.get("optimum_at_least") or "-inf"),
                float(row.get("optimum_at_most") or "inf"),
                row.get("suite", "yes") == "yes",
            )
            for row in csv.DictReader(file)
        ]


def read_suites(folders: list[Path], table: Path | None = None) -> list[Case]:
    """The cases that count in the means."""
    return [case for folder in folders for case in read_cases(folder, table) if case.in_suite]
