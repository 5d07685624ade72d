"""A table of scenarios as people save it."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_excessprob import InputError, StochasticProgram
from pyomo_excessprob.io.scenario_table import read_scenario_table

CLEAN = 'scenario,"need[Köln,3]",price,probability\ndry,1200.5,7,0.25\nwet,3,0.5,0.75\n'


def program(content):
    m = pyo.ConcreteModel()
    m.need, m.price = pyo.Param([("Köln", 3)], mutable=True), pyo.Param(mutable=True, initialize=1)
    m.x, m.y = pyo.Var(bounds=(0, 0)), pyo.Var()
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.need["Köln", 3])
    m.cost = pyo.Objective(expr=m.price * m.y)
    Path("table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return StochasticProgram(m, "table.csv", "x")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252", "mac_roman")),
        CLEAN.replace("ö", "o\u0308"),
        CLEAN.replace("\n", "\r\n") + ",,,\r\n\r\n",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace('"', "").replace(",", ", "),
        CLEAN.replace("scenario", ""),
        CLEAN.replace("1200.5", '"1,200.50"').replace("0.25", "25%").replace("0.75", "75 %"),
        "need[Köln,3],price,probability,Scenario\n1200.5,7,0.25,dry\n3,0.5,0.75,wet\n",
        "# from the forecast\n\n" + CLEAN,
        "sep=;\nName;need[Köln,3];price;Probability\ndry;1.200,5;7;0,25\nwet;3;0,5;0,75",
        "scenario\tneed['Köln', 3]\tprice\tprobability\ndry\t1 200.5\t7\t.25\nwet\t3\t5e-1\t.75\n",
    ],
)
def test_the_same_result(content):
    scenarios = program(content).solve().scenarios
    found = [(each.name, each.probability, each.cost) for each in scenarios]
    assert found == [("dry", 0.25, pytest.approx(7 * 1200.5)), ("wet", 0.75, pytest.approx(1.5))]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "has no data"),
        (CLEAN.split("\n")[0], "has no data"),
        (CLEAN.replace(",7,", ",,"), "price of scenario dry has no value"),
        (CLEAN.replace(",0.5,0.75", ""), "price of scenario wet has no value"),
        (CLEAN.replace(",7,", ",#DIV/0!,"), "price of scenario dry is '#DIV/0!'"),
        (CLEAN.replace(",7,", ",7 €,"), "price of scenario dry is '7 €'"),
        (CLEAN.replace("1200.5", "1200,5"), "line 2 has 5 cells"),
        (CLEAN + "Total,1203.5,7.5,1\n", "line 4: 'Total' looks like a summary"),
        (CLEAN.replace("wet", "dry"), "several rows have the name dry"),
        (CLEAN.replace("wet", ""), "line 3: the scenario has no name"),
        (CLEAN.replace("probability", "price"), "several columns are named price"),
        (CLEAN.replace("price", ""), "a column has no heading"),
        (CLEAN.replace("dry", '"dry'), "Check its quotes"),
        ("Forecast\n" + CLEAN, "Start the file with its headings"),
        ("need[Köln,3];price\n1.200;7\n", "can be read in two ways"),
        ('need[Köln,3]\n1\n""\n2\n', "scenario 1 has no value"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_a_message_with_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        program(content)


def test_one_column_with_decimal_commas():
    assert [s.cost for s in program("need[Köln,3]\n1,5\n2\n").solve().scenarios] == [1.5, 2]


def test_the_limit_on_scenarios():
    Path("table.csv").write_text("price\n" + "1\n" * 4)
    assert len(read_scenario_table(Path("table.csv"), [], max_scenarios=4).names) == 4
    with pytest.raises(InputError, match="more scenarios than the limit of 3"):
        read_scenario_table(Path("table.csv"), [], max_scenarios=3)
