"""The report's sentences, for a reader who knows the business and not the method."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...problem.names import label, stem
from ...result import LIKELY_TOO_LOW, NOT_SHOWN, Result, RiskResult, Status, noun
from ...risk import Risk
from .. import charts
from ..records import Evaluation
from .svg import amount


def percent(probability: float) -> str:
    return f"{amount(100 * probability, 3)}%"


@dataclass(frozen=True)
class Wording:
    unit: str
    labels: Mapping[str, str]  # the user's, by name or by component
    threshold: float | None  # on the objective, for every plan on the page

    def money(self, value: float, digits: int = 6) -> str:
        size = amount(abs(value), digits)
        if self.unit and digits <= 6 and re.fullmatch(r"[1-9][\d,]*\.\d+", size):
            size = f"{abs(value):,.2f}"  # many would read 413.892 as thousands
        is_sign = self.unit in ("$", "£", "€", "¥")
        return "-" * (value < 0) + (self.unit + size if is_sign else f"{size} {self.unit}".rstrip())

    def label(self, name: str, result: Result) -> str:
        if name not in self.labels and stem(name) in self.labels:
            return label(name, self.labels[stem(name)])
        return self.labels.get(name) or result.labels.get(name, name)

    def is_the_pages(self, risk: RiskResult) -> bool:
        return risk.on_objective and risk.threshold is not None and risk.threshold == self.threshold

    def chance(self, result: Result) -> float | None:
        """Of an overrun: at the page's threshold or, if it has none, of the plan's first risk."""
        if self.threshold is None:
            return result.excess_probability
        if own := next(filter(self.is_the_pages, result.risks), None):
            return own.probability
        sign = -1.0 if result.sense == "maximize" else 1.0
        risk = Risk("", sign * self.threshold, 0.0)
        over = (s for s in result.scenarios if s.cost is None or risk.exceeded_by(sign * s.cost))
        return min(math.fsum(scenario.probability for scenario in over), 1.0)

    def event(self, risk: RiskResult | None, result: Result) -> str:
        """Without a risk, the page's."""
        level = self.threshold if risk is None else risk.threshold
        if risk is not None and not risk.on_objective:
            limit = "its threshold" if level is None else amount(level, 9)
            return f"{self.label(risk.name, result)} goes above {limit}"
        limit = "its threshold" if level is None else self.money(level, 9)
        is_profit = result.sense == "maximize"
        return f"the profit falls below {limit}" if is_profit else f"the cost goes above {limit}"

    def trades(self, plans: Mapping[str, Result], others: Sequence[Result]) -> Iterator[str]:
        """What each plan pays for its safety, beside the cheapest on the same scenarios."""
        for name, plan in plans.items():
            rivals = [each for each in (*plans.values(), *others) if self._compare(each, plan)]
            if not rivals:
                continue
            sign = -1.0 if plan.sense == "maximize" else 1.0
            cheapest = min(rivals, key=lambda r: (sign * (r.expected_cost or 0), self.chance(r)))
            safest = min(rivals, key=lambda r: (self.chance(r), sign * (r.expected_cost or 0)))
            if trade := self._trade(cheapest, plan):
                trade += self._for_less(cheapest, plan, rivals)
                yield f"{name}: {trade}" if len(plans) > 1 else trade
            elif len(plans) == 1 and (trade := self._trade(plan, safest)):
                yield f"{trade} That takes another plan than this one."

    def _for_less(self, cheapest: Result, plan: Result, rivals: Sequence[Result]) -> str:
        def price(result: Result) -> float:
            return abs((result.expected_cost or 0.0) - (cheapest.expected_cost or 0.0))

        as_safe = (r for r in rivals if (self.chance(r) or 0.0) <= (self.chance(plan) or 0) + 1e-9)
        least = min(map(price, as_safe))
        return f" Another plan gets there for {self.money(least, 3)}." * (
            least < 0.99 * price(plan)
        )

    def _compare(self, one: Result, other: Result) -> bool:
        """Whether their means and chances can be set side by side."""
        figures = (one.expected_cost, other.expected_cost, self.chance(one), self.chance(other))
        if (
            None in figures
            or one.sense != other.sense
            or not charts.have_same_scenarios(one, other)
        ):
            return False
        risks = {
            (each.risks[0].name, each.risks[0].threshold) for each in (one, other) if each.risks
        }
        return self.threshold is not None or len(risks) == 1

    def _trade(self, cheaper: Result, safer: Result) -> str:
        before, after = self.chance(cheaper) or 0.0, self.chance(safer) or 0.0
        if after >= before - 1e-9:
            return ""
        price = self.money(abs((safer.expected_cost or 0.0) - (cheaper.expected_cost or 0.0)), 3)
        if safer.sense == "maximize":
            start = f"{price} less in expected profit cuts the chance of a shortfall"
        else:
            start = f"{price} more in expected cost cuts the chance of an overrun"
        return f"{start} from {percent(before)} to {percent(after)}."

    def verdict(self, result: Result) -> str:
        if not result.scenarios:
            return f"There is no plan ({result.status.replace('_', ' ')}). {result.message}"
        sentences = [result.message]
        if result.expected_cost is not None:
            sentences = [f"The expected {noun(result)} is {self.money(result.expected_cost)}."]
        chances: list[tuple[RiskResult | None, float | None]] = []
        if self.threshold is not None:
            chances.append((None, self.chance(result)))
        chances += [
            (risk, risk.probability) for risk in result.risks if not self.is_the_pages(risk)
        ]
        sentences += [
            f"The chance that {self.event(risk, result)} is {percent(chance)}."
            for risk, chance in chances
            if chance is not None
        ]
        if result.validation is not None:
            own = f"In the {len(result.scenarios):,} draws on which it was chosen: "
            sentences = [own + sentences[0][0].lower() + sentences[0][1:], *sentences[1:]]
        if isinstance(result, Evaluation):
            sentences += self._intervals(result)
        elif result.message.startswith(NOT_SHOWN):
            sentences.insert(0, NOT_SHOWN)
        elif result.status is not Status.OPTIMAL:
            sentences.append("The search ended early, so there may be a better plan.")
        if result.message.endswith(LIKELY_TOO_LOW):
            sentences.append("If the scenarios are a sample, the true chance is likely higher.")
        return " ".join(sentences)

    def promise(self, result: Result) -> str:
        """What fresh draws have shown, or nothing."""
        if (fresh := result.validation) is None:
            return ""
        sure, sentences = f"With {percent(fresh.confidence or 0)} confidence,", []
        for risk in fresh.risks:
            if risk.interval is not None and risk.probability is not None:
                sentences.append(
                    f"{sure} the chance that {self.event(risk, result)} is at most "
                    f"{percent(risk.interval[1])}. It was {percent(risk.probability)} in "
                    f"{len(fresh._arrays):,} fresh draws."
                )
        if failed := len(fresh.infeasible_scenarios):
            sentences.append(f"In {failed:,} of them the plan could not be carried out.")
        if result.true_gap is not None:
            among = " with the same decisions held" * bool(result.fixed)
            margin = percent(result.true_gap)
            sentences.append(f"{sure} no plan{among} is better by more than {margin}.")
        return " ".join(sentences)

    def _intervals(self, result: Evaluation) -> list[str]:
        ranges = []
        if mean := result.expected_cost_interval:
            ranges.append(f"the true mean lies between {' and '.join(map(self.money, mean))}")
        if chance := result.excess_probability_interval:
            event = self.event(result.risks[0], result)
            ranges.append(
                f"the true chance that {event} is between {' and '.join(map(percent, chance))}"
            )
        if not ranges or not result.confidence:
            return []
        return [f"With {result.confidence:.0%} confidence, {', and '.join(ranges)}."]


def proof(result: Result) -> str:
    effort = f"{len(result.scenarios):,} scenarios, {result.seconds:.1f} seconds."
    if result.gap is None:
        return effort
    margin = f" by more than {percent(result.gap)}" if result.gap > 1e-8 else ""
    among = " with the same decisions held" * bool(result.fixed)
    return f"No plan{among} meets the goal that was set better than this one{margin}. {effort}"


def comparison(one: tuple[str, Result], other: tuple[str, Result]) -> str:
    if charts.is_same_plan(one[1], other[1]):
        where = "" if charts.have_same_scenarios(one[1], other[1]) else ", on different scenarios"
        return f"{one[0]} and {other[0]} are one plan{where}."
    forward, backward = charts.dominates(one[1], other[1]), charts.dominates(other[1], one[1])
    if forward and backward:
        return f"{one[0]} and {other[0]} are as risky as each other at every threshold."
    if not forward and not backward:
        return f"Whether {one[0]} or {other[0]} is safer depends on the threshold."
    better, worse = (one[0], other[0]) if forward else (other[0], one[0])
    return f"{better} is at least as safe as {worse}, whatever the threshold."
