"""A net's `user_pf_options`. Each is honoured, or refused by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hbmo_problems.errors import suggest
from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.nets.document import Document, plain
from hbmo_problems.grid.nets.elements import Tables

SOLVER_OPTIONS = (
    *("algorithm", "max_iteration", "tolerance_mva", "check_connectivity", "recycle"),
    *("init", "init_vm_pu", "init_va_degree", "init_results", "only_v_results", "v_debug"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec"),
)
"""They say how the equations are solved, and not which."""
# These act only with what is refused: controllers, `tdpf`, and a gen beyond its MVAr limits.
_IDLE = (
    *("run_control", "tdpf_delay_s", "tdpf_update_r_theta"),
    *("delta", "delta_q", "copy_constraints_to_ppc"),
)
_FLAGS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "voltage_depend_loads": True,
}
# What is modelled of each, the default first.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "ac": (True,),
    "distributed_slack": (False, None),
    "mode": ("pf",),
    "tdpf": (False, None),
}
_KNOWN = (*SOLVER_OPTIONS, *_IDLE, *_FLAGS, *_CHOICES, "switch_rx_ratio")
_ALPHA_PER_KELVIN = 0.004
_REFERENCE_CELSIUS = 20


@dataclass(frozen=True)
class Options:
    """The net's own figures, and those of its `user_pf_options` that change the model."""

    sn_mva: float
    f_hz: float
    switch_rx_ratio: float
    trafo_model: str
    trafo_loading: str
    trafo3w_losses: str
    calculate_voltage_angles: bool
    consider_line_temperature: bool
    enforce_p_lims: bool
    enforce_q_lims: bool
    neglect_open_switch_branches: bool
    voltage_depend_loads: bool

    @property
    def enforced(self) -> set[str]:
        """The columns of set points that `runpp` keeps within their limits."""
        flags = {"p_mw": self.enforce_p_lims, "q_mvar": self.enforce_q_lims}
        return {column for column, is_on in flags.items() if is_on}


def read_options(document: Document, findings: Findings) -> Options:
    given = document.value("user_pf_options")
    given = {key: plain(value) for key, value in given.items()} if isinstance(given, dict) else {}
    for key in (key for key in given if key not in _KNOWN):
        findings.refuse(
            f"user_pf_options has {printable(key)}, which is unknown here, and may change the "
            f"power flow. Remove the option. {suggest(key[:100], _KNOWN)}"
        )
    for key, modelled in _CHOICES.items():
        if given.setdefault(key, modelled[0]) not in modelled:
            findings.refuse(
                f"user_pf_options has {key} = {printable(given[key])}, which is not modelled. "
                "Remove the option."
            )
    figures = {
        "sn_mva": document.value("sn_mva", 1),
        "f_hz": document.value("f_hz", 50),
        "switch_rx_ratio": given.get("switch_rx_ratio", 2),
    }
    for key, value in figures.items():
        if type(value) not in (int, float) or not 1e-9 <= value <= 1e9:
            findings.refuse(f"{key} is {printable(repr(value))}. Write a number, 1e-9 to 1e9.")
            figures[key] = 1
    values: dict[str, Any] = {key: float(value) for key, value in figures.items()}
    values |= {key: bool(given.get(key, default)) for key, default in _FLAGS.items()}
    values |= {key: given[key] for key in ("trafo_model", "trafo_loading", "trafo3w_losses")}
    return Options(**values)


def apply_options(tables: Tables, options: Options) -> None:
    """Gives the columns the values that `runpp` uses under these options."""
    for table in (tables["gen"], tables["sgen"]):
        for column in options.enforced & table.columns.keys():
            raised = np.fmax(table[column], table[f"min_{column}"])
            table.columns[column] = np.fmin(raised, table[f"max_{column}"])
    line, trafo3w = tables["line"], tables["trafo3w"]
    if options.consider_line_temperature:
        celsius = line.numbers("temperature_degree_celsius", needed=True)
        alpha = np.nan_to_num(line.numbers("alpha", _ALPHA_PER_KELVIN))
        factor = 1 + alpha * np.nan_to_num(celsius - _REFERENCE_CELSIUS)
        line.columns["r_ohm_per_km"] = line["r_ohm_per_km"] * factor
    trafo3w.columns["loss_side"] = trafo3w.words("loss_side", options.trafo3w_losses)
