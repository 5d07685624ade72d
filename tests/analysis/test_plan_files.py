"""A plan's file is read by its header, or refused."""

import unicodedata
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from mpisppy.utils import sputils

from pyomo_excessprob import InputError, evaluate
from pyomo_excessprob.analysis.plans import open_plan

PLAN = {"x[1,a]": 12.5, "t": -2}
TABLE = pd.DataFrame({"name": list(PLAN), "lower": -5, "value": list(PLAN.values()), "unit": "t"})


def read(content, names=tuple(PLAN)):
    Path("plan").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_plan("plan").values(names, names).tolist()


@pytest.mark.parametrize(
    "content",
    [
        TABLE.to_csv(),
        TABLE.to_csv(index=False, sep=";", decimal=","),
        TABLE[["unit", "value", "name"]].to_csv(),
        TABLE.set_index("name").to_csv(),
        pd.Series(PLAN).to_csv(),
        pd.Series(PLAN).reset_index().to_csv(),
        pd.DataFrame([PLAN]).to_csv(),
        pd.Series(PLAN).to_json(),
        "Plan, May\nName,Upper,Value (kg)\nx[1,a],20,12.5\nt,,-2\nTotal,20,10.5\n",
        "product;units\nx[1,a];12,5\nt;-2\nGrand total:;10,5\n",
        "Name;Einheit;Bestellung\nx[1,a];kg;12,5\nt;kg;-2\n",
        "x[1,a],12.5,as agreed\nt,-2,\n",
        "x[1;a];12,5\nt;-2;\n",
        "12.5;x[1,a]\n-2;t\n",
        "ROOT, x[1,a],12.5\nROOT, t,-2\nwet@1, t,7\nwet@1, y,1\n",
        ",node,name,value\n0,ROOT,x[1,a],12.5\n1,ROOT,t,-2\n2,ROOT_0,t,7\n",
    ],
)
def test_usual_layouts(content):
    assert read(content) == [12.5, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,value,upper\nt,,9\n", "line 2: the value '' of t"),
        ("week,name,value\n9,t,open\n", "line 2: the value 'open' of t"),
        (",name,value\n0,t\n", "line 2: the value '' of t"),
        ("name,batch,week\nt,open,9\n", r"header \(name, batch, week\)"),
        ("name,week,batch\nt,9,\n", "which column"),
        ("name,week,batch\nt,9\n", "which column"),
        ("name,upper\nt,9\n", "which column"),
        ("name,quantity,value\nt,3,9\n", "which column"),
        ("name,value\nt,4,5\n", "line 2 has more numbers"),
        ("t,,9\n", "Add a header"),
        ("0,t,\n", "Add a header"),
        ("t,4\ntotal[1],3\n", r"line 2.*total\[1\]"),
        ('{"t": null}', "gives t the value null"),
        ('{"t": true}', "gives t the value true"),
        ('{"t": 1, "t": 2}', "t has a second value"),
    ],
)
def test_no_column_is_guessed(content, message):
    with pytest.raises(InputError, match=message):
        read(content, ["t"])


def test_variables_named_like_the_rest_of_the_table():
    names = ["name", "value", "Total", "#2", "1"]
    content = ",name,value\n0,name,5\n1,value,6\n2,Total,7\n3,#2,8\n4,1,9\n"
    assert read(content, names) == [5, 6, 7, 8, 9]
    assert read("name,5\nvalue,6\nTotal,7\n#2,8\n1,9\n", names) == [5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[("latin-1", "é"), ("cp1250", "ř"), ("cp1251", "Омск"), ("cp1253", "Χίος")],
        *[("cp1254", "Muş"), ("cp1255", "חיפה"), ("cp1256", "عمان"), ("cp1257", "Rīga")],
        *[("cp1258", "Hưng"), ("cp932", "表"), ("gbk", "北京"), ("cp949", "똠"), ("cp950", "功")],
        *[(f"utf-{kind}", "上海") for kind in ("8", "8-sig", "16", "16-le", "16-be", "32")],
        *[(f"utf-{kind}", "x") for kind in ("16-le", "16-be")],
    ],
)
def test_one_short_line_in_any_encoding(encoding, name):
    assert read(f"{name};7\n".encode(encoding), [name]) == [7]


def test_a_json_list_goes_by_order():
    Path("plan.json").write_text("[12.5, -2]")
    assert open_plan("plan.json").values(list(PLAN), list(PLAN)).tolist() == [12.5, -2]


def test_accents_that_are_stored_apart():
    assert read(unicodedata.normalize("NFD", "café,3\n"), ["café"]) == [3]


def shares(case, stages):
    m = pyo.ConcreteModel()
    m.share, m.later = pyo.Var(range(3), bounds=(0, 0.5)), pyo.Var(bounds=(0, 1))
    m.all_spent = pyo.Constraint(expr=1000 * sum(m.share.values()) == 1000)
    m.mendable = pyo.Constraint(expr=m.share[0] + m.later >= 1)
    m.cost = pyo.Objective(expr=m.share[case] + m.later)
    sputils.attach_root_node(m, 0, [m.share])
    if stages == 3:
        node = type(m._mpisppy_node_list[0])("ROOT_0", 1.0, 2, 0, [m.later], m, parent_name="ROOT")
        m._mpisppy_node_list.append(node)
    return m


@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize(
    ("plan", "missed"),
    [
        ([0.33333] * 3, "the row all_spent by 0.01."),
        ([0.25, 0.75, 0], "the upper bound of share[1] by 0.25."),
    ],
)
def test_what_a_plan_misses_is_named(plan, missed, stages):
    outcome = evaluate(shares, range(2), {"stages": stages}, first_stage=plan)
    assert outcome.status == "infeasible"
    assert f"The plan misses {missed}" in outcome.message
