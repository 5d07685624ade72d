"""A random instance of `random_models` as SMPS, in several dialects."""

from pathlib import Path


def numbers(instance, case):
    """By column and row, as the files name them. The objective's RHS is minus its constant."""
    sign = instance.sign
    found = {(f"Z{j}", "COST"): sign * cost for j, cost in enumerate(case.costs)}
    found |= {(f"Z{j}", f"R{i}"): a for i, row in enumerate(case.rows) for j, a in enumerate(row)}
    found |= {("RHS", f"R{i}"): end for i, end in enumerate(case.ends)}
    return found | {("RHS", "COST"): -sign * case.constant}


def line(*fields, code=""):
    """In the columns of fixed MPS."""
    first, second, third, fourth = (*map(str, fields), "", "", "")[:4]
    return f" {code:2} {first:8}  {second:8}  {third:12}   {fourth}".rstrip() + "\n"


def write(instance, section="SCENARIOS", operation="REPLACE", parents=False, explicit=False):
    cases = [numbers(instance, case) for case in instance.cases]
    base = dict.fromkeys(cases[0], 2) if operation != "REPLACE" else cases[0]
    height, names = len(instance.cases[0].rows), [f"Z{j}" for j in range(len(instance.tops))]
    core = "NAME          RANDOM\n" + "OBJSENSE\n    MAX\n" * instance.maximize + "ROWS\n"
    core += line("COST", code="N") + "".join(line(f"R{i}", code="L") for i in range(height))
    core += "COLUMNS\n" + line("M1", "'MARKER'", "", "'INTORG'")
    core += "".join(line(*key, base[key]) for name in names for key in base if key[0] == name)
    core += line("M2", "'MARKER'", "", "'INTEND'") + "RHS\n"
    core += "".join(line(*key, value) for key, value in base.items() if key[0] == "RHS")
    core += "BOUNDS\n"
    core += "".join(
        line("B", n, top, code="UP") for n, top in zip(names, instance.tops, strict=True)
    )

    time = "TIME          RANDOM\nPERIODS" + "       EXPLICIT" * explicit + "\n"
    if explicit:
        time += line("ONE") + line("TWO") + "ROWS\n"
        time += "".join(line(f"R{i}", "TWO") for i in range(height)) + "COLUMNS\n"
        time += "".join(
            line(n, "ONE" if j < instance.first else "TWO") for j, n in enumerate(names)
        )
    else:
        time += line("Z0", "COST", "", "ONE") + line(names[instance.first], "R0", "", "TWO")

    stoch = f"STOCH         RANDOM\n{section:14}DISCRETE   {operation}\n"
    for index, (case, values) in enumerate(zip(instance.cases, cases, strict=True)):
        probability, inherited = f"{case.probability:.10f}", base
        if section == "BLOCKS":
            stoch += line("ALL", "TWO", probability, code="BL")
            inherited = cases[0] if index else base
        elif parents and index:
            stoch += line(f"S{index}", f"S{index - 1}", probability, "TWO", code="SC")
            inherited = cases[index - 1]
        else:
            stoch += line(f"S{index}", "'ROOT'", probability, "TWO", code="SC")
        for key, value in values.items():
            if value != inherited[key]:
                stoch += line(
                    *key, {"REPLACE": value, "ADD": value - 2, "MULTIPLY": value / 2}[operation]
                )
    for ending, text in (("cor", core), ("tim", time), ("sto", stoch)):
        Path(f"random.{ending}").write_text(text + "ENDATA\n")
