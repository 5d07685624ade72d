"""The report: one HTML file that works offline."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import combinations

from ..errors import InputError
from ..files import require_writable, write_atomically
from ..result import MeasureResult, Result, RiskResult, Status, noun
from ..text import html_table
from . import charts
from .records import Evaluation, Frontier, verdict
from .svg import amount, figure

_MOST_ROWS = 24  # of a plan, before the rest is folded away
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1d2329;background:#fff;max-width:46rem;
margin:0 auto;padding:1.5rem 1rem 3rem;overflow-wrap:anywhere}
h1{font-size:1.7rem;margin:.5rem 0}h2{font-size:1.2rem;margin:2.2rem 0 .5rem}h3{font-size:1rem}
.lead{font-size:1.15rem;border-left:4px solid #0b6e99;padding:.5rem 1rem;background:#f1f6f9}
.note,figcaption{color:#55606a;font-size:.9rem}figure{margin:1rem 0}
figcaption{text-align:center}figcaption span{margin:0 .6rem}
.table{overflow-x:auto}table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .5rem;border-bottom:1px solid #dde2e6;text-align:right;overflow-wrap:normal}
th:first-child,td:first-child{text-align:left;min-width:5rem;overflow-wrap:anywhere}
svg{width:100%;font-size:14px;fill:#39434c}.grid{stroke:#e3e7ea}
.threshold{stroke:#1d2329;stroke-dasharray:5 4;stroke-width:1.5}
@media(max-width:30rem){svg{font-size:20px}table{font-size:.85rem}.lead{font-size:1rem}}
@media print{figure,tr{break-inside:avoid}}
"""

Reported = Result | Frontier


def write_report(results: Reported | Mapping[str, Reported], path: str | os.PathLike[str]) -> None:
    """Write a result or a frontier as HTML; or several by their labels, with a comparison."""
    labelled = results if isinstance(results, Mapping) else {"Plan": results}
    if not labelled:
        raise InputError("There is nothing to report. Give one or more results.")
    require_writable(path)
    plans = {label: each for label, each in labelled.items() if isinstance(each, Result)}
    frontiers = {label: each for label, each in labelled.items() if isinstance(each, Frontier)}
    if not plans:
        plans = _ends(next(iter(frontiers.values())))
    body = "\n".join(_sections(plans, frontiers))
    write_atomically(
        path,
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>Plan and risk</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Plan and risk</h1>\n{body}\n</body></html>\n",
    )


def _ends(frontier: Frontier) -> dict[str, Result]:
    points = sorted(frontier.points, key=lambda point: -(point.excess_probability or 0.0))
    if len(points) < 2:
        return {"Plan": points[0]} if points else {}
    boldest = "Most profitable plan" if points[0].sense == "maximize" else "Cheapest plan"
    return {boldest: points[0], "Safest plan" if frontier.complete else "Safest found": points[-1]}


def _sections(plans: dict[str, Result], frontiers: dict[str, Frontier]) -> Iterator[str]:
    is_several = len(plans) > 1
    for label, result in plans.items():
        opening = f"<strong>{escape(label)}.</strong> " if is_several else ""
        yield f'<p class="lead">{opening}{escape(_verdict(result))}</p>'
    shown = {label: result for label, result in plans.items() if result.scenarios}
    if shown:
        yield f"<h2>The plan{'s' * (len(shown) > 1)}</h2>{_plan_table(shown)}"
        yield f"<h2>How the {noun(next(iter(shown.values())))} may turn out</h2>"
        yield figure(charts.distribution(shown)) + _measures(shown)
        yield from (
            f"<p>{escape(_comparison(*pair))}</p>" for pair in combinations(shown.items(), 2)
        )
    for label, frontier in frontiers.items():
        yield "<h2>What less risk costs</h2>"
        yield f"<h3>{escape(label)}</h3>" * (len(frontiers) > 1) + _frontier(frontier, shown)
    if shown:
        yield "<h2>The worst scenarios</h2>"
    for label, result in shown.items():
        yield f"<h3>{escape(label)}</h3>" * is_several + _worst(result)
    searched = {k: r for k, r in plans.items() if any(e.bound is not None for e in r.history)}
    if searched:
        yield "<h2>The bounds over time</h2>"
    for label, result in searched.items():
        yield f"<h3>{escape(label)}</h3>" * is_several + figure(charts.bounds_over_time(result))
        yield f'<p class="note">{escape(_proof(result))}</p>'


def _percent(probability: float) -> str:
    return f"{amount(100 * probability, 3)}%"


def _event(risk: RiskResult, result: Result) -> str:
    level = "its threshold" if risk.threshold is None else amount(risk.threshold, 9)
    if not risk.on_objective:
        return f"{risk.name} goes above {level}"
    return (
        f"the profit falls below {level}"
        if result.sense == "maximize"
        else f"the cost goes above {level}"
    )


