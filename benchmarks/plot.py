"""The gap over time, one panel a case."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from pyomo_excessprob.result import relative_gap

from .launch import GAP, Run

_COLOURS = {
    "other": "tab:brown",
    "ours": "#0b6e99",
    "highs": "#c4511a",
    "gurobi": "#6a51a3",
    "ph": "#4d8b31",
    "EF": "#777777",
}


def draw_gaps(runs: dict[str, dict[str, Run]], cap: float, path: Path) -> None:
    columns = min(len(runs), 4)
    rows = math.ceil(len(runs) / columns)
    figure = Figure(figsize=(3.2 * columns, 2.6 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for panel, (name, solvers) in zip(panels, runs.items(), strict=False):
        for solver, run in solvers.items():
            points = [
                (seconds, 100 * min(max(relative_gap(best, bound), GAP / 2), 20.0))
                for seconds, bound, best in run.history
                if bound is not None and best is not None
            ]
            times, gaps = [p[0] for p in points], [p[1] for p in points]
            panel.step(
                times,
                gaps,
                "-o",
                where="post",
                markevery=[-1] if points else None,
                color=_COLOURS[solver],
                label=solver,
            )
        panel.axhline(100 * GAP, color="grey", linestyle=":")
        panel.set(title=name, xscale="log", yscale="log", xlim=(0.5, 1.3 * cap))
        panel.tick_params(labelbottom=True)
    for panel in panels[len(runs) :]:
        panel.set_visible(False)
    panels[0].legend(frameon=False)
    figure.supxlabel("seconds from launch")
    figure.supylabel("gap (%)")
    figure.savefig(path, dpi=90)
