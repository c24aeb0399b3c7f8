"""What a study may state, but is likely to be a mistake."""

from hbmo_problems.expansion.model import TOLERANCE, ExpansionModel

_SUSPECT_USD_PER_KWH = 2.0


def doubts_about(model: ExpansionModel) -> list[str]:
    warnings = [
        f"The fuel mix has no row for {fuel}, so its share has no limit."
        for fuel in model.fuels
        if model.share_limits and fuel not in model.share_limits
    ]
    warnings += [
        f"{unit.name} costs {unit.operating_usd_per_kwh:g} $/kWh to run. Is that figure in $/MWh?"
        for unit in (*model.existing, *model.candidates)
        if unit.operating_usd_per_kwh > _SUSPECT_USD_PER_KWH
    ]
    warnings += [
        f"{name} is only {percent:g}%. If you meant {100 * percent:g}%, write {100 * percent:g}."
        for name, percent, least in _percentages(model)
        if 0 < percent < least
    ]
    least_mw = most_mw = sum(plant.units * plant.capacity_mw for plant in model.existing)
    for stage, peak_mw in enumerate(model.peaks_mw, start=1):
        low_mw = peak_mw * (1 + model.switches.reserve_min_pct / 100)
        high_mw = peak_mw * (1 + model.switches.reserve_max_pct / 100)
        most_mw += sum(unit.most_per_stage * unit.capacity_mw for unit in model.candidates)
        if max(least_mw - high_mw, low_mw - most_mw) > 2 * TOLERANCE * peak_mw:
            warnings.append(
                f"No plan is feasible: the reserve limits ask for {low_mw:g} to {high_mw:g} MW in "
                f"stage {stage}, when the fleet will have {least_mw:g} to {most_mw:g} MW."
            )
            break
        least_mw, most_mw = max(least_mw, low_mw), min(most_mw, high_mw)
    return warnings


def _percentages(model: ExpansionModel) -> list[tuple[str, float, float]]:
    """Each with the least value that does not look like a fraction."""
    outage = max(unit.outage_rate for unit in (*model.existing, *model.candidates))
    return [
        ("discount_rate_pct", model.switches.discount_rate_pct, 0.25),
        ("reserve_max_pct", model.switches.reserve_max_pct, 1.0),
        ("The highest forced_outage_rate_pct", 100 * outage, 0.5),
    ]
