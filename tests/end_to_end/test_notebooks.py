"""Results in Jupyter and in pandas."""

from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLES
from nbclient import NotebookClient
from small_models import BUDGET, NEUTRAL_ORDER, SAFE_ORDER, order

from pyomo_excessprob import InputError, evaluate, frontier, solve, write_report


def test_results_go_into_data_frames():
    result = solve(order, range(3))
    assert pd.DataFrame(result.scenarios).cost.tolist() == pytest.approx([15, 15, 43])
    assert pd.DataFrame(result.history).objective.iloc[-1] == pytest.approx(NEUTRAL_ORDER)
    points = pd.DataFrame(frontier(order, range(3), threshold=30).points)
    assert points.excess_probability.tolist() == pytest.approx([0.2, 0])


@pytest.mark.parametrize(
    "plan",
    [pd.Series({"x": 9}), pd.Series([9]), pd.DataFrame([{"x": 9}]), np.array([9]), [9.0], (9,)],
)
def test_a_plan_as_a_series_or_an_array(plan):
    assert evaluate(order, range(3), first_stage=plan).objective == pytest.approx(SAFE_ORDER)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (pd.Series({"z": 9}), "no value for x"),
        (pd.Series([1, 2], index=["x", "x"]), "twice"),
        (np.ones((2, 2)), "not one row of numbers"),
        ([1, 2], "has 2 values"),
        ([np.nan], "finite number"),
        (None, "not one row of numbers"),
    ],
)
def test_an_array_that_is_no_plan(plan, words):
    with pytest.raises(InputError, match=words):
        evaluate(order, range(3), first_stage=plan)


def test_tables():
    table = solve(order, range(3), **BUDGET)._repr_html_()
    assert "<td>P(cost above 30)</td><td>0</td>" in table
    assert "<td>x</td><td>9</td>" in table
    assert (
        "<td>20.6</td><td>0.2</td><td>0 to 32</td>"
        in frontier(order, range(3), threshold=30)._repr_html_()
    )
    assert (
        "<td>Plan</td><td>feasible</td>" in evaluate(order, range(3), first_stage=[5])._repr_html_()
    )


def test_a_report_on_a_plan_its_evaluation_and_the_frontier():
    result = solve(order, range(3), **BUDGET)
    with pytest.warns(UserWarning, match="same names"):
        fresh = evaluate(order, range(2), first_stage=result, sample=True)
    everything = {"chosen": result, "fresh": fresh, "all": frontier(order, range(3), threshold=30)}
    write_report(everything, "report.html")
    page = Path("report.html").read_text()
    assert "chosen and fresh are one plan, on different scenarios" in page
    assert "safer depends" not in page
    assert "&#9633;</b> chosen" in page


def test_the_example_notebook():
    notebook = nbformat.read(EXAMPLES / "bakery.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    tables = [each["data"]["text/html"] for each in outputs if "text/html" in each.get("data", ())]
    assert len(tables) == 7
    assert "<td>optimal</td>" in tables[0]
