"""The report's page: its sections, in the order of a manager's questions."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from itertools import combinations

from ...errors import InputError, finite
from ...files import require_writable, write_atomically
from ...problem.names import stem
from ...result import MeasureResult, Result, Status, noun
from ...text import html_table
from .. import charts
from ..records import Frontier, doubt
from .svg import amount, figure
from .wording import Wording, comparison, percent, proof

_MOST_ROWS = 24  # of a plan, before the rest is folded away
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1d2329;background:#fff;max-width:46rem;
margin:0 auto;padding:1.5rem 1rem 3rem;overflow-wrap:anywhere}
h1{font-size:1.7rem;margin:.5rem 0}h2{font-size:1.2rem;margin:2.2rem 0 .5rem}h3{font-size:1rem}
.lead{font-size:1.15rem;border-left:4px solid #0b6e99;padding:.5rem 1rem;background:#f1f6f9}
.lead p{margin:.4rem 0}.trade{font-weight:600}summary{cursor:pointer;margin:.6rem 0}
.note,figcaption{color:#55606a;font-size:.9rem}figure{margin:1rem 0}
figcaption{text-align:center}figcaption span{margin:0 .6rem}
.table{overflow-x:auto;margin:1rem 0}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .5rem;border-bottom:1px solid #dde2e6;text-align:right;overflow-wrap:normal}
th:first-child,td:first-child{text-align:left;min-width:5rem;overflow-wrap:anywhere}
svg{width:100%;font-size:14px;fill:#39434c}.grid{stroke:#e3e7ea}
.threshold{stroke:#1d2329;stroke-dasharray:5 4;stroke-width:1.5}
@media(max-width:30rem){svg{font-size:20px}table{font-size:.85rem}.lead{font-size:1rem}}
@media print{figure,tr{break-inside:avoid}}
"""

Reported = Result | Frontier


def write_report(
    results: Reported | Mapping[str, Reported],
    path: str | os.PathLike[str],
    *,
    title: str = "Plan and risk",
    unit: str = "",
    labels: Mapping[str, str] | None = None,
    threshold: float | None = None,
) -> None:
    """Write a result or a frontier as HTML; or several by their labels, with a comparison.

    Args:
        title: Of the page.
        unit: Of the cost, such as ``"EUR"``.
        labels: Words for variables and parameters, by name. By default, their `doc`.
        threshold: At which every plan gets its chance. By default, the first that a result has.
    """
    labelled = results if isinstance(results, Mapping) else {"Plan": results}
    if not labelled or not all(isinstance(each, Reported) for each in labelled.values()):
        raise InputError(
            "There is nothing to report. Give a result, a frontier, or a dictionary of them by "
            "their labels. A list has no labels."
        )
    require_writable(path)
    plans = {str(k): each for k, each in labelled.items() if isinstance(each, Result)}
    frontiers = {str(k): each for k, each in labelled.items() if isinstance(each, Frontier)}
    plans = plans or _ends(next(iter(frontiers.values())))
    everything = [*plans.values(), *(p for each in frontiers.values() for p in each.points[:1])]
    own = (risk.threshold for each in everything for risk in each.risks[:1] if risk.on_objective)
    wording = Wording(
        str(unit),
        {str(getattr(key, "name", key)): str(text) for key, text in (labels or {}).items()},
        next(own, None) if threshold is None else finite("The threshold", threshold),
    )
    body, heading = "\n".join(_sections(plans, frontiers, wording)), escape(str(title))
    write_atomically(
        path,
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{heading}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{heading}</h1>\n{body}\n</body></html>\n",
    )


def _ends(frontier: Frontier) -> dict[str, Result]:
    points = sorted(frontier.points, key=lambda point: -(point.excess_probability or 0.0))
    if len(points) < 2:
        return {"Plan": points[0]} if points else {}
    boldest = "Most profitable plan" if points[0].sense == "maximize" else "Cheapest plan"
    return {boldest: points[0], "Safest plan" if frontier.complete else "Safest found": points[-1]}


