"""Reading pipes and mixed encodings; writing to streams, and to files that others use."""

import csv
import gzip
import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from conftest import TESTS, command
from mpisppy.utils import sputils
from small_models import BUDGET, SAFE_ORDER, orders, solve_models

from pyomo_excessprob import evaluate
from pyomo_excessprob.cli.mpisppy_flags import flags_in
from pyomo_excessprob.files import write_atomically, write_json


def stock_set(name, comment=b""):
    """Demand is 1 or 5. Ordering 5 costs 5, and ordering 1 costs 1 + 0.5 * 3 * 4."""
    for file in (TESTS / "fixtures").glob("stock.*"):
        content = file.read_text().replace("X ", f"{name} ").encode()
        Path(file.name).write_bytes(comment + content if file.suffix == ".cor" else content)
    return ["--smps", "stock.cor"]


@pytest.mark.parametrize("comment", [b"* 5 \xb0C\n", b"\xef\xbb\xbf*\xe9\r", b"\n  ** caf\xe9\n"])
def test_a_stray_byte_in_a_comment(comment):
    assert command("solve", *stock_set("Größe", comment))["first_stage"] == {"Größe": 5}


def test_a_stray_byte_in_a_config_file():
    Path("run.cfg").write_bytes("json: größe.json".encode() + b" # 5 \xb0C\n")
    assert flags_in("run.cfg") == ["--json=größe.json"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_config_file_that_is_a_pipe(pack):
    """Every plan costs more than 4 in some scenario; ordering 4 does so only in one, for 5.5."""
    out, into = os.pipe()
    os.write(into, pack(b"threshold: 4\nweight: 10\n"))
    os.close(into)
    result = command("solve", *stock_set("X"), "--config-file", f"/dev/fd/{out}")
    os.close(out)
    assert result["objective"] == pytest.approx(5.5 + 0.5 * 10, rel=1e-4)


@pytest.mark.parametrize("mode", ["ab", "r+b"])
def test_a_log_that_the_shell_opened_is_added_to(mode):
    Path("log").write_text("before\n")
    with open("log", mode, buffering=0) as log:
        log.seek(0, os.SEEK_END)
        Path("stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        write_json("stdout", 7)
        log.write(b"after\n")
    assert Path("log").read_text() == "before\n7\nafter\n"


def test_two_writers_leave_one_whole_file():
    def write(digit):
        for _ in range(30):
            write_atomically("shared", digit * 100_000, sync=False)
            assert Path("shared").read_text() in ("1" * 100_000, "2" * 100_000)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, "12"))
    assert os.listdir() == ["shared"]


def test_files_are_replaced_whole_and_keep_their_modes():
    old = [Path(name) for name in ("out.json", "plan.csv", "plan.npy", "plan_soldir/s0.csv")]
    Path("plan_soldir").mkdir()
    for file in old:
        file.write_text("old")
        file.chmod(0o600)
        os.link(file, f"{file}.reader")
    Path("latest.json").symlink_to("out.json")
    umask = os.umask(0o027)
    try:
        solve_models(orders(), **BUDGET, json="latest.json", solution_base_name="plan")
    finally:
        os.umask(umask)
    assert {stat.S_IMODE(file.stat().st_mode) for file in old} == {0o600}
    assert stat.S_IMODE(os.stat("plan_soldir/s1.csv").st_mode) == 0o640
    assert {Path(f"{file}.reader").read_text() for file in old} == {"old"}
    assert json.loads(old[0].read_text())["objective"] == pytest.approx(SAFE_ORDER)


def test_no_name_becomes_a_formula():
    def change(m):
        for name in ("=1+1", "@A1", "-B2"):
            m.add_component(name, pyo.Var(bounds=(1, 1)))
        m.part = pyo.Var([(1, "=2*3", 1)], bounds=(1, 1))
        m.cost.expr += sum(v - 1 for v in m.component_data_objects(pyo.Var) if v.lb == 1)
        sputils.attach_root_node(m, 0, [v for v in m.component_objects(pyo.Var) if v is not m.y])

    solve_models(orders(change), **BUDGET, solution_base_name="plan")
    for file in ("plan.csv", "plan_soldir/s0.csv"):
        cells = [cell for row in csv.reader(Path(file).read_text().splitlines()) for cell in row]
        assert {"'=1+1", "'@A1", "'-B2", "'=2*3"} <= set(cells)
    again = evaluate(dict(enumerate(orders(change))).get, range(3), first_stage="plan.csv")
    assert again.objective == pytest.approx(SAFE_ORDER)


@pytest.mark.parametrize(("name", "written"), [("=X", "'=X"), ("x[1,-2,+]", "x[1,-2,+]")])
def test_mpisppy_and_we_read_the_xhat_file(name, written):
    command("solve", *stock_set(name), "--write-xhat-file", "xhat.csv")
    assert sputils.read_nonant_tree_csv("xhat.csv", {"ROOT": [written]})["ROOT"].tolist() == [5]
    assert command("evaluate", *stock_set(name), "--first-stage", "xhat.csv")["objective"] == 5
