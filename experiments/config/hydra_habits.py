"""Hydra's flags, and our equivalents of what it and its plugins offer besides."""

from collections.abc import Sequence
from pathlib import Path

from hbmo_problems.errors import InputError

# The first that a key starts with holds.
_KEYS = {
    "hydra.sweeper.n_trials": "Use `hbmo tune` with tune.trials=N",
    "hydra.sweeper.n_jobs": "Use `hbmo tune` with tune.batch=N",
    "hydra.sweeper.sampler": "Use `hbmo tune` with tune.sampler=tpe, cmaes or random, and seed=N",
    "hydra.sweeper.storage": "Use `hbmo tune` with tune.storage=URL",
    "hydra.sweeper.study_name": "Use `hbmo tune`, whose study is named by its folder: output=DIR",
    "hydra.sweeper.params": "Use `hbmo tune` with search_space.KEY={low:1,high:9}, or -m KEY=a,b",
    "hydra.sweeper": "Use `hbmo tune` for Optuna's search, or -m KEY=a,b for a grid",
    "hydra.launcher": "Jobs run on Ray anyway: give ray.cpus=N, or a cluster as ray.address=HOST",
    "hydra.mode": "Add -m for a sweep",
    "hydra.searchpath": "Give --config-dir DIR",
    "hydra": "Give the folder as output=DIR, and the CPUs as ray.cpus=N",
}
_FLAGS = {
    ("--info", "-i"): "`hbmo list` shows the configs, and `--cfg job` the keys",
    ("--hydra-help",): "See `--help`",
    ("--package", "-p"): "`--cfg job` prints the whole config",
    ("--resolve",): "`--cfg job` prints the config resolved anyway",
    ("--run", "-r"): "Leave it out: one job is the default",
    ("--experimental-rerun",): "Give config=DIR for a new job, or use `hbmo resume DIR`",
}


def key_equivalent(key: str) -> str | None:
    dotted = f"{key.replace('/', '.')}."
    return next((cure for start, cure in _KEYS.items() if dotted.startswith(f"{start}.")), None)


def flag_equivalent(word: str) -> str | None:
    return next((cure for flags, cure in _FLAGS.items() if word.partition("=")[0] in flags), None)


def config_override(
    name: str | None, path: Path | None, config_dirs: Sequence[Path] = ()
) -> list[str]:
    """`--config-name` and `--config-path` as the word `config=FILE`. Raises `InputError`."""
    if name is None:
        return [] if path is None else [f"config={path}"]
    folders = [path] if path else [*config_dirs, Path()]
    files = [folder / f"{name}{suffix}" for folder in folders for suffix in (".yaml", "")]
    if found := [file for file in files if file.exists()]:
        return [f"config={found[0]}"]
    raise InputError(
        f"--config-name: there is no {files[0 if '.' not in name else 1]}. Name the config.yaml of "
        "a result folder, or give that folder as config=DIR."
    )