def _sections(
    plans: dict[str, Result], frontiers: dict[str, Frontier], wording: Wording
) -> Iterator[str]:
    shown = {label: result for label, result in plans.items() if result.scenarios}

    def under_headings(parts: dict[str, str]) -> Iterator[str]:
        return (f"<h3>{escape(k)}</h3>" * (len(plans) > 1) + part for k, part in parts.items())

    yield _lead(plans, shown, frontiers, wording)
    if shown:
        yield f"<h2>The plan{'s' * (len(shown) > 1)}</h2>{_plan_table(shown, wording)}"
        yield f"<h2>How the {noun(next(iter(shown.values())))} may turn out</h2>"
        yield _distribution(shown, wording) + _figures(shown, wording)
        yield from (f"<p>{escape(comparison(*two))}</p>" for two in combinations(shown.items(), 2))
    if explained := {k: _drivers(plan, wording) for k, plan in shown.items() if plan.drivers}:
        is_profit = next(iter(shown.values())).sense == "maximize"
        yield f"<h2>What drives the {'shortfalls' if is_profit else 'overruns'}</h2>"
        yield from under_headings(explained)
    for label, frontier in frontiers.items():
        yield "<h2>What less risk costs</h2>" + f"<h3>{escape(label)}</h3>" * (len(frontiers) > 1)
        yield _frontier(frontier, shown, wording)
    if shown:
        yield "<h2>The worst scenarios</h2>"
        yield from under_headings({k: _worst(plan, wording) for k, plan in shown.items()})
    if searched := {k: r for k, r in plans.items() if any(e.bound is not None for e in r.history)}:
        yield "<h2>How sure is this</h2>"
        yield from under_headings({k: _search(result) for k, result in searched.items()})


def _lead(
    plans: dict[str, Result],
    shown: dict[str, Result],
    frontiers: dict[str, Frontier],
    wording: Wording,
) -> str:
    points = [point for frontier in frontiers.values() for point in frontier.points]
    promises = {label: text for label, plan in shown.items() if (text := wording.promise(plan))}
    first = [f"{label}: " * (len(plans) > 1) + text for label, text in promises.items()]
    first += wording.trades(shown, points)
    lines = [f'<p class="trade">{escape(text)}</p>' for text in first]
    for label, result in plans.items():
        opening = f"<strong>{escape(label)}.</strong> " * (len(plans) > 1)
        lines.append(f"<p>{opening}{escape(wording.verdict(result))}</p>")
    return f'<div class="lead">{"".join(lines)}</div>' * bool(lines)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f'<div class="table">{html_table(heads, rows)}</div>'


def _plan_table(plans: dict[str, Result], wording: Wording) -> str:
    def cell(name: str, plan: Result) -> str:
        value = plan.first_stage.get(name)
        return "" if value is None else amount(value) + " (held)" * (name in plan.fixed)

    owners = {name: plan for plan in plans.values() for name in plan.first_stage}
    rows = {
        name: [wording.label(name, owner), *(cell(name, plan) for plan in plans.values())]
        for name, owner in owners.items()
    }
    heads = ["Decision", *(plans if len(plans) > 1 else ["Value"])]
    if len(rows) <= _MOST_ROWS:
        return _table(heads, rows.values())
    nonzero = [row for row in rows.values() if set(row[1:]) - {"", "0"}][:_MOST_ROWS]
    summary = f"<summary>All {len(rows):,} decisions, zeros too</summary>"
    return f"{_table(heads, nonzero)}<details>{summary}{_table(heads, rows.values())}</details>"


def _with_unit(words: str, wording: Wording) -> str:
    return words + f" ({wording.unit})" * bool(wording.unit)


def _distribution(plans: dict[str, Result], wording: Wording) -> str:
    chart, level = charts.distribution(plans), wording.threshold
    marked = chart.thresholds if level is None else [level]
    return figure(replace(chart, x_label=_with_unit(chart.x_label, wording), thresholds=marked))


def _figures(plans: dict[str, Result], wording: Wording) -> str:
    def cell(measure: MeasureResult) -> str:
        ends = " to ".join(map(amount, measure.interval or ()))
        return wording.money(measure.value or 0.0) + f" ({ends})" * bool(ends)

    def column(plan: Result) -> dict[str, str]:
        cells, chance = {}, wording.chance(plan)
        if plan.expected_cost is not None:
            cells[f"Expected {noun(plan)}"] = wording.money(plan.expected_cost)
        if wording.threshold is not None and chance is not None:
            cells[f"Chance that {wording.event(None, plan)}"] = percent(chance)
        return cells | {_in_words(measure): cell(measure) for measure in plan._measured()}

    columns = [column(plan) for plan in plans.values()]
    labels = dict.fromkeys(label for each in columns for label in each)
    rows = [[label, *(each.get(label, "") for each in columns)] for label in labels]
    return _table(["Figure", *(plans if len(plans) > 1 else ["Value"])], rows) if rows else ""


