"""Anyone's solution as JSON: bare, in a run's record, or in a whole `result.json`."""

import json
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError
from hbmo_problems.files import read_text


def read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        node: dict[str, Any] = {}
        for key, value in pairs:
            if key in node:
                raise InputError(f'{path} gives "{key}" twice. Keep the one that you mean.')
            node[key] = value
        return node

    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} is a table. Give JSON, such as a result folder's solution.json.")
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}, is not JSON: {error.msg}. JSON "
            "has double quotes, decimal points, no comments and no comma before a closing bracket."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number.") from None


def solution_in(data: Any) -> Any:
    """A whole `result.json` stands for its best run, and a run for its solution."""
    if isinstance(data, dict) and isinstance(data.get("runs"), list):
        runs = (run for run in data["runs"] if isinstance(run, dict))
        data = next((run for run in runs if run.get("run") == data.get("best_run")), data)
    within = data.get("solution") if isinstance(data, dict) else None
    return within if isinstance(within, dict) else data
