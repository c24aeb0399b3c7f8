"""The dashboard's saved views, which MLflow keeps as tags of the experiment, and its colours."""

import json
from collections.abc import Iterable, Mapping
from colorsys import hls_to_rgb
from time import time
from typing import Any

OVERVIEW = "hbmo-jobs"
MEDIAN = "median_best_objective"
PROBLEM_TAG = "hbmo.problem"

_VIEW_TAG = "mlflow.sharedViewState."
PROBLEM_VIEW_TAG = f"{_VIEW_TAG}hbmo-problem-"
_EDITION_TAG, _EDITION = "hbmo.views", "2"
_TRIED_TAG = "hbmo.tried"
_MOST_TRIED = 20

_NAME_COLUMN = "attributes.`Run Name`"
# Alone, the page would take the second condition for a run's name.
PARENTS = "attributes.created > 0 and tags.mlflow.parentRunId IS NULL"
# Unlike `kind`, these are in the first release's stores too.
_RUNS, _TRIALS = "params.run != ''", "params.trial != ''"
# An infeasible or disputed answer may well cost less than the optimum.
_SOUND_RUNS = f"{_RUNS} and tags.feasible = 'true' and tags.verified != 'false'"
_RESULT = {"metrics.`objective`": 105, "tags.`objective`": 105, "tags.`feasible`": 85}
_JOB = {
    "metrics.`objective`": 105,
    "metrics.`median_objective`": 135,
    "tags.`runs`": 65,
    "params.`islands.count`": 115,
    "tags.`budget`": 150,
    "tags.`sweep`": 130,
}
_MORE = {"tags.`feasible`": 85, "tags.`objective`": 130, "params.`seed`": 65}
# Mostly Okabe and Ito's, as in the report, but for black, which a dark page would hide.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#7f3fbf", "#e69f00", "#56b4e9", "#8c6d31")
_GOLDEN_TURN = 0.381966


def colour_at(place: int) -> str:
    """Each far from the last few. MLflow's own choice is often three shades of black."""
    if place < len(_COLOURS):
        return _COLOURS[place]
    parts = hls_to_rgb(place * _GOLDEN_TURN % 1, (0.3, 0.6)[place % 2], 0.85)
    return "#" + bytes(round(255 * part) for part in parts).hex()


def missing_tags(held: Mapping[str, str]) -> dict[str, str]:
    """What an experiment with these tags lacks. An earlier edition's views are replaced."""
    by_objective = {"orderByKey": "metrics.`objective`", "orderByAsc": True}
    runs = _table(_RESULT | {"tags.`verified`": 90, "metrics.`evaluations`": 110})
    jobs = _table(_JOB | {"tags.`verdict`": 600} | _MORE)
    curves = _charts(map(_chart, ("best_objective", "best_violation")), "FIRST_20_RUNS")
    views = {
        **_view(OVERVIEW, "Jobs and studies", jobs, PARENTS),
        **_view("hbmo-runs", "Runs, best first", runs | by_objective, _SOUND_RUNS),
        **_view("hbmo-curves", "Curves of single runs, newest first", runs | curves, _RUNS),
        **_trials_view(json.loads(held.get(_TRIED_TAG, "[]"))),
        _EDITION_TAG: _EDITION,
    }
    # Without its kind, MLflow takes an experiment for a language model's traces.
    tags = {"mlflow.experimentKind": "custom_model_development"} | views
    outdated = () if held.get(_EDITION_TAG) == _EDITION else views
    return {key: value for key, value in tags.items() if key not in held or key in outdated}


def tags_for_trials(held: Mapping[str, str], tried: Iterable[str]) -> dict[str, str]:
    """Gives the trials' view a column for each of these parameters, before the earlier ones."""
    earlier = json.loads(held.get(_TRIED_TAG, "[]"))
    keys = list(dict.fromkeys([*tried, *earlier]))[:_MOST_TRIED]
    return {} if keys == earlier else _trials_view(keys) | {_TRIED_TAG: json.dumps(keys)}


def problem_view(problem: str, label: str, gap: str | None) -> dict[str, str]:
    """The jobs whose `PROBLEM_TAG` is `problem`, with their curves. `gap` is a metric's key."""
    charts = [_chart(gap, "log"), _chart(MEDIAN)] if gap else [_chart(MEDIAN)]
    state = _table(_JOB | _MORE) | _charts(charts, "SHOW_ALL")
    view = f"{PROBLEM_VIEW_TAG}{problem}".removeprefix(_VIEW_TAG)
    return _view(view, f"{label}, median curves", state, f"tags.{PROBLEM_TAG} = '{problem}'")


def problem_views(held: Mapping[str, str]) -> dict[str, str]:
    """The name of each by its key in a link, the newest first."""
    saved = {key: json.loads(held[key]) for key in held if key.startswith(PROBLEM_VIEW_TAG)}
    newest = sorted(saved, key=lambda key: saved[key]["createdAt"], reverse=True)
    return {key.removeprefix(_VIEW_TAG): saved[key]["name"] for key in newest}


def _trials_view(tried: Iterable[str]) -> dict[str, str]:
    columns = {"metrics.`score`": 105, "tags.`state`": 95}
    columns |= {f"params.`{key}`": min(40 + 7 * len(key), 320) for key in tried}
    by_score = {"orderByKey": "metrics.`score`", "orderByAsc": True}
    return _view("hbmo-trials", "Trials, best first", _table(columns) | by_score, _TRIALS)


def _view(key: str, name: str, state: dict[str, Any], rows: str) -> dict[str, str]:
    text = json.dumps(state | {"searchFilter": rows})
    saved = {"name": name, "createdAt": round(1000 * time()), "state": text}
    return {_VIEW_TAG + key: json.dumps(saved)}


def _table(widths: dict[str, int]) -> dict[str, Any]:
    return {
        "selectedColumns": list(widths),
        "columnOrder": [_NAME_COLUMN, *widths],
        "columnWidths": {_NAME_COLUMN: 400, **widths},
    }


def _chart(key: str, scale: str = "linear") -> dict[str, Any]:
    return {
        "uuid": key,
        "type": "LINE",
        "metricKey": key,
        "metricSectionId": "curves",
        "runsCountToCompare": 20,
        "xAxisKey": "step",
        "xAxisScaleType": scale,
        "scaleType": scale,
        "lineSmoothness": 0,
        "displayPoints": False,
        "deleted": False,
        "isGenerated": False,
    }


def _charts(charts: Iterable[dict[str, Any]], shown: str) -> dict[str, Any]:
    name = "A step is an evaluation"
    section = {"uuid": "curves", "name": name, "display": True, "isReordered": True}
    return {
        "compareRunCharts": list(charts),
        "compareRunSections": [section | {"columns": 1, "cardHeight": 420}],
        "isAccordionReordered": True,
        "runsHiddenMode": shown,
    }
