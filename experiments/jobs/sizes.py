"""Refusing a search that is too large to hold in memory."""

from math import isqrt

from hbmo.algorithm import Algorithm
from hbmo.rivals.cmaes import CmaEs
from hbmo.rivals.slsqp import MultistartSlsqp
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import describe, flattened
from hbmo_problems.limits import GENES, VARIABLES, Limit, check_count

# The keys that say how many candidates are held at once.
_POPULATIONS = (
    "size",
    "broods",
    "spermatheca",
    "largest",
    "tries",
    "neighbours",
    "ants",
    "batch",
    "draws",
)
_SQUARE = Limit(isqrt(GENES.most), "variables")


def check_sizes(config: JobConfig, variables: int) -> None:
    """Raises `InputError`."""
    check_count(VARIABLES, variables, config.problem_name, "Solve a smaller system.")
    for place, algorithm in enumerate(config.algorithms):
        key = f"islands.algorithms.{place}" if config.islands.algorithms else "algorithm"
        _check_populations(algorithm, key, variables, config.islands.count)
        if isinstance(algorithm, CmaEs | MultistartSlsqp):
            cure = "It holds a square matrix of that many rows. Choose another algorithm."
            check_count(_SQUARE, variables, config.algorithm_name, cure)


def _check_populations(algorithm: Algorithm, prefix: str, variables: int, islands: int) -> None:
    # A user's own optimiser may mean anything by these names.
    if not type(algorithm).__module__.startswith(("hbmo.colony", "hbmo.rivals")):
        return
    settings = dict(flattened(describe(algorithm)))
    for key, count in settings.items():
        if key.rpartition(".")[2] in _POPULATIONS and isinstance(count, int):
            # The driver holds every island's colony.
            colonies = islands if key == "size" else 1
            where = f"{prefix}.{key} is {count:,}, for {variables:,} variables"
            where += f" on {colonies:,} islands" if colonies > 1 else ""
            most = GENES.most // (variables * colonies or 1)
            cure = f"Lower it to {most:,}." if most > 1 else "Use fewer islands."
            check_count(GENES, count * variables * colonies, where, cure)
    if isinstance(opponents := settings.get("opponents"), int):
        size = settings.get("size") or 1
        where = f"{prefix}.opponents is {opponents:,}, for each of {size:,} candidates"
        check_count(GENES, opponents * size, where, "Lower either.")
