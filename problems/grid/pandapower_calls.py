"""How every net is made and solved in pandapower, which this module imports."""

import logging
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp

from hbmo.arrays import ComplexArray

_MISMATCH_PU = 1e-10
_ROUNDING = 8 * float(np.finfo(np.float64).eps)
_MOST_ITERATIONS = 30


def converges(net: Any, mismatch_pu: float, **options: Any) -> bool:
    """Runs pandapower's own Newton method, which needs nothing compiled."""
    try:
        pp.runpp(
            net,
            **options,
            # Despite its name, pandapower compares this with the mismatch in per unit.
            tolerance_mva=mismatch_pu,
            max_iteration=_MOST_ITERATIONS,
            numba=False,
            lightsim2grid=False,
        )
    except (pp.LoadflowNotConverged, FloatingPointError):
        return False
    return True


def reachable_mismatch_pu(impedance_pu: ComplexArray) -> float:
    """Rounding alone leaves a mismatch in proportion to the largest admittance."""
    smallest_pu = np.abs(impedance_pu[impedance_pu != 0]).min(initial=np.inf)
    return float(max(_MISMATCH_PU, _ROUNDING / smallest_pu))


@cache
def empty_net() -> Any:
    """Making one takes pandapower over ten times as long as copying it."""
    return pp.create_empty_network(add_stdtypes=False)


def silence_pandapower() -> None:
    # A lasting filter, since warnings.catch_warnings is not safe beside other threads.
    warnings.filterwarnings("ignore", module=r"pandapower\.")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
