"""Each paper's algorithm and three rivals, tuned for 40 trials, beside our default untuned."""

import json
from math import inf
from statistics import median

from hbmo_tracking.statistics import SIGNIFICANCE, compare_runs, holm
from support.commands import UNTRACKED, result_of, start
from support.tables import print_table

CASES = {
    "opf/ieee30_valve_zones": ("eskandari", 20_000),
    "reconfiguration/baran33": ("niknam", 2_000),
    "estimation/ieee34": ("niknam", 3_000),
    "expansion/park6": ("hejrati", 10_000),
    "hydrothermal/cascade4": ("tavakoli", 30_000),
}
RIVALS = ("de", "cmaes", "pso")


def run(command, case, algorithm, root, *keys):
    output = root / f"{command}-{case.replace('/', '-')}-{algorithm}"
    job = (f"problem={case}", f"algorithm={algorithm}", f"budget.evaluations={CASES[case][1]}")
    process = start(command, *job, *keys, f"output={output}", UNTRACKED, cwd=root)
    _, errors = process.communicate()
    assert process.returncode in (0, 3), errors
    return output


def tuning_of(case, algorithm, root):
    return json.loads((run("tune", case, algorithm, root) / "tuning.json").read_text())


def middle(objectives):
    value = median(inf if objective is None else objective for objective in objectives)
    return "infeasible" if value == inf else f"{value:,.0f}" if value > 1e5 else f"{value:,.7g}"


def test_the_papers_parameters_against_tuned_ones(tmp_path):
    rows = []
    for case, (algorithm, budget) in CASES.items():
        tuning = tuning_of(case, algorithm, tmp_path)
        sides = [middle(tuning[side]["objectives"]) for side in ("default", "tuned")]
        finding = tuning["problems"][0]["finding"]
        rows.append([case, algorithm, f"{budget:,}", *sides, f"{tuning['p_value']:.2g}", finding])
    print_table(["case", "algorithm", "evaluations", "paper's", "tuned", "p", "tuned is"], rows)
    assert all(row[-1] != "worse" for row in rows)


def test_no_tuned_rival_beats_the_default(tmp_path):
    rows, tests = {}, {}
    for case in CASES:
        tunings = {rival: tuning_of(case, rival, tmp_path) for rival in RIVALS}
        seed = f"seed={tunings['de']['fresh_seed']}"
        runs = result_of(run("run", case, "hbmo", tmp_path, seed, "runs=20"))["runs"]
        ours = [run["objective"] if run["feasible"] else None for run in runs]
        rows[case] = {"hbmo": middle(ours)}
        for rival, tuning in tunings.items():
            rows[case][rival] = middle(tuning["tuned"]["objectives"])
            tests[case, rival] = compare_runs(ours, tuning["tuned"]["objectives"])
    adjusted = holm([test.p_value for test in tests.values()])
    for ((case, rival), test), p_value in zip(tests.items(), adjusted, strict=True):
        sign = "=" if p_value >= SIGNIFICANCE else "+" if test.a12 > 0.5 else "-"
        rows[case][rival] += f" ({sign})"
    print_table(["case", "hbmo", *RIVALS], [[case, *row.values()] for case, row in rows.items()])
    assert not any("(-)" in cell for row in rows.values() for cell in row.values())
