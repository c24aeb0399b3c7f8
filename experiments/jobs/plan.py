"""A job's plan: its config and its loaded case, checked before anything is started or written."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import inf, isqrt
from typing import Any, cast

from hbmo.algorithm import Algorithm
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo.operators.crew import Crew
from hbmo.problem.sparse import sparse_model_of
from hbmo.rivals.cmaes import CmaEs
from hbmo.rivals.nsga2 import Nsga2
from hbmo.rivals.own import OwnAlgorithm
from hbmo.rivals.random import RandomSearch
from hbmo.rivals.slsqp import MultistartSlsqp
from hbmo.user_code import CodeError
from hbmo_experiments.cluster.connection import host_and_port
from hbmo_experiments.cluster.worker import is_built_in, pack_job
from hbmo_experiments.config.code import load_code, modules_of
from hbmo_experiments.config.inputs import input_paths
from hbmo_experiments.config.schema import JobConfig, TrackingSettings
from hbmo_experiments.config.typed import describe, flattened
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError, refuse_unread
from hbmo_problems.files import FileInMemory
from hbmo_problems.limits import GENES, VARIABLES, Limit, check_count
from hbmo_tracking.export.address import resolve_uri, uri_fault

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


@dataclass(frozen=True)
class Plan:
    """A job that is known to be sound."""

    config: JobConfig
    """With a number in place of `auto` evaluations."""
    case: Case

    @cached_property
    def budget(self) -> Budget:
        """The default number of evaluations is only a cap. Any other is spent in full."""
        settings, sparse = self.config.budget, sparse_model_of(self.case.problem)
        is_default = settings.evaluations == self.case.default_evaluations
        may_converge = sparse is not None and sparse.is_large
        return Budget(**asdict(settings), until_converged=is_default and may_converge)

    @cached_property
    def islands(self) -> Islands:
        return self.config.islands.fitted_to(self.case.problem, self.config.algorithms)

    @cached_property
    def is_built_in(self) -> bool:
        return is_built_in(self.config)

    @cached_property
    def built_in_algorithms(self) -> tuple[Algorithm, ...]:
        """Empty if the user's own code is among them."""
        return self.config.algorithms if is_built_in(self.config.algorithms) else ()

    @property
    def warnings(self) -> list[str]:
        warnings = list(self.case.warnings)
        if not self.case.problem.space.span.any():
            name = self.input_name or self.config.problem_name
            warnings.append(f"{name} leaves nothing to choose, so no budget changes the answer.")
        share = (self.budget.evaluations or inf) / self.config.islands.count
        warnings += (
            f"{self.config.algorithm_name} spends its whole budget on drawing a colony of "
            f"{algorithm.size:,}, so no bee ever mates. Raise budget.evaluations."
            for algorithm in self.config.algorithms
            if isinstance(algorithm, Hbmo) and share <= algorithm.size
        )
        return warnings

    @property
    def input_name(self) -> str | None:
        """The main file's name, or else what the settings call an input that has no file."""
        problem = self.config.problem
        if path := input_paths(problem).get("path"):
            return path.file_name if isinstance(path, FileInMemory) else path.name
        name = getattr(problem, "input_name", None) or getattr(problem, "network", None)
        return name if isinstance(name, str) else None


def plan_jobs(configs: Iterable[JobConfig]) -> list[Plan]:
    """Reads each input once. Raises one `InputError` for all the faults."""
    plans, cases, faults = [], dict[str, Case](), dict[str, None]()
    cause = None
    for config in configs:
        try:
            load_code(config)
            for algorithm in config.algorithms:
                if isinstance(algorithm, OwnAlgorithm):
                    algorithm.check()
            key = repr(config.problem)
            if key not in cases:
                cases[key] = config.problem.load()
            plans.append(checked_plan(config, cases[key]))
            if modules_of(config):
                pack_job(config, cases[key])
            if isinstance(config.algorithm, OwnAlgorithm):
                horizon = plans[-1].budget.evaluations or cases[key].default_evaluations
                config.algorithm.rehearse(cases[key].problem.space, horizon)
        except (InputError, CodeError) as error:
            faults |= dict.fromkeys(error.faults if isinstance(error, InputError) else [str(error)])
            cause = cause or error.__cause__
    if faults:
        raise InputError(*faults) from cause
    return plans


def checked_uri(tracking: TrackingSettings) -> str:
    uri = resolve_uri(tracking.uri)
    if fault := uri_fault(uri):
        raise InputError(f"{'tracking.uri' if tracking.uri else 'MLFLOW_TRACKING_URI'}: {fault}.")
    return uri


def checked_plan(config: JobConfig, case: Case) -> Plan:
    if not config.ignore_unread:
        refuse_unread(case.warnings)
    if config.budget.evaluations == "auto":
        config = replace(
            config, budget=replace(config.budget, evaluations=case.default_evaluations)
        )
    if case.tradeoffs:
        _check_finds_fronts(config)
        # Stored, so that the job's hypervolumes keep their meaning.
        problem = replace(cast(Any, config.problem), reference_point=case.tradeoffs.reference_point)
        config = replace(config, problem=problem)
    plan, islands = Plan(config, case), config.islands.count
    if (plan.budget.evaluations or islands) < islands:
        raise InputError(
            f"budget.evaluations is {plan.budget.evaluations}, which {islands} islands share. "
            f"It must be at least {islands}."
        )
    if islands > 1 and not all(isinstance(algorithm, Hbmo) for algorithm in config.algorithms):
        raise InputError("Only HBMO has queens to trade. Set islands.count=1 for other algorithms.")
    if len(config.algorithms) > islands:
        raise InputError(
            f"islands.algorithms lists {len(config.algorithms)}, but islands.count is {islands}. "
            f"Set islands.count={len(config.algorithms)} or more."
        )
    check_sizes(config, len(case.problem.space))
    if config.ray.address is not None:
        host_and_port(config.ray.address)
    if config.tracking.enabled:
        checked_uri(config.tracking)
    return plan


def _check_finds_fronts(config: JobConfig) -> None:
    for algorithm in config.algorithms:
        has_crew = isinstance(algorithm, Hbmo) and isinstance(algorithm.nursing, Crew)
        if not (has_crew or isinstance(algorithm, Nsga2 | RandomSearch)):
            raise InputError(
                f"{config.algorithm_name} minimises one objective, and this problem asks for the "
                "front of several. Take algorithm=hbmo, nsga2 or random, or one objective."
            )


def check_sizes(config: JobConfig, variables: int) -> None:
    """Raises `InputError` for a search that is too large to hold in memory."""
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
