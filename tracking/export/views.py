"""The dashboard's saved views, which MLflow keeps as tags of the experiment."""

import json
from collections.abc import Iterator
from colorsys import hls_to_rgb
from itertools import count
from random import random
from time import time
from typing import Any

OVERVIEW = "hbmo-jobs"
CURVES = "hbmo-curves"

_VIEW_TAG = "mlflow.sharedViewState."
_NAME_COLUMN = "attributes.`Run Name`"
# Only a job's runs have this parameter.
_RUNS = "params.run != ''"
# An infeasible or disputed answer may well cost less than the optimum.
_SOUND_RUNS = f"{_RUNS} and tags.feasible = 'true' and tags.verified != 'false'"
_NAMES = {"params.`problem`": 210, "params.`algorithm`": 130}
_RESULT = {"metrics.`objective`": 110, "tags.`objective`": 110, "tags.`feasible`": 90}
_GOLDEN_TURN = 0.381966


def colours() -> Iterator[str]:
    """Each far from the last few. MLflow's own choice is often three shades of black."""
    for hue in count(random(), _GOLDEN_TURN):
        yield "#" + bytes(round(255 * part) for part in hls_to_rgb(hue % 1, 0.45, 0.75)).hex()


def experiment_tags() -> dict[str, str]:
    """Without its kind, MLflow takes an experiment for a language model's traces."""
    by_objective = {"orderByKey": "metrics.`objective`", "orderByAsc": True}
    effort = {"metrics.`evaluations`": 110}
    jobs = _table(_RESULT | {"metrics.`median_objective`": 150} | effort | _NAMES)
    runs = _table(_RESULT | {"tags.`verified`": 90} | effort | _NAMES) | by_objective
    trials = _table({"metrics.`score`": 110, "tags.`state`": 110} | effort | _NAMES)
    by_score = {"orderByKey": "metrics.`score`", "orderByAsc": True}
    views = {
        OVERVIEW: ("Jobs and studies", jobs),
        "hbmo-runs": ("Runs, best first", runs | {"searchFilter": _SOUND_RUNS}),
        CURVES: ("Convergence curves", runs | _curves() | {"searchFilter": _RUNS}),
        "hbmo-trials": (
            "Trials, best first",
            trials | by_score | {"searchFilter": "params.trial != ''"},
        ),
    }
    tags = {"mlflow.experimentKind": "custom_model_development"}
    for view, (name, state) in views.items():
        saved = {"name": name, "createdAt": round(1000 * time()), "state": json.dumps(state)}
        tags[_VIEW_TAG + view] = json.dumps(saved)
    return tags


def _table(widths: dict[str, int]) -> dict[str, Any]:
    return {
        "selectedColumns": list(widths),
        "columnOrder": [_NAME_COLUMN, *widths],
        "columnWidths": {_NAME_COLUMN: 440, **widths},
    }


def _curves() -> dict[str, Any]:
    charts = [
        {
            "uuid": key,
            "type": "LINE",
            "metricKey": key,
            "metricSectionId": CURVES,
            "runsCountToCompare": 20,
            "xAxisKey": "step",
            "xAxisScaleType": "linear",
            "scaleType": "linear",
            "lineSmoothness": 0,
            "deleted": False,
            "isGenerated": False,
        }
        for key in ("best_objective", "best_violation")
    ]
    name = "The best so far; a step is an evaluation"
    section = {"uuid": CURVES, "name": name, "display": True, "isReordered": True}
    return {
        "compareRunCharts": charts,
        "compareRunSections": [section | {"columns": 1, "cardHeight": 420}],
        "isAccordionReordered": True,
        "runsHiddenMode": "FIRST_20_RUNS",
    }
