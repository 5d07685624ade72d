"""SMPS as it is written."""

import csv
import gzip
import math
import random
import re
import shutil
import warnings
from pathlib import Path

import pytest
import smps_writer
from conftest import TESTS, command, launch_command
from random_models import draw

from pyomo_excessprob import InputError
from pyomo_excessprob.cli import main
from pyomo_excessprob.io.smps import read_smps

FILES = [Path(f"stock.{ending}") for ending in ("cor", "tim", "sto")]
CORE, TIME, STOCH = FILES


@pytest.fixture
def stock():
    for file in FILES:
        shutil.copy(TESTS / "fixtures" / file, file)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def scenarios(path="stock"):
    source = read_smps(path)
    return list(source.scenarios())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("operation", ["REPLACE", "ADD", "MULTIPLY"])
@pytest.mark.parametrize(
    "dialect", [{}, {"parents": True}, {"section": "BLOCKS"}, {"explicit": True}]
)
def test_a_random_problem_reads_back(seed, operation, dialect):
    instance = draw(seed)
    smps_writer.write(instance, operation=operation, **dialect)
    for scenario, case in zip(scenarios("random"), instance.cases, strict=True):
        program = scenario.program
        assert scenario.probability == pytest.approx(case.probability)
        assert (scenario.maximize, program.offset) == (instance.maximize, case.constant)
        assert (program.cost.tolist(), program.row_upper.tolist()) == (case.costs, case.ends)
        assert program.matrix.toarray().tolist() == case.rows
        assert (program.upper.tolist(), program.integer.all()) == (instance.tops, True)
        assert scenario.shared.tolist() == list(range(instance.first))


RESPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "no indent": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 bare": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: ("* Größe\x85\n" + text.replace("SHORT", "FEHLÄ")).encode("latin-1"),
    "lower case": lambda text: text.lower().encode(),
    "fortran": lambda text: text.replace("5.0 ", "0.5D+01").replace("3.0 ", "30.d-1").encode(),
    "spaces in names": lambda text: (
        text.replace("DEMAND", "DE MND").replace("SHORT", "SH RT").encode()
    ),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("respelling", RESPELLINGS)
def test_spelling_changes_nothing(respelling, stock):
    for file in FILES:
        file.write_bytes(RESPELLINGS[respelling](file.read_text()))
    result = command("solve", "--smps", ".")
    assert [result["objective"], *result["first_stage"].values()] == pytest.approx([5, 5])


def test_every_way_to_name_a_set(stock):
    Path("set.smps").write_text("* the set\nstock.cor\nstock.tim\nother.sto.gz\n")
    Path("other.sto.gz").write_bytes(gzip.compress(STOCH.read_bytes().replace(b"5.0", b"7.0")))
    for path, demand in (("stock", 5), (CORE, 5), (TIME, 5), ("other.sto.gz", 7), ("set.smps", 7)):
        assert scenarios(path)[1].program.row_lower[1] == demand
    with pytest.raises(InputError, match=r"several SMPS sets.*other\.sto\.gz, stock\.sto"):
        read_smps(".")


def test_independent_elements_multiply_out_with_bounds_and_ranges(stock):
    edit(CORE, "ENDATA", "RANGES\n RNG DEMAND 4\n RNG ROOM 3\nBOUNDS\n MI B X\nENDATA")
    more = " UP B SHORT 6 0.25\n UP B SHORT 8 0.75\n RNG DEMAND 1 0.333\n RNG DEMAND 2 0.666\n"
    edit(STOCH, "ENDATA", more + "ENDATA")
    with warnings.catch_warnings(action="ignore"):
        built = scenarios()
    found = {
        (s.program.row_lower[1], s.program.row_upper[1], s.program.upper[1]): s.probability
        for s in built
    }
    assert len(found) == 8
    assert (found[1, 2, 6], found[5, 7, 8]) == pytest.approx((1 / 24, 1 / 4))
    assert (built[0].program.row_lower[0], built[0].program.lower[0]) == (7, -math.inf)


