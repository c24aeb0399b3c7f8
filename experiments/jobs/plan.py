"""A job that is known to be sound, before anything is started or written for it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.rivals.own import OwnAlgorithm
from hbmo.user_code import CodeError
from hbmo_experiments.cluster.cargo import packed_cargo
from hbmo_experiments.cluster.connection import host_and_port
from hbmo_experiments.config.code import load_code, modules_of
from hbmo_experiments.config.given import Given
from hbmo_experiments.config.inputs import input_fields, input_paths
from hbmo_experiments.config.schema import JobConfig, TrackingSettings
from hbmo_experiments.config.typed import describe, flattened
from hbmo_experiments.jobs.sizes import check_sizes
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError, refuse_unread
from hbmo_tracking.export.address import resolve_uri, uri_fault


@dataclass(frozen=True)
class Plan:
    config: JobConfig
    """With a number in place of `auto` evaluations."""
    case: Case

    @cached_property
    def budget(self) -> Budget:
        return Budget(**asdict(self.config.budget))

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
            return path.name
        name = getattr(problem, "input_name", None) or getattr(problem, "network", None)
        return name if isinstance(name, str) else None

    def kept_in(self, root: Path, given: Given) -> "Plan":
        return replace(self, config=given.kept_in(root, self.config))


def search_settings(config: JobConfig) -> dict[str, Any]:
    """By dotted key, all that decides how a run goes, apart from its input's content and budget."""
    tree = describe(config)
    settings = dict(flattened({k: tree[k] for k in ("problem", "algorithm", "islands", "seed")}))
    for name in input_fields(tree["problem"]):
        settings.pop(f"problem.{name}", None)
    return settings


def plan_jobs(sources: Iterable[Callable[[], JobConfig]]) -> list[Plan]:
    """Builds each config and reads each input once. Raises one `InputError` for all the faults."""
    plans, cases, faults = [], dict[str, Case](), dict[str, None]()
    cause = None
    for source in sources:
        try:
            config = source()
            load_code(config)
            for algorithm in config.algorithms:
                if isinstance(algorithm, OwnAlgorithm):
                    algorithm.check()
            key = repr(config.problem)
            if key not in cases:
                cases[key] = config.problem.load()
            plans.append(checked_plan(config, cases[key]))
            if modules_of(config):
                packed_cargo(config, cases[key])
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