def _verdict(result: Result) -> str:
    if not result.scenarios:
        return f"There is no plan ({result.status.replace('_', ' ')}). {result.message}"
    sentences = [result.message]
    if result.expected_cost is not None:
        sentences = [f"The expected {noun(result)} is {amount(result.expected_cost)}."]
    sentences += [
        f"The chance that {_event(risk, result)} is {_percent(risk.probability)}."
        for risk in result.risks
        if risk.probability is not None
    ]
    if isinstance(result, Evaluation) and result.confidence:
        ranges = []
        if mean := result.expected_cost_interval:
            ranges.append(f"the true mean lies between {amount(mean[0])} and {amount(mean[1])}")
        if chance := result.excess_probability_interval:
            ranges.append(
                f"the true chance between {_percent(chance[0])} and {_percent(chance[1])}"
            )
        sentences += [f"With {result.confidence:.0%} confidence, {' and '.join(ranges)}."] * bool(
            ranges
        )
    elif not isinstance(result, Evaluation) and result.status is not Status.OPTIMAL:
        sentences.append("The search ended early, so there may be a better plan.")
    return " ".join(sentences)


def _proof(result: Result) -> str:
    effort = f"{len(result.scenarios):,} scenarios, {result.seconds:.1f} seconds."
    if result.gap is None:
        return effort
    margin = f" by more than {_percent(result.gap)}" if result.gap > 1e-8 else ""
    return f"No plan is better than this one{margin}. {effort}"


def _comparison(one: tuple[str, Result], other: tuple[str, Result]) -> str:
    is_same = charts.is_same_plan(one[1], other[1])
    if [s.name for s in one[1].scenarios] != [s.name for s in other[1].scenarios] and is_same:
        return f"{one[0]} and {other[0]} are one plan, on different scenarios."
    if is_same:
        return f"{one[0]} and {other[0]} are one plan."
    forward, backward = charts.dominates(one[1], other[1]), charts.dominates(other[1], one[1])
    if forward and backward:
        return f"{one[0]} and {other[0]} have the same distribution."
    if not forward and not backward:
        return (
            f"Neither {one[0]} nor {other[0]} dominates the other in the first degree: "
            "which is safer depends on the threshold."
        )
    better, worse = (one[0], other[0]) if forward else (other[0], one[0])
    return (
        f"{better} dominates {worse} in the first degree: "
        "it is at least as good at every threshold and weight."
    )


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f'<div class="table">{html_table(heads, rows)}</div>'


def _plan_table(plans: dict[str, Result]) -> str:
    names = dict.fromkeys(name for result in plans.values() for name in result.first_stage)
    values = {name: [result.first_stage.get(name) for result in plans.values()] for name in names}
    rows = [[name, *("" if v is None else amount(v) for v in row)] for name, row in values.items()]
    heads = ["Decision", *(plans if len(plans) > 1 else ["Value"])]
    if len(rows) <= _MOST_ROWS:
        return _table(heads, rows)
    nonzero = [row for row in rows if any(values[row[0]])][:_MOST_ROWS]
    folded = f"<summary>All {len(rows):,} decisions, zeros too</summary>{_table(heads, rows)}"
    return f"{_table(heads, nonzero)}<details>{folded}</details>"


def _measures(plans: dict[str, Result]) -> str:
    def cell(measure: MeasureResult) -> str:
        ends = " to ".join(map(amount, measure.interval or ()))
        return amount(measure.value or 0.0) + f" ({ends})" * bool(ends)

    cells = [{m.as_measure().label: cell(m) for m in plan._measured()} for plan in plans.values()]
    labels = dict.fromkeys(label for each in cells for label in each)
    rows = [[label, *(each.get(label, "") for each in cells)] for label in labels]
    return _table(["Measure", *(plans if len(plans) > 1 else ["Value"])], rows) if rows else ""


def _worst(result: Result) -> str:
    heads = ["Scenario", noun(result).capitalize(), "Chance"]
    rows = []
    for scenario in charts.worst(result):
        cost = "infeasible" if scenario.cost is None else amount(scenario.cost)
        past = ["yes" if exceeds else "no" for exceeds in scenario.exceeds[:1]]
        rows.append([str(scenario.name), cost, _percent(scenario.probability), *past])
    return _table(heads + ["Excess"] * bool(result.risks), rows)


def _frontier(frontier: Frontier, plans: dict[str, Result]) -> str:
    note = f'<p class="note">{escape(frontier.message)}</p>' * bool(frontier.message)
    if not frontier.points:
        return f"<p>No plan was found.</p>{note}"
    numbered = {f"Plan {number}": point for number, point in enumerate(frontier.points, start=1)}
    rows = [
        [
            label,
            amount(p.expected_cost or 0.0),
            _percent(p.excess_probability or 0.0),
            verdict(p, ends),
        ]
        for (label, p), ends in zip(numbered.items(), frontier.weights, strict=True)
    ]
    heads = ["", f"Expected {noun(frontier.points[0])}", "Chance", "Weights that pick it"]
    claim = "Each point is a plan that no other beats in both the mean and the risk."
    if any(point.status is not Status.OPTIMAL for point in frontier.points):
        claim = (
            "Each point is the best plan found at its risk. Where it is not proved, "
            "a plan that is no riskier may be better by up to the gap."
        )
    return (
        f"<p>{claim}</p>"
        f"{figure(charts.efficient_plans(frontier, plans))}{_table(heads, rows)}{note}"
        f"<details><summary>The decisions of every plan</summary>{_plan_table(numbered)}</details>"
    )
