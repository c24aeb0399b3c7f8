"""The prices of a feasible answer, and the causes and the cure of an infeasible one."""

import math
from collections.abc import Sequence
from typing import Protocol

from hbmo.arrays import FloatArray
from hbmo.problem.sparse import Cause, Diagnosis
from hbmo_problems.case import Solution, Table
from hbmo_problems.opf.verify import OpfReplay, OpfVerifier
from hbmo_problems.opf.verify.limits import LimitCheck

# A search needs some room, so each new limit lies this much further out.
_ROOM_SHARE, _ROOM_TOLERANCES = 0.01, 100
_CAUSES = {
    Cause.BASE: "the intact network is infeasible",
    Cause.ALONE: "cannot be survived",
    Cause.CONFLICT: "conflicts with other outages",
    Cause.NOT_ALONE: "can be survived alone",
    Cause.NONE: "can be survived beside the secure ones",
    Cause.UNKNOWN: "not known",
}


class Analyst(Protocol):
    """The fast problem. `outages` are the numbers of those that matter."""

    def prices(
        self, solution: Solution, objective: float, outages: Sequence[int]
    ) -> FloatArray | None:
        """For each bus, what one more MW of load adds to the objective."""

    def cure(self, solution: Solution, outages: Sequence[int]) -> Solution | None:
        """Another solution, which may break fewer limits."""

    def causes(self, solution: Solution, outages: Sequence[int]) -> list[Diagnosis] | None:
        """For each of these outages, which are all that the solution does not survive."""


def with_analysis(
    tables: Sequence[Table], verifier: OpfVerifier, solution: Solution, analyst: Analyst
) -> list[Table]:
    model, replay = verifier.model, verifier.replay(solution)
    outages = [at for at, each in enumerate(replay.outages) if each.state in ("binds", "broken")]
    if replay.violations:
        other = analyst.cure(solution, outages)
        cure = _cure(replay, verifier.replay(other) if other else None)
        return [*tables, *_causes(replay, analyst), *cure]
    if model.objective.has_code or model.objective.tradeoffs or replay.objective_values is None:
        return list(tables)
    prices = analyst.prices(solution, replay.objective_values.objective, outages)
    shown = model.network.buses.is_shown
    cells = [None] * int(shown.sum()) if prices is None else prices[shown].tolist()
    name = "price_usd_per_mwh" if model.objective.is_plain_cost else "objective_per_mw"
    return [each.with_column(name, cells) if each.name == "buses" else each for each in tables]


def _causes(replay: OpfReplay, analyst: Analyst) -> list[Table]:
    states = replay.outages
    broken = [at for at, each in enumerate(states) if each.violations]
    broken.sort(key=lambda at: -states[at].percent)
    if not broken or (found := analyst.causes(replay.solution, broken)) is None:
        return []
    rows = [
        [states[at].key, _CAUSES[cause], ", ".join(str(states[k].key) for k in others) or None]
        for at, (cause, others) in zip(broken, found, strict=True)
    ]
    title = "Why outages stay broken (this answer survives all but those in the first column)"
    return [Table("causes", title, ("outage", "cause", "others"), rows)]


def _cure(own: OpfReplay, other: OpfReplay | None) -> list[Table]:
    """The limits that one replay breaks. With those relaxed, its solution is feasible."""
    sound = [each for each in (own, other) if each and _breaks_only_limits(each)]
    if not sound:
        return []
    replay = min(sound, key=lambda each: len(each.violations))
    columns = ("quantity", "side", "limit", "relax_to", "change_pct")
    if not replay.violations:
        title = "No limit need give: a feasible dispatch exists, which a larger budget may find"
        return [Table("cure", title, columns, [["none", *[None] * 4]])]
    broken = sorted((each for each in replay.limits if each.broken), key=lambda each: -each.percent)
    rows: list[list[str | float | None]] = [
        [
            limit.what,
            "min" if limit.value < limit.low else "max",
            float(f"{limit.nearest:.12g}"),
            relaxed := _relaxed(limit),
            float(limit.percent * (relaxed - limit.nearest) / (limit.value - limit.nearest)),
        ]
        for limit in broken
    ]
    count = f"these {len(rows)} limits" if len(rows) > 1 else "this limit"
    title = f"A cure: the network is feasible with {count} relaxed"
    if any(outage.violations for outage in replay.outages):
        title += (
            ", perhaps at another dispatch. An outage's limits are the emergency ones, and also go "
            "if it is left out of problem.outages"
        )
    return [Table("cure", title, columns, rows)]


def _breaks_only_limits(replay: OpfReplay) -> bool:
    """Not a zone or a step, and with every power flow solved."""
    limits = [each for each in replay.limits if each.broken and math.isfinite(each.value)]
    return len(limits) == len(replay.violations)


def _relaxed(limit: LimitCheck) -> float:
    """Rounded outwards, to three digits of the change."""
    change = (
        abs(limit.value - limit.nearest) * (1 + _ROOM_SHARE) + _ROOM_TOLERANCES * limit.tolerance
    )
    digits, side = 2 - math.floor(math.log10(change)), 1 if limit.value > limit.high else -1
    return round(
        side * math.ceil((side * limit.nearest + change) * 10**digits) / 10**digits, digits
    )
