"""Why no plan is feasible, in the user's names."""

from collections import defaultdict
from dataclasses import replace
from itertools import accumulate

from .. import parameters
from ..errors import some_of
from ..options import Options
from ..presolve.conflict import ConflictFinder, Member
from ..presolve.scaling import scaled
from ..problem import Indices, Scenario
from ..problem.names import stem
from ..result import Requirement, Result
from ..search.state.run import Run
from ..solvers import governed_by, within

_MOST_SCENARIOS = 8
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
            _as_given(given.scenarios[member.scenario - given.start], member, run.options)
            for member in members
            if given.own.start <= member.scenario < given.own.stop
        ]
    )
    if not (conflict := list(dict.fromkeys(conflict))):  # a fix is two bounds
        note = "No conflict among the rows was found in the time for that."
        return replace(result, message=f"{result.message} {note}")
    rest = "" if is_irreducible else " The time ran out, so some of these may not be needed."
    start, _, suspected = result.message.partition(" Look at ")
    is_misleading = not any(str(each.scenario) in suspected for each in conflict)
    start = start if is_misleading else result.message
    return replace(result, conflict=conflict, message=f"{start} {_words(conflict)}{rest}")


def _find(candidates: list[tuple[bool, int, Scenario]]) -> tuple[list[Member], bool]:
    ordered = sorted(candidates, key=lambda each: (not each[0], each[1]))
    finder = ConflictFinder([scenario for _, _, scenario in ordered])
    with within(parameters.WORK_FOR_A_CONFLICT):
        members = finder.find()
    return [replace(m, scenario=ordered[m.scenario][1]) for m in members], finder.is_irreducible


def _as_given(scenario: Scenario, member: Member, options: Options) -> Requirement:
    root = scenario.path[0]
    return requirement(scenario, member, root.columns[list(options.fixed_places(root.variables))])


def requirement(scenario: Scenario, member: Member, held: Indices) -> Requirement:
    """`held` are the columns that are fixed."""
    if member.kind == "row":
        return Requirement(scenario.name, "row", scenario.row_name(member.index))
    name = scenario.column_names[member.index]
    value = float(getattr(scenario.program, member.kind)[member.index]) + 0.0
    return Requirement(scenario.name, "fix" if member.index in held else member.kind, name, value)


def _words(conflict: list[Requirement]) -> str:
    by_scenario: defaultdict[str, list[Requirement]] = defaultdict(list)
    for each in conflict:
        by_scenario[each.scenario].append(each)
    groups = [f"in scenario {name}, {listed(own)}" for name, own in by_scenario.items()]
    more = len(groups) - _MOST_SCENARIOS
    rest = f"; and in {more:,} more, which the result's conflict lists" * (more > 0)
    waits = ", or let a first-stage variable wait for the scenario" * (len(groups) > 1)
    shown = "; ".join(groups[:_MOST_SCENARIOS])
    return f"These cannot all hold: {shown}{rest}. Ease one of them{waits}."


def listed(requirements: list[Requirement]) -> str:
    """Many rows of one constraint would hide the one limit that matters, so they are cut short."""
    signs = {"lower": "{} >= {:.10g}", "upper": "{} <= {:.10g}", "fix": "{} fixed at {:.10g}"}
    alike: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for each in requirements:
        text = each.name if each.kind == "row" else signs[each.kind].format(each.name, each.value)
        alike[each.kind, stem(each.name)].append(text)
    texts = [
        text
        for own in alike.values()
        for text in (own if len(own) <= 4 else [*own[:2], f"{len(own) - 2:,} more like these"])
    ]
    return some_of(texts, _MOST_NAMED)