@pytest.mark.parametrize(("width", "ends"), [(3, (2, 5)), (-3, (-1, 2))])
def test_the_range_of_an_equation(width, ends, stock):
    edit(CORE, " G  DEMAND", " E  DEMAND")
    edit(CORE, "ENDATA", f"RANGES\n RNG DEMAND {width}\nENDATA")
    edit(STOCH, "1.0 ", "2.0 ")
    program = scenarios()[0].program
    assert (program.row_lower[1], program.row_upper[1]) == ends


def test_an_integer_without_bounds_is_binary_and_says_so(stock):
    edit(CORE, "    SHORT", " M 'MARKER' 'INTORG'\n    SHORT")
    with pytest.warns(UserWarning, match="SHORT, have no bounds and are read as binary"):
        assert scenarios()[0].program.upper.tolist() == [math.inf, 1]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (STOCH, "INDEP ", "CHANCE\n G C DEMAND 0.9\nINDEP ", r"stock\.sto, line 2.*CHANCE"),
        (STOCH, "DISCRETE", "NORMAL", r"line 2.*INDEP NORMAL is not supported"),
        (CORE, "ENDATA", "QUADOBJ\n X X 1\nENDATA", r"stock\.cor, line 13.*QUADOBJ"),
        (CORE, "ENDATA", "ENDATA\nQMATRIX\n X X 1\nENDATA", r"line 14.*QMATRIX"),
        (CORE, "ENDATA", "NOVELTY\n X 1\nENDATA", r"line 13.*NOVELTY"),
        (CORE, "ENDATA", "BOUNDS\n SC B X 4\nENDATA", r"line 14.*bound type SC"),
        (STOCH, "ENDATA", "", r"stock\.sto has no ENDATA.*truncated"),
        (STOCH, "DEMAND    5", "DEMON     5", r"line 4.*no row DEMON"),
        (STOCH, "RHS       DEMAND    5", "Y         DEMAND    5", r"line 4.*no column or vector Y"),
        (STOCH, "5.0", "5,0", r"line 4.*not a number"),
        (STOCH, "0.5\nEND", "0.3\nEND", r"sum to 0\.8"),
        (STOCH, "0.5\nEND", "-0.5\nEND", r"probability -0\.5"),
        (TIME, "SHORT", "X    ", r"stock\.tim, line 4.*order"),
    ],
)
def test_what_cannot_be_read_is_refused_by_file_and_line(file, old, new, message, stock):
    edit(file, old, new)
    with pytest.raises(InputError, match=message):
        read_smps("stock")


def test_limits_and_a_sample_beyond_them(stock, capsys):
    edit(CORE, " G  DEMAND\n", " G  DEMAND\n" + "".join(f" G  R{i}\n" for i in range(19)))
    elements = [f" RHS R{i} {-j} 0.1\n" for i in range(19) for j in range(10)]
    elements += [f" RHS DEMAND {j} 0.1\n" for j in range(10)]
    STOCH.write_text("STOCH\nINDEP DISCRETE\n" + "".join(elements) + "ENDATA\n")
    assert main(["solve", "--smps", "stock"]) == 2
    assert f"{10**20:,}" in capsys.readouterr().err
    sample = ["--smps", "stock", "--sample", 400, "--seed", 3]
    result = command("solve", *sample)
    assert result["first_stage"] == pytest.approx({"X": 6})  # the two-thirds quantile
    assert launch_command(2, "solve", *sample)["objective"] == pytest.approx(result["objective"])
    STOCH.write_bytes(gzip.compress(b"*" * 2**21))
    assert main(["solve", "--smps", "stock", "--max-file-size", "1"]) == 2
    assert "--max-file-size" in capsys.readouterr().err


def test_solution_files_have_the_column_names(stock):
    command("solve", "--smps", "stock", "--solution-base-name", "plan")
    assert Path("plan.csv").read_text() == "X,5.0\n"
    assert Path("plan_soldir/scen1.csv").read_text() == "X,5.0\nSHORT,0.0\n"


