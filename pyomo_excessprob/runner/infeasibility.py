"""Why no plan is feasible, in the user's names."""

from collections import defaultdict
from dataclasses import replace
from itertools import accumulate

from .. import parameters
from ..errors import some_of
from ..options import Options
from ..presolve.conflict import ConflictFinder, Member
from ..presolve.scaling import scaled
from ..problem import Scenario
from ..result import Requirement, Result
from ..search.state.run import Run
from ..solvers import governed_by, within

_MOST_NAMED = 30


def with_conflict(result: Result, run: Run) -> Result:
    """For an infeasible problem. All ranks call this together."""
    given, comm = run.problem.given, run.problem.comm
    suspects = {*run.faults.blockers, *run.problem.first_stage.rows.values()}
    in_units = scaled(given)[0]
    order = sorted(range(len(in_units)), key=lambda index: in_units[index].name not in suspects)
    sizes = accumulate(in_units[index].program.matrix.nnz for index in order)
    most = parameters.MOST_GATHERED_ENTRIES / comm.size
    sent = [
        index
        for place, (index, size) in enumerate(zip(order, sizes, strict=True))
        if size <= most or not place
    ]
    mine = [
        (in_units[index].name in suspects, given.start + index, in_units[index].without_names())
        for index in sent
    ]
    with governed_by(run.limits):
        members, is_irreducible = comm.on_root(mine, _find)
    conflict = comm.concatenate(
        [
            _requirement(given.scenarios[member.scenario - given.start], member, run.options)
            for member in members
            if given.own.start <= member.scenario < given.own.stop
        ]
    )
    if not conflict:
        note = "No conflict among the rows was found in the time for that."
        return replace(result, message=f"{result.message} {note}")
    rest = "" if is_irreducible else " The time ran out, so some of these may not be needed."
    return replace(result, conflict=conflict, message=f"{result.message} {_words(conflict)}{rest}")


def _find(candidates: list[tuple[bool, int, Scenario]]) -> tuple[list[Member], bool]:
    ordered = sorted(candidates, key=lambda each: (not each[0], each[1]))
    finder = ConflictFinder([scenario for _, _, scenario in ordered])
    with within(parameters.WORK_FOR_A_CONFLICT):
        members = finder.find()
    return [replace(m, scenario=ordered[m.scenario][1]) for m in members], finder.is_irreducible


def _requirement(scenario: Scenario, member: Member, options: Options) -> Requirement:
    if member.kind == "row":
        return Requirement(scenario.name, "row", scenario.row_name(member.index))
    name, root = scenario.column_names[member.index], scenario.path[0]
    value = float(getattr(scenario.program, member.kind)[member.index]) + 0.0
    held = root.columns[list(options.fixed_places(root.variables))]
    return Requirement(scenario.name, "fix" if member.index in held else member.kind, name, value)


def _words(conflict: list[Requirement]) -> str:
    signs = {"lower": "{} >= {:.10g}", "upper": "{} <= {:.10g}", "fix": "{} fixed at {:.10g}"}
    by_scenario: defaultdict[str, list[str]] = defaultdict(list)
    for each in conflict[:_MOST_NAMED]:
        text = each.name if each.kind == "row" else signs[each.kind].format(each.name, each.value)
        by_scenario[each.scenario].append(text)
    groups = (
        f"in scenario {name}, {some_of(texts, _MOST_NAMED)}" for name, texts in by_scenario.items()
    )
    more = len(conflict) - _MOST_NAMED
    rest = f"; and {more:,} more, which the result's conflict lists" * (more > 0)
    return f"These cannot all hold: {'; '.join(groups)}{rest}. Ease one of them."
