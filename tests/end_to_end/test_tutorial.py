"""The code in the tutorial and the recipes runs as it is printed."""

import re
import shlex
import sys
from pathlib import Path

from conftest import TESTS

from pyomo_excessprob.cli import main


def test_the_pages_run(monkeypatch):
    pages = "".join(
        (TESTS.parent / "docs" / f"{page}.md").read_text() for page in ("tutorial", "recipes")
    )
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    names, commands = {}, 0
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", pages, re.DOTALL):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                assert main(shlex.split(line)[1:]) == 0
                commands += 1
    assert commands >= 2 and names["result"].status == "optimal"
    assert "more in expected cost cuts the chance" in Path("report.html").read_text()
