"""The independent replay of a dispatch, hour by hour in plain Python, and its verdict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hbmo_problems.case import Solution, Verdict, broken_by, broken_limit, inside_zone
from hbmo_problems.dispatch.model import TOLERANCE_MW, DispatchModel, EmissionCurve, LossFormula
from hbmo_problems.generators.verify import cost_usd_per_h
from hbmo_problems.tables import Tables

# Anyone's solution may lie far beyond a unit's limits.
_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True)
class DispatchedHour:
    """Each series is by unit."""

    p_mw: Sequence[float]
    cost_usd: Sequence[float]
    load_mw: float
    loss_mw: float
    emissions_t: Sequence[float]
    """Empty if no unit has coefficients."""

    @property
    def surplus_mw(self) -> float:
        return math.fsum([*self.p_mw, -self.load_mw, -self.loss_mw])


@dataclass(frozen=True)
class DispatchVerifier:
    model: DispatchModel
    source: Tables | None = None

    agreement = 1e-9

    def verify(self, solution: Solution) -> Verdict:
        hours = self.replay(solution)
        totals = {
            "cost": math.fsum(cost_usd for hour in hours for cost_usd in hour.cost_usd),
            "emissions": math.fsum(t for hour in hours for t in hour.emissions_t),
            "loss": math.fsum(hour.loss_mw for hour in hours),
        }
        tradeoffs = self.model.tradeoffs
        return Verdict(
            totals["cost"],
            tuple(_broken_limits(self.model, hours)),
            {"emissions_t": totals["emissions"]} if self.model.emissions else {},
            criteria=tuple(totals[name] for name in tradeoffs.names) if tradeoffs else (),
        )

    def replay(self, solution: Solution) -> list[DispatchedHour]:
        model = self.model
        return [
            DispatchedHour(
                p_mw,
                [cost_usd_per_h(*each) for each in zip(model.units, p_mw, strict=True)],
                load_mw,
                _loss_mw(model.loss, p_mw),
                list(map(_emitted_t, model.emissions, p_mw)),
            )
            for p_mw, load_mw in zip(solution["p_mw"], model.load_mw, strict=True)
        ]


def _emitted_t(curve: EmissionCurve | None, p_mw: float) -> float:
    if curve is None:
        return 0.0
    exponential = curve.zeta_t_per_h * math.exp(min(curve.lambda_per_mw * p_mw, _LARGEST_EXPONENT))
    quadratic = curve.gamma_t_per_mw2h * p_mw * p_mw
    return curve.alpha_t_per_h + curve.beta_t_per_mwh * p_mw + quadratic + exponential


def _loss_mw(loss: LossFormula, p_mw: Sequence[float]) -> float:
    quadratic = (
        p_mw[i] * b * p_mw[j] for i, row in enumerate(loss.quadratic) for j, b in enumerate(row)
    )
    linear = (b * p_mw[i] for i, b in enumerate(loss.linear))
    return math.fsum(quadratic) + math.fsum(linear) + loss.constant_mw


def _broken_limits(model: DispatchModel, hours: Sequence[DispatchedHour]) -> Iterator[str]:
    before: Sequence[float | None] = model.initial_mw
    for number, hour in enumerate(hours, start=1):
        if abs(hour.surplus_mw) > TOLERANCE_MW:
            needed_mw = hour.load_mw + hour.loss_mw
            sentence = (
                f"balance (MW), hour {number}: {math.fsum(hour.p_mw):.6g} is "
                f"{'above' if hour.surplus_mw > 0 else 'below'} the load and loss of "
                f"{needed_mw:.6g}"
            )
            yield broken_by(sentence, abs(hour.surplus_mw), needed_mw)
        for unit, ramp, p_mw, before_mw in zip(
            model.units, model.ramps, hour.p_mw, before, strict=True
        ):
            what = f"unit {unit.name} output (MW), hour {number}:"
            yield from broken_limit(what, p_mw, *unit.limits_mw, TOLERANCE_MW)
            for start, end in unit.zones_mw:
                yield from inside_zone(what, p_mw, start, end, TOLERANCE_MW)
            if before_mw is not None:
                what = f"unit {unit.name} ramp (MW), hour {number}:"
                change_mw = p_mw - before_mw
                yield from broken_limit(what, change_mw, -ramp.down_mw, ramp.up_mw, TOLERANCE_MW)
        before = hour.p_mw
