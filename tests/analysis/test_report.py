"""The HTML report, and the same charts in matplotlib."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import escape
from pathlib import Path

import matplotlib
import pytest
from conftest import FARMER, RISK, command
from small_models import newsvendor
from table_models import DEMANDS, ORDERS, order, sites

from pyomo_excessprob import StochasticProgram, evaluate, plots, read_result, solve, write_report
from pyomo_excessprob.cli import main

matplotlib.use("Agg")
MARKUP = "<script>document.title='run'</script> $\\oops$ & _co"


def ordering(order, maximize=False):
    """Against demands of 1 and 5, orders of 0, 1 and 5 cost (3, 15), (1, 13) and (5, 5)."""
    demands = {"low": 1, MARKUP: 5}
    return evaluate(
        lambda name: newsvendor(demands[name], maximize=maximize),
        demands,
        first_stage={"x": order},
        threshold=-6 if maximize else 6,
    )


def text_of(results, **looks):
    write_report(results, "report.html", **looks)
    return re.sub(r"<[^>]+>", " ", Path("report.html").read_text())


@pytest.mark.parametrize("maximize", [False, True])
def test_which_plan_is_safer(maximize):
    text = text_of({f"order {x}": ordering(x, maximize) for x in (0, 1, 5)})
    assert "order 1 is at least as safe as order 0, whatever the threshold" in text
    assert "Whether order 1 or order 5 is safer depends on the threshold" in text
    twin = replace(ordering(1), first_stage={"x": 2})
    assert "are as risky as each other" in text_of({"a": ordering(1), "b": twin})
    assert "a and b are one plan." in text_of({"a": ordering(1), "b": ordering(1)})


def test_it_opens_with_the_trade():
    """Ordering 5 costs 20.6 in the mean and 43 at worst; ordering 9 costs 27."""
    program = StochasticProgram(order(), ORDERS, "x")
    neutral, safe = program.solve(), program.solve(threshold=30, max_probability=0)
    traced = program.frontier(threshold=30)
    trade = "€6.40 more in expected cost cuts the chance of an overrun from 20% to 0%."
    for results in ({"cheap": neutral, "safe": safe}, {"safe": safe, "all": traced}, traced):
        text = " ".join(text_of(results, unit="€", title="Bread").split())
        assert re.search(rf"Bread ([\w ]+: )?{trade}", text)
        assert not re.search("dominat|weights? that|by no weight", text, re.IGNORECASE)
    assert "That takes another plan" in text_of({"cheap": neutral, "all": traced})
    profits = {str(x): ordering(x, maximize=True) for x in (1, 5)}
    assert "less in expected profit" not in text_of(profits)  # the safer one earns more


def test_every_plan_gets_its_chance_at_the_threshold_of_the_page():
    program = StochasticProgram(order(), ORDERS, "x")
    plans = {"safe": program.solve(threshold=30, weight=40), "cheap": program.solve()}
    for looks, cells in (
        ({}, "30</td><td>0%</td><td>20%"),
        ({"threshold": 15}, "15</td><td>100%</td><td>20%"),
    ):
        write_report(plans, "report.html", **looks)
        assert f"Chance that the cost goes above {cells}" in Path("report.html").read_text()


def test_what_drives_the_overruns():
    """Only the second scenario exceeds. It buys 2 for 12, and the others 0 and 1."""
    program = StochasticProgram(sites(), {"demand": DEMANDS}, "open")
    result = program.solve(threshold=44, weight=0)
    drivers = {each.name: (each.in_overruns, each.otherwise) for each in result.drivers}
    assert result.drivers[0].name == "buy" and "open" not in drivers
    assert drivers["buy"] == pytest.approx((12, 3))
    assert drivers["demand"] == pytest.approx((10 / 4, 15 / 8))  # the mean of its members
    assert "the worst tenth" in text_of(program.solve())


def test_words_stay_text():
    m = sites()
    m.buy.doc = MARKUP
    result = StochasticProgram(m, {"demand": DEMANDS}, "open").solve(fix={"open": 1})
    write_report(
        {MARKUP: result, "b": result},
        "report.html",
        title=MARKUP,
        unit=MARKUP,
        labels={"demand": MARKUP},
    )
    page = Path("report.html").read_text()
    assert "<script" not in page and f"{escape(MARKUP)}</td>" in page
    assert "<td>Open the site (south, far)</td><td>1 (held)</td>" in page


def test_a_profit_is_spoken_of_as_one():
    text = text_of(ordering(1, maximize=True))
    assert "The expected profit is -7. The chance that the profit falls below -6 is 50%." in text
    assert "cost" not in text


def test_a_result_without_a_plan():
    def impossible(name):
        m = newsvendor(5, most=1)
        m.short.setub(1)
        return m

    assert "There is no plan (infeasible)" in text_of(solve(impossible, ["only"]))


def test_bad_input(capsys):
    Path("other.json").write_text('{"format_version": 1, "status": 3}')
    Path("later.json").write_text('{"format_version": 99}')
    for name, words in (("other", "no result"), ("later", "Upgrade"), ("none", "cannot be read")):
        assert main(["report", f"{name}.json", "-o", "report.html"]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser(tmp_path):
    command("frontier", *FARMER, *RISK[:2])
    Path("out.json").rename("frontier.json")
    command("solve", *FARMER, *RISK)
    ordering(1).write_json("odd.json")
    assert main(["report", "out.json", "odd.json", "frontier.json", "-o", "report.html"]) == 0
    assert not re.search(r"https?:|src=|href=", Path("report.html").read_text())
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = subprocess.run(
        [
            "chromium",
            *flags,
            f"--user-data-dir={tmp_path}/profile",
            "--dump-dom",
            (tmp_path / "report.html").as_uri(),
        ],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert "<title>Plan and risk</title>" in page
    assert "&lt;script&gt;" in page
    assert "The expected cost is -107,429." in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "The plans",
        "How the cost may turn out",
        "What drives the overruns",
        "What less risk costs",
        "The worst scenarios",
        "How sure is this",
    ]
    assert page.count("<svg") == 3


def test_plots():
    axes = plots.plot_distribution({MARKUP: ordering(1)})
    assert axes.lines[0].get_xydata().tolist() == [[1, 100], [1, 50], [13, 0]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [MARKUP, "threshold"]
    mirrored = plots.plot_distribution(ordering(1, maximize=True))
    assert mirrored.lines[0].get_xydata().tolist() == [[-13, 0], [-13, 50], [-1, 100]]
    worst = plots.plot_worst_scenarios(ordering(1))
    assert [bar.get_width() for bar in worst.patches] == [1, 13]
    command("frontier", *FARMER, *RISK[:2])
    traced = read_result("out.json")
    efficient, bounds = plots.plot_frontier(traced), plots.plot_bounds(traced.points[0])
    assert list(efficient.lines[0].get_xdata()) == pytest.approx([100 / 3, 0])
    assert bounds.lines[0].get_ydata()[-1] == pytest.approx(-108390)
    for each in (axes, worst, efficient, bounds):
        each.figure.canvas.draw()  # raises if a name is taken for a formula


def test_two_tables_with_the_same_names_are_told_apart():
    def page(other):
        tables = {"now": ORDERS, "later": other}
        plans = {k: StochasticProgram(order(), each, "x") for k, each in tables.items()}
        now = plans["now"].solve(threshold=30, weight=99)
        write_report({"now": now, "later": plans["later"].solve(threshold=30, weight=99)}, "r.html")
        return Path("r.html").read_text()

    assert "on different scenarios" in page(ORDERS.assign(demand=[3, 5, 9]))
    assert "on different scenarios" not in page(ORDERS.copy())
