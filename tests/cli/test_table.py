"""A Pyomo model and a table on the command line."""

import json
from pathlib import Path

import pytest
from conftest import FARMER, command, launch_command
from small_models import NEUTRAL_ORDER, SAFE_ORDER
from table_models import ORDERS

from pyomo_excessprob.cli import main

MODEL = ["--pyomo-model", "orders.py", "--scenario-table", "days.csv", "--first-stage-vars", "x"]
BUDGET = ["--threshold", 30, "--weight", 40]


def write(definition):
    Path("orders.py").write_text(f"from table_models import order\n{definition}\n")
    ORDERS.to_csv("days.csv")


@pytest.mark.parametrize("definition", ["model = order()", "build = lambda row: order(row.demand)"])
def test_every_command(definition):
    write(definition)
    assert launch_command(2, "solve", *MODEL, *BUDGET)["objective"] == pytest.approx(SAFE_ORDER)
    Path("out.json").rename("plan.json")
    assert command("evaluate", *MODEL, "--first-stage", "plan.json")["expected_cost"] == 27
    assert len(command("frontier", *MODEL, *BUDGET[:2], "--start", "plan.json")["points"]) == 2
    assert main(["write", *MODEL, "--fix", "x=0", "-o", "held.smps"]) == 0
    assert command("solve", "--smps", "held.smps")["objective"] == pytest.approx(7 * 4.3)
    started = command("solve", *MODEL, "--start", "plan.json")
    assert next(e["objective"] for e in started["history"] if e["source"] == "start") == 27
    assert started["objective"] == pytest.approx(NEUTRAL_ORDER)


def test_draws():
    write("model = order()\ndraw = lambda rng, count: {'demand': [4] * count}")
    result = command("solve", *MODEL[:2], *MODEL[4:], "--sample", 5)
    assert result["objective"] == pytest.approx(12)


def test_a_fix_goes_with_any_model():
    """Birge and Louveaux's plan for the mean yields earns 107,240."""
    acres = {"WHEAT0": 120, "CORN0": 80, "SUGAR_BEETS0": 300}
    flags = [f"--fix=DevotedAcreage[{crop}]={value}" for crop, value in acres.items()]
    assert command("solve", *FARMER, *flags)["objective"] == pytest.approx(-107240)


def test_the_report_of_its_json():
    write("model = order()")
    command("solve", *MODEL, "--threshold", 30, "--weight", 0)
    assert json.loads(Path("out.json").read_text())["labels"]["x"] == "Trays to order"
    looks = ["--title", "Bread", "--unit", "EUR", "--label", "y=Couriers"]
    assert main(["report", "out.json", *looks, "-o", "report.html"]) == 0
    page = Path("report.html").read_text()
    assert "<h1>Bread</h1>" in page and "<td>Trays to order</td><td>5</td>" in page
    assert "<td>Couriers</td><td>28 EUR</td><td>0 EUR</td><td>+28 EUR</td>" in page
    assert "<td>Demand</td><td>9</td><td>3.125</td>" in page


@pytest.mark.parametrize(
    ("definition", "flags", "words"),
    [
        ("m = order()", MODEL, "neither a model nor a build"),
        ("model = order()", MODEL[:4], "Give --first-stage-vars"),
        ("model = order()", MODEL[:2] + MODEL[4:], "Give --scenario-table"),
        ("model = order()", ["--pyomo-model", "other.py", *MODEL[2:]], "other.py was not found"),
        ("model = order()", [*MODEL, "--sample", "3"], "none can be drawn"),
        ("model = order()", [*MODEL, "--fix", "x"], "Write it like"),
        ("model = order()", [*MODEL, "--max-scenarios", "2"], "the limit of 2"),
        ("", ["--smps", "x", *MODEL[2:]], "go with --pyomo-model"),
    ],
)
def test_bad_input(definition, flags, words, capsys):
    write(definition)
    assert main(["solve", *flags]) == 2
    assert words in capsys.readouterr().err
