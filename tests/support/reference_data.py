"""Third-party networks and reference values, which are kept outside the project."""

import json
import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
ROOT = Path(os.environ.get("HBMO_REFERENCE_DATA", PROJECT.parent / "shared"))


def reference_path(relative):
    """A file or folder of the reference data. The calling test is skipped where it is absent."""
    path = ROOT / relative
    if not path.exists():
        pytest.skip(f"{relative} is absent: set HBMO_REFERENCE_DATA", allow_module_level=True)
    return path


def reference_values(problem):
    return json.loads(reference_path(f"cases/{problem}/reference.json").read_text())
