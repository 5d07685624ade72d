"""The extensive form, with the user's names."""

from collections.abc import Sequence

import numpy as np

from ...extensive import ExtensiveForm
from ...problem import Scenario
from .formats import RESERVED, Sheet, one_sided
from .names import portable


def extensive_sheet(form: ExtensiveForm, scenarios: Sequence[Scenario], maximize: bool) -> Sheet:
    """The scenarios have a name for each column and row of their part of the form."""
    program = form.program
    columns, rows = [""] * program.width, []
    for scenario, places in zip(scenarios, form.columns, strict=True):
        for place, name in zip(places.tolist(), scenario.column_names, strict=True):
            columns[place] = f"{scenario.name}.{name}"
        for depth, node in enumerate(scenario.path):
            for column, name in zip(node.columns, node.variables, strict=True):
                columns[places[column]] = f"{node.name}.{name}" if depth else name
        rows += [f"{scenario.name}.{name}" for name in scenario.row_names]
    columns = [name or f"risk_{place}" for place, name in enumerate(columns)]
    rows += [f"risk_row_{row}" for row in range(len(rows), program.height)]
    if program.offset:  # readers disagree on the sign of a constant
        program = program.with_columns([program.offset], 1.0, 1.0, integer=False)
        columns.append("constant")
    split = one_sided(program.row_lower[None], program.row_upper[None])
    origins, senses = np.array([row for row, _, _ in split], int), [sense for _, sense, _ in split]
    is_upper = np.array(senses, dtype="U1") == "L"
    return Sheet(
        portable(columns, RESERVED),
        -program.cost if maximize else program.cost,
        program.lower,
        program.upper,
        program.integer,
        portable((rows[row] + ending for row, _, ending in split), RESERVED),
        senses,
        np.where(is_upper, program.row_upper[origins], program.row_lower[origins]),
        program.matrix[origins],
        maximize,
    )
