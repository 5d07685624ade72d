"""The templates and data files of a PySP model."""

from pathlib import Path

import pytest
from conftest import command

from pyomo_excessprob.cli import main

# Order from three sources at 3; a unit short costs 7. With 8.25, the worst cost is just 30.
REFERENCE = """
from pyomo.environ import *
model = AbstractModel()
model.demand = Param()
model.x = Var([0.5, "far"], bounds=(0, 10))
@model.Block(["Köln"])
def site(b, _):
    b.z = Var([(1, "a")], bounds=(0, 10))
model.y = Var(domain=NonNegativeReals)
model.bought = Expression(rule=lambda m: sum(m.x.values()) + m.site["Köln"].z[1, "a"])
model.meet = Constraint(rule=lambda m: m.bought + m.y >= m.demand)
model.paid = Expression([0.5, 1], rule=lambda m, t: 7 * m.y if t == 1 else 3 * m.bought)
"""
STRUCTURE = """# it's the tree
set Stages := Now Later;
set Nodes := Root A B C;
param NodeStage := Root Now A Later B Later C Later;
set Children[Root] := A B C;
param ConditionalProbability := Root 1 A 0.5 B 0.3 C 0.2;
set Scenarios := Low Middle High;
param ScenarioLeafNode := Low A Middle B High C;
param StageCost := Now paid[0.5] Later paid[1];
"""


def model(templates, more="", encoding="utf-8"):
    Path("ReferenceModel.py").write_text(REFERENCE, "utf-8")
    tree = f"{STRUCTURE}set StageVariables[Now] := {templates};\n{more}\n"
    Path("ScenarioStructure.dat").write_text(tree, encoding)
    for name, demand in (("Low", 2), ("Middle", 5), ("High", 9)):
        Path(f"{name}.dat").write_text(f"param demand := {demand};\n", encoding)
    return ["--model-location", ".", "--threshold", "30", "--weight", "40"]


@pytest.mark.parametrize(
    "given",
    [
        ("x[0.5] site[*]", "set NodeVariables[Root] := x[far];"),
        ("x[*] site[Köln].z", "set NodeVariables[Root] := x[far];"),
        ("x site[*].z[*,a]", "set StageDerivedVariables[Now] := bought x[far];"),
        ("x \"site['Köln'].z[(1, 'a')]\"", "", "utf-8-sig"),
        ("x site[Köln].z[1,a]", "", "utf-16"),
        ("x site[Köln].z[1,a]", "", "latin-1"),
    ],
)
def test_templates(given):
    result = command("solve", *model(*given))
    assert result["objective"] == pytest.approx(3 * 8.25 + 0.2 * 7 * 0.75, rel=1e-4)
    assert list(result["first_stage"]) == ["x[0.5]", "x[far]", "site[Köln].z[1,a]"]


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("x[near]", "x[near], which matches nothing"),
        ("site[*].z[*,b]", "a member is site[Köln].z[1,a]"),
        ("sites[*]", "Did you mean site?"),
        ("bought", "bought, which is no variable"),
    ],
)
def test_a_template_that_names_no_variable(template, message, capsys):
    assert main(["solve", *model(f"x {template}")]) == 2
    assert message in capsys.readouterr().err
