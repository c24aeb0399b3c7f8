"""Result folders with chosen objectives, written by the product's own writers."""

from copy import deepcopy
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, RunResult

STORED_JOB = Path(__file__).parents[1] / "fixtures/format_1"
_CONFIG = ResultFolder(STORED_JOB).read_config()
_CLOCK = count()


def made_job(path, objectives, name="de", *, problem="toy", seed=0, evaluations=1000, **more):
    """None is an infeasible run. The name is also the algorithm's one setting, unless given."""
    folder = ResultFolder(path)
    path.mkdir(parents=True, exist_ok=True)
    config = deepcopy(_CONFIG) | {"seed": seed, "runs": more.get("runs", len(objectives))}
    config["problem"] = {"_target_": "toys.Toy", **more.get("settings", {})}
    config["algorithm"] = more.get("algorithm", {"_target_": "toys.Search", "kind": name})
    config["islands"] |= {"count": 1, "algorithms": [], **more.get("islands", {})}
    config["budget"]["evaluations"] = evaluations
    job = JobRecord(
        id=f"job{next(_CLOCK)}",
        created_ms=next(_CLOCK),
        problem=problem,
        algorithm=name,
        objective_label="cost ($/h)",
        input_name=more.get("input_name"),
        input_hash=more.get("input_hash", problem),
        horizon=evaluations,
        versions={"source": "made"},
        cpu="made",
        state=more.get("state", "finished"),
    )
    folder.write_job(job)
    folder.write_config(config)
    for run, objective in enumerate(objectives):
        verified = more.get("verified", {}).get(run, True)
        curve = _curve(objective, evaluations, more.get("points", 3))
        result = _result(
            run, curve[-1], evaluations, verified, more.get("details", {}).get(run, {})
        )
        if "solutions" in more:
            result = replace(result, solution=more["solutions"][run])
        folder.write_run(RunRecord(run, config["budget"], evaluations, curve, result=result))
    return path


def _curve(objective, evaluations, points):
    """An infeasible answer is cheap, as broken limits often make it."""
    curve = [CurvePoint(1, -1e6, 5.0)]
    if objective is not None:
        spent = np.linspace(2, evaluations // 2, points).astype(int).tolist()
        excess = (np.geomspace(1, 1e-3, points) - 1e-3).tolist()
        curve += [
            CurvePoint(at, float(objective) * (1 + e), 0.0)
            for at, e in zip(spent, excess, strict=True)
        ]
    return curve


def _result(run, final, evaluations, verified, details):
    return RunResult(
        run=run,
        objective=final.objective,
        feasible=final.violation == 0,
        violations=[],
        verified=verified,
        evaluations=evaluations,
        seconds=0.1,
        solution={},
        violation=final.violation,
        verified_objective=final.objective,
        stopped_by="evaluations",
        nan_rows=0,
        details=details,
    )
