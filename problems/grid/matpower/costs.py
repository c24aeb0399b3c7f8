"""The generators' costs, from the gencost table."""

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.grid.matpower.columns import NUMBER_OF
from hbmo_problems.grid.matpower.table import Table
from hbmo_problems.grid.network import Cost, PiecewiseCost, PolynomialCost

_FIRST_FIGURE = NUMBER_OF["COST"] - 1
_FREE = PolynomialCost((0.0,))


class _CostError(Exception):
    """What is wrong with one row, and the cure."""


def costs_of_table(gencost: Table, in_service: BoolArray) -> tuple[Cost, ...] | None:
    count = len(in_service)
    if not len(gencost):
        return None
    if len(gencost) not in (count, 2 * count):
        gencost.findings.refuse(
            f"gencost has {len(gencost)} rows for {count} generators. Give each generator one "
            "row, in the same order, also those out of service.",
            gencost.row_lines[0] if gencost.row_lines else None,
        )
        return None
    used = np.resize(in_service, len(gencost))
    costs: list[Cost] = []
    faults = {}
    for row, values in enumerate(gencost.values):
        try:
            costs.append(_cost(values))
        except _CostError as error:
            costs.append(_FREE)
            faults[row] = str(error)
    is_faulty = np.isin(np.arange(len(gencost)), list(faults))
    gencost.refuse(used & is_faulty, faults.__getitem__)
    _warn_of_spare_figures(gencost, used & ~is_faulty)
    if any(
        _costs_anything(cost) for cost, on in zip(costs[count:], in_service, strict=False) if on
    ):
        gencost.findings.refuse(
            f"gencost rows {count + 1} to {2 * count} are reactive power costs, which are not "
            "modelled. Remove these rows to minimise the cost of active power alone.",
            gencost.row_lines[count] if gencost.row_lines else None,
        )
    return tuple(costs[:count])


def _cost(values: FloatArray) -> Cost:
    model, terms = float(values[NUMBER_OF["MODEL"] - 1]), float(values[NUMBER_OF["NCOST"] - 1])
    if model not in (NUMBER_OF["PW_LINEAR"], NUMBER_OF["POLYNOMIAL"]):
        raise _CostError(f"has MODEL = {model:g}. Write 1 (piecewise linear) or 2 (polynomial).")
    is_piecewise = model == NUMBER_OF["PW_LINEAR"]
    fewest = 2 if is_piecewise else 0
    if terms < fewest or not terms.is_integer():
        raise _CostError(f"has NCOST = {terms:g}. Write a whole number of {fewest} or more.")
    needed = terms * (2 if is_piecewise else 1)
    figures = values[_FIRST_FIGURE:]
    if needed > len(figures):
        raise _CostError(
            f"has NCOST = {terms:g}, which needs {needed:g} figures, but only {len(figures)} "
            "follow. Mend NCOST, or add the figures."
        )
    figures = figures[: int(needed)]
    if not np.isfinite(figures).all():
        raise _CostError("holds NaN or Inf. Write finite numbers.")
    if not is_piecewise:
        return PolynomialCost(tuple(figures.tolist())) if needed else _FREE
    p_mw, usd_per_h = figures[::2], figures[1::2]
    if np.any(p_mw[1:] <= p_mw[:-1]):
        raise _CostError("has points whose MW do not rise. List (MW, $/h) pairs by rising MW.")
    return PiecewiseCost(tuple(p_mw.tolist()), tuple(usd_per_h.tolist()))


def _costs_anything(cost: Cost) -> bool:
    return any(cost.usd_per_h if isinstance(cost, PiecewiseCost) else cost.coefficients)


def _warn_of_spare_figures(gencost: Table, used: BoolArray) -> None:
    figures = gencost.values[:, _FIRST_FIGURE:]
    needed = gencost["NCOST"] * np.where(gencost["MODEL"] == NUMBER_OF["PW_LINEAR"], 2, 1)
    is_spare = np.arange(figures.shape[1]) >= needed[:, None]
    gencost.warn(
        used & np.any(is_spare & (np.abs(figures) > 0), axis=1),
        lambda row: f"has more than the {needed[row]:g} figures that its NCOST says are used.",
    )
