"""The elements of a net that have set points of their own, as the network's generators."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.formats.findings import Findings
from hbmo_problems.grid.formats.pandapower.branches import with_inner_positions
from hbmo_problems.grid.formats.pandapower.elements import Options, Tables, live_rows
from hbmo_problems.grid.network import DcLine, Generators, Network

CONSUMERS = ("load", "storage")
"""pandapower counts what these take as positive."""
_STATIC = ("sgen", *CONSUMERS)
_DC_ENDS = ("from", "to")
_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Units:
    """The rows that are generators. A DC line is there twice: for its from end, and its to end."""

    tables: Tables
    rows: dict[str, IntArray]

    @classmethod
    def of(cls, tables: Tables, *, costs: bool) -> "Units":
        rows = {name: np.arange(len(tables[name])) for name in ("ext_grid", "gen")}
        for name in _STATIC:
            rows[name] = np.flatnonzero(costs and tables[name].flags("controllable", False, False))
        for name in CONSUMERS:
            rows[name] = np.intersect1d(rows[name], live_rows(tables, name))
        rows["xward"] = live_rows(tables, "xward")
        return cls(tables, rows | {"dcline": live_rows(tables, "dcline").repeat(2)})

    def places(self) -> list[tuple[str, int]]:
        return [(name, row) for name, rows in self.rows.items() for row in rows.tolist()]

    def column(self, column: str, absent: float = np.nan) -> FloatArray:
        """As a gen has it. `absent` stands for an empty cell, and a column that a kind has not."""
        parts = [
            self._columns[name].get(column, np.full(len(rows), np.nan))
            for name, rows in self.rows.items()
        ]
        values = np.concatenate(parts).astype(np.float64)
        return np.where(np.isnan(values), absent, values)

    def are(self, *names: str) -> BoolArray:
        return np.array([kind in names for kind, _ in self.places()], np.bool_)

    @property
    def is_fixed(self) -> BoolArray:
        """Those that are not controllable: they keep their MW and their voltage."""
        fixed = self.are("gen")
        fixed[fixed] = ~self.tables["gen"].flags("controllable", True, True)
        return fixed | self.are("xward")

    @property
    def is_source(self) -> BoolArray:
        return self.are("ext_grid") | (self.column("slack", 0) > 0)

    def slacks(self, network: Network) -> list[int]:
        """The first source in service on each reference bus."""
        generators = network.generators
        is_live = generators.in_service & network.buses.is_reference[generators.bus]
        found = np.flatnonzero(self.is_source & is_live)
        return [int(at) for at in found[np.unique(generators.bus[found], return_index=True)[1]]]

    @cached_property
    def _columns(self) -> dict[str, _Columns]:
        own = {
            name: {column: values[rows] for column, values in self.tables[name].columns.items()}
            for name, rows in self.rows.items()
        }
        for name in CONSUMERS:
            own[name] |= _as_outputs(own[name])
        first_inner = len(self.tables["bus"]) + len(self.tables["trafo3w"])
        own["xward"]["bus"] = first_inner + np.arange(len(self.rows["xward"]))
        return own | {"dcline": _terminals(own["dcline"])}


def _as_outputs(taken: _Columns) -> _Columns:
    pairs = (("", ""), ("min_", "max_"), ("max_", "min_"))
    return {new + n: 0.0 - taken[old + n] for n in ("p_mw", "q_mvar") for new, old in pairs}


def _terminals(line: _Columns) -> _Columns:
    """As `runpp` has them. The sign of `p_mw` says which sends, and at 0 that is the to end."""
    is_from = np.arange(len(line["p_mw"])) % 2 == 0
    sends, kept = is_from == (line["p_mw"] > 0), 1 - line["loss_percent"] / 100
    sent_mw = abs(line["p_mw"])
    patterns = {"bus": "{}_bus", "vm_pu": "vm_{}_pu"}
    patterns |= {f"{side}_q_mvar": side + "_q_{}_mvar" for side in ("min", "max")}
    return {
        name: np.where(is_from, *(line[pattern.format(end)] for end in _DC_ENDS))
        for name, pattern in patterns.items()
    } | {
        "in_service": line["in_service"],
        "sends": sends,
        "p_mw": np.where(sends, -sent_mw, sent_mw * kept - line["loss_mw"]),
        "min_p_mw": np.where(sends, -line["max_p_mw"], np.nan),
        # As in runopp, the line keeps its direction, and the far end gives 0 or more.
        "max_p_mw": np.where(sends, 0.0 - np.maximum(line["loss_mw"], 0) / kept, np.nan),
    }


def generators_of(
    units: Units, position: IntArray, options: Options, findings: Findings, *, costs: bool
) -> Generators:
    """Without costs. `position` is what `bus_positions` gives."""
    tables, base_mva, bus_rows = units.tables, options.sn_mva, units.column("bus").astype(np.int64)
    position = with_inner_positions(tables, position)
    is_live = np.ones(len(position), np.bool_)
    is_live[: len(tables["bus"])] = tables["bus"]["in_service"]
    live = (units.column("in_service") > 0) & is_live[bus_rows]
    p_mw, terminals = units.column("p_mw", 0), np.flatnonzero(units.are("dcline"))
    if options.enforce_p_lims:
        most_mw = np.nan_to_num(tables["dcline"]["max_p_mw"][units.rows["dcline"]], nan=np.inf)
        least_mw = np.where(units.column("sends")[terminals] > 0, -most_mw, 0)
        p_mw[terminals] = np.clip(p_mw[terminals], least_mw, most_mw)
    output_mva = (p_mw + 1j * units.column("q_mvar", 0)) * units.column("scaling", 1)
    output_pu = np.asarray(output_mva / base_mva, np.complex128)
    ids = np.concatenate([tables[name].ids[rows] for name, rows in units.rows.items()])
    labels = [f"{name} {number}" for (name, _), number in zip(units.places(), ids, strict=True)]
    for count, at in enumerate(terminals):
        labels[at] += f" {_DC_ENDS[count % 2]}"
    fixed, weights = units.is_fixed, units.column("slack_weight", 0)
    generators = Generators(
        ids=ids,
        in_service=live,
        bus=position[bus_rows],
        output_pu=output_pu,
        vm_pu=units.column("vm_pu", 1),
        pmin_pu=np.where(fixed, output_pu.real, units.column("min_p_mw", -np.inf) / base_mva),
        pmax_pu=np.where(fixed, output_pu.real, units.column("max_p_mw", np.inf) / base_mva),
        qmin_pu=units.column("min_q_mvar", -np.inf) / base_mva,
        qmax_pu=units.column("max_q_mvar", np.inf) / base_mva,
        costs=None,
        labels=tuple(labels),
        is_static=units.are(*_STATIC),
        va_rad=np.radians(units.column("va_degree", 0)) * options.calculate_voltage_angles,
        dc_lines=_dc_lines(units, base_mva),
        # Every external grid is made with a weight of 1, which says nothing by itself.
        participation=weights if (weights[live & units.are("gen")] > 0).any() else None,
        enforces_mvar=options.enforce_q_lims,
    )
    _check_generators(units, generators, findings, costs=costs)
    return generators


def _dc_lines(units: Units, base_mva: float) -> tuple[DcLine, ...]:
    line, sends = units.tables["dcline"], units.column("sends")
    pairs = np.flatnonzero(units.are("dcline")).reshape(-1, 2).tolist()
    return tuple(
        DcLine(
            sender=start if sends[start] else end,
            receiver=end if sends[start] else start,
            loss_pu=float(line["loss_mw"][row] / base_mva),
            loss_share=float(line["loss_percent"][row] / 100),
        )
        for (start, end), row in zip(pairs, units.rows["dcline"][::2], strict=True)
    )


def _check_generators(
    units: Units, generators: Generators, findings: Findings, *, costs: bool
) -> None:
    live, at, line = generators.in_service, generators.bus, units.tables["dcline"]
    if not (live & units.is_source).any():
        findings.refuse(
            "no external grid or slack gen is in service. Add one with create_ext_grid."
        )
    if costs:
        is_grid = live & units.are("ext_grid")
        findings.refuse_each(
            generators.label,
            is_grid & (np.bincount(at[is_grid], minlength=at.max(initial=0) + 1)[at] > 1),
            "shares its bus with another external grid. Make all but one a gen.",
        )
        line.warn(
            line["in_service"] & (line["p_mw"] == 0),
            lambda _: (
                "has p_mw = 0, so as in runopp it sends only from its to_bus to its from_bus. For "
                "the other direction, give it a p_mw above 0."
            ),
        )
        return
    for column in ("vm_pu", "va_degree"):
        values = np.where(live, units.column(column), np.nan)
        lowest = np.full(at.max(initial=0) + 1, np.inf)
        np.fmin.at(lowest, at, values)
        fault = f"has another {column} than a generator on the same bus. Make them agree."
        findings.refuse_each(generators.label, values > lowest[at], fault)