@pytest.mark.filterwarnings("ignore")
def test_mutated_files_give_scenarios_or_our_own_error():
    rng, refused = random.Random(0), 0
    words = [
        "RHS",
        "SC",
        "BL",
        "UP",
        "1e999",
        "nan",
        "-1",
        "ROOT",
        "ENDATA",
        "INDEP",
        "",
        "\n",
        "Z0",
    ]
    for seed in range(400):
        smps_writer.write(
            draw(seed % 5), section=rng.choice(["SCENARIOS", "BLOCKS"]), explicit=seed % 2
        )
        file = Path(f"random.{rng.choice(['cor', 'tim', 'sto'])}")
        pieces = re.split(r"(\s+)", file.read_text())
        pieces[rng.randrange(len(pieces))] = rng.choice(words)
        file.write_text("".join(pieces))
        try:
            assert sum(s.probability for s in scenarios("random")) == pytest.approx(1)
        except InputError:
            refused += 1
    assert 200 < refused < 400


PUBLIC = (
    "4node-16 KandW3R airl-first bl51 bug farmer farmer_MPS_symbolic fxm-2-6 lands lands3-dep pgp2 "
    "piecewise_embedded_MPS pltexpA2_6 random-bound simple_scen sizes3 sslp_5_25_50_LB stormg2-27"
)


@pytest.mark.parametrize("name", PUBLIC.split())
def test_public_sets(name, data):
    with (data / "smps" / "index.tsv").open() as file:
        (row,) = (row for row in csv.DictReader(file, delimiter="\t") if row["folder"] == name)
    flags = ["solve", "--smps", data / "smps" / name]
    whole, ours = command(*flags, "--EF"), command(*flags)
    assert len(ours["scenarios"]) == int(row["scenarios"])
    stated = float(row["risk_neutral_optimum"] or whole["objective"])
    assert [whole["objective"], ours["objective"]] == pytest.approx([stated] * 2, rel=1.3e-4)


def test_the_public_chance_constrained_set_is_refused(data):
    with pytest.raises(InputError, match=r"hv21-cc\.sto, line 2.*CHANCE"):
        read_smps(data / "smps" / "hv21-cc")


@pytest.mark.parametrize("name", ["sslp_5_25_100", "sslp_10_50_50", "dcap233_200", "dcap342_200"])
def test_siplib_on_two_ranks(name, data):
    with (data / "siplib" / "cases.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["instance"] == name)
    risk = ["--threshold", row["threshold"], "--weight", row["weight"]]
    result = launch_command(2, "solve", "--smps", data / "siplib" / name, *risk)
    assert result["status"] == "optimal"
    assert result["objective"] >= float(row["optimum_at_least"]) - 1e-4
    assert result["bound"] <= float(row["optimum_at_most"]) + 1e-4


def test_only_a_star_in_the_first_column_starts_a_comment(stock):
    for file in (CORE, STOCH):
        edit(file, "    RHS  ", "    *RHS*")
    edit(CORE, "COLUMNS\n", "COLUMNS\n* X COST 9\n   * this cannot be data\n")
    program = scenarios()[1].program
    assert (program.row_upper[0], program.row_lower[1], program.cost[0]) == (10, 5, 1)


@pytest.mark.parametrize(("word", "maximize"), [("Maximize", True), ("Minimize", False)])
def test_the_sense_as_pulp_writes_it(word, maximize, stock):
    CORE.write_text(f"*SENSE:{word}\n{CORE.read_text()}")
    assert scenarios()[0].maximize is maximize


@pytest.mark.parametrize(("kind", "side"), [("UP", "upper"), ("LO", "lower")])
def test_a_random_bound_as_mpi_sppy_writes_it(kind, side, stock):
    edit(CORE, "ENDATA", f"BOUNDS\n {kind} BND SHORT 1\nENDATA")
    listed = " SC A ROOT 0.5 TWO\n SHORT BND 6\n SC B ROOT 0.5 TWO\n SHORT BND 8\n"
    STOCH.write_text(f"STOCH STOCK\nSCENARIOS DISCRETE\n{listed}ENDATA\n")
    assert [getattr(each.program, side)[1] for each in scenarios()] == [6, 8]
