"""The migration of a stored config, so that it keeps the meaning that its job was run with.

A stored config names every key. Where a later format gives a value another meaning, or adds a key
whose default differs from what was done before, the old meaning is written out here, as it loads.
"""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

Tree = dict[str, Any]

_NETWORK_NAME = re.compile(r"(pandapower\W|case\d|create_|[ml]v_).*|.*\.(m|mat|json)", re.I)
_OLD_BREEDING = "hbmo.operators.differential.AdaptiveDifferential"
# The rating that pandapower's converters give a line that has none.
_PLACEHOLDER_A = 99_999_000.0
_OPF_DEFAULTS = {
    "outages": [],
    "emergency_rating_factor": 1.3,
    "emergency_vmin_pu": 0.9,
    "emergency_vmax_pu": 1.1,
}


def migrated(config: Tree, stored_format: int, folder: Path) -> Tree:
    """The config of the job or study in `folder`, in today's format. Changes its argument."""
    if stored_format == 1:
        # Tables that were not read got only a warning.
        config.setdefault("ignore_unread", True)
        _algorithms(config)
        for problem in _problems(config):
            if migrate := _FROM_FORMAT_1.get(str(problem.get("_target_"))):
                migrate(problem, folder)
    return config


def _problems(config: Tree) -> Iterator[Tree]:
    tune = config.get("tune") or {}
    for entry in (config, *tune.get("problems", ()), *tune.get("holdout", ())):
        if isinstance(problem := entry.get("problem"), dict):
            yield problem


def _algorithms(config: Tree) -> None:
    """The default breeding has another name, and a lone island's trade says nothing."""
    islands = config.get("islands") or {}
    for algorithm in (config.get("algorithm") or {}, *islands.get("algorithms", ())):
        breeding = algorithm.get("breeding")
        if isinstance(breeding, dict) and breeding.get("_target_") == _OLD_BREEDING:
            breeding["_target_"] = "hbmo.operators.recombination.Recombination"
    if islands.get("count") == 1 and not _tunes_islands(config):
        for key, old_default in (("arrival", "challenge"), ("interval", 10)):
            if islands.get(key) == old_default:
                del islands[key]


def _tunes_islands(config: Tree) -> bool:
    return any(key.startswith("islands.") for key in config.get("search_space") or ())


def _estimation(problem: Tree, _: Path) -> None:
    """The source's voltage was held, and a script's `Mode` was skipped."""
    problem.update(source_sigma_pu=0.0, snapshot=True)


def _opf(problem: Tree, folder: Path) -> None:
    """A job whose outages were all left out ran on the intact network."""
    if _has_outages(problem) and _first_details(folder).get("outages_checked") == 0:
        problem["outages"] = []


def _custom_opf(problem: Tree, folder: Path) -> None:
    """A network's file had its defaults written out, where they are now left unset.

    And on a pandapower net, an outage took all parallel circuits, and one winding of three.
    """
    is_network = _is_network(problem, folder)
    if is_network and all(problem.get(key) is not None for key in _OPF_DEFAULTS):
        problem.update({key: None for key, value in _OPF_DEFAULTS.items() if problem[key] == value})
    _opf(problem, folder)
    if is_network and _has_outages(problem) and not _is_matpower(problem, folder):
        problem.update(common_mode=True, winding_outages=True)


def _has_outages(problem: Tree) -> bool:
    return problem.get("outages") not in (None, [])


def _is_matpower(problem: Tree, folder: Path) -> bool:
    """Rather than a pandapower net. A file may have any name, so what was written back decides."""
    path = next(folder.glob("solved.*"), Path(problem.get("path") or ""))
    return path.suffix.lower() in (".m", ".mat")


def _reconfiguration(problem: Tree, folder: Path) -> None:
    """Every line of a network could switch, no bus coupler could, and no voltage limit held."""
    if not _is_network(problem, folder):
        return
    if problem.get("switchable") in ("switches", "all") and not _is_matpower(problem, folder):
        problem["couplers"] = False
    for key, old_default in (("switchable", "lines"), ("voltage_limits", False)):
        if problem.get(key) is None:
            problem[key] = old_default
    if "load_balance_a" in (problem.get("objectives") or ()) and not problem.get("max_current_a"):
        problem["max_current_a"] = _PLACEHOLDER_A


def _is_network(problem: Tree, folder: Path) -> bool:
    """Rather than tables. The input may have moved, so what was written back tells too."""
    path = Path(problem.get("path") or "")
    if problem.get("network"):
        return True
    if path.is_dir() or path.suffix.lower() in (".xlsx", ".xlsm") or (folder / "solved").is_dir():
        return False
    return path.exists() or any(folder.glob("solved.*")) or bool(_NETWORK_NAME.fullmatch(path.name))


def _first_details(folder: Path) -> Tree:
    with suppress(OSError, ValueError, LookupError, TypeError):
        result = json.loads((folder / "runs" / "0000.json").read_bytes())["result"]
        # With no power flow, no outage was checked either.
        return {} if result["verified_objective"] is None else dict(result["details"])
    return {}


_FROM_FORMAT_1: dict[str, Callable[[Tree, Path], None]] = {
    "hbmo_problems.estimation.settings.CustomCase": _estimation,
    "hbmo_problems.opf.settings.BuiltinCase": _opf,
    "hbmo_problems.opf.settings.CustomCase": _custom_opf,
    "hbmo_problems.reconfiguration.settings.CustomCase": _reconfiguration,
}