def _in_words(measure: MeasureResult) -> str:
    label = measure.as_measure().label
    if measure.name == "cvar" and measure.alpha is not None:
        return f"Mean of the worst {percent(1 - measure.alpha)} ({label})"
    return label


def _drivers(result: Result, wording: Wording) -> str:
    chance = result.excess_probability or 0.0
    if 0 < chance < 1 - 1e-9:
        which = f"the scenarios in which {wording.event(result.risks[0], result)}"
    else:
        which = "the worst tenth of the scenarios"
    parts = [f"<p>What differs most between {escape(which)} and the others, on average.</p>"]
    for kind, head in (("cost", f"Part of the {noun(result)}"), ("input", "Input")):
        show = wording.money if kind == "cost" else amount
        families = {stem(d.name) for d in result.drivers if d.kind == kind and "[" in d.name}
        rows = [
            [
                wording.label(each.name, result) + " (mean of all)" * (each.name in families),
                *(show(value, 4) for value in (each.in_overruns, each.otherwise)),
                "+" * (each.in_overruns > each.otherwise)
                + show(each.in_overruns - each.otherwise, 3),
            ]
            for each in result.drivers
            if each.kind == kind
        ]
        parts += [_table([head, "In those", "In the others", "Difference"], rows)] * bool(rows)
    return "".join(parts)


def _worst(result: Result, wording: Wording) -> str:
    rows = [
        [
            str(scenario.name),
            "infeasible" if scenario.cost is None else wording.money(scenario.cost),
            percent(scenario.probability),
        ]
        for scenario in charts.worst(result)
    ]
    return _table(["Scenario", noun(result).capitalize(), "Its chance"], rows)


def _search(result: Result) -> str:
    chart = figure(charts.bounds_over_time(result))
    folded = (
        f"<details><summary>The plan and its bound during the search</summary>{chart}</details>"
    )
    return f"<p>{escape(proof(result))}</p>{folded}"


def _frontier(frontier: Frontier, plans: dict[str, Result], wording: Wording) -> str:
    note = f'<p class="note">{escape(frontier.message)}</p>' * bool(frontier.message)
    if not frontier.points:
        return f"<p>No plan was found.</p>{note}"
    points = sorted(frontier.points, key=lambda point: -(point.excess_probability or 0.0))
    numbered, first = {f"Plan {n}": point for n, point in enumerate(points, start=1)}, points[0]
    has_another = wording.threshold is not None and not wording.is_the_pages(first.risks[0])
    heads = ["", f"Expected {noun(first)}", "Price of safety"]
    heads += [
        f"Chance that {wording.event(r, first)}" for r in (first.risks[0], None)[: 1 + has_another]
    ]
    rows = [
        [
            label + _doubt(point),
            wording.money(point.expected_cost or 0.0),
            wording.money(abs((point.expected_cost or 0.0) - (first.expected_cost or 0.0)), 3),
            *(
                percent(p or 0.0)
                for p in (point.excess_probability, wording.chance(point))[: 1 + has_another]
            ),
        ]
        for label, point in numbered.items()
    ]
    claim = "Each point is a plan that no other beats in both the mean and the risk."
    if any(point.status is not Status.OPTIMAL for point in points):
        claim = (
            "Each point is the best plan found at its risk. Where it is not proved, "
            "a plan that is no riskier may be better by up to the gap."
        )
    chart = charts.efficient_plans(frontier, plans, by_weights=False)
    drawn = figure(replace(chart, y_label=_with_unit(chart.y_label, wording)))
    decisions = f"<summary>The decisions of every plan</summary>{_plan_table(numbered, wording)}"
    return f"<p>{claim}</p>{drawn}{_table(heads, rows)}{note}<details>{decisions}</details>"


def _doubt(point: Result) -> str:
    return "" if point.status is Status.OPTIMAL else f" ({doubt(point)})"
