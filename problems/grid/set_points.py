"""From the arguments of the public power flow to matrices in the network's order."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.columns import Columns

_KINDS = {
    **dict.fromkeys(("added_p_mw", "added_q_mvar", "shunt_mvar"), "buses"),
    **dict.fromkeys(("gen_p_mw", "gen_vm_pu"), "generators"),
    "ratio": "branches",
}
_POSITIVE = ("gen_vm_pu", "ratio")


class SetPoints(NamedTuple):
    is_usable: BoolArray
    """False for a row with NaN or the like in it, whose other values only stand in."""
    added_mva: ComplexArray
    p_mw: FloatArray
    vm_pu: FloatArray
    """For each bus whose voltage is held."""
    tapped: IntArray
    ratio: FloatArray
    compensated: IntArray
    shunt_mvar: FloatArray


class _Given(NamedTuple):
    at: IntArray
    values: FloatArray
    """With a column for each position in `at`, and one row if that holds for all."""


class SetPointReader:
    """It touches only what is given, since a search makes many calls with a few rows each."""

    def __init__(self, columns: Columns) -> None:
        self._columns, generators = columns, columns.network.generators
        holders = np.flatnonzero(generators.holds_voltage)
        self._held, first = np.unique(generators.bus[holders], return_index=True)
        self._vm_pu = generators.vm_pu[np.newaxis, holders[first]]
        p_mw = generators.output_pu.real * columns.network.base_mva
        self._p_mw = np.where(generators.in_service, p_mw, 0.0)[np.newaxis]

    def read(self, arguments: Mapping[str, Any]) -> SetPoints:
        """Raises `InputError`."""
        network = self._columns.network
        given = {
            name: _read(self._columns, name, value)
            for name, value in arguments.items()
            if not (value is None or (isinstance(value, Mapping) and not value))
        }
        rows = _common_length({name: len(each.values) for name, each in given.items()})
        is_usable = np.ones(rows, np.bool_)
        for name, (_, values) in given.items():
            is_sound = np.isfinite(values) & (values > 0 if name in _POSITIVE else True)
            if not is_sound.all():
                is_usable &= is_sound.all(axis=1)
                values[~is_sound] = 1.0
        added_mva = np.zeros((rows, len(network.buses.ids)), np.complex128)
        p_mw, vm_pu = self._p_mw.repeat(rows, axis=0), self._vm_pu.repeat(rows, axis=0)
        tapped = compensated = np.empty(0, np.int64)
        ratio = shunt_mvar = np.empty((rows, 0))
        for name, (at, values) in given.items():
            if name == "gen_p_mw":
                p_mw[:, at] = values * network.generators.in_service[at]
            elif name == "gen_vm_pu":
                self._hold(vm_pu, at, values)
            elif name == "ratio":
                tapped, ratio = at, np.broadcast_to(values, (rows, len(at)))
            elif name == "shunt_mvar":
                compensated, column = np.unique(at, return_inverse=True)
                add_columns(shunt_mvar := np.zeros((rows, len(compensated))), column, values)
            else:
                add_columns(added_mva.real if name == "added_p_mw" else added_mva.imag, at, values)
        return SetPoints(is_usable, added_mva, p_mw, vm_pu, tapped, ratio, compensated, shunt_mvar)

    def _hold(self, vm_pu: FloatArray, at: IntArray, values: FloatArray) -> None:
        """Of the generators on a bus, the first that is given sets its voltage."""
        generators = self._columns.network.generators
        live = np.flatnonzero(generators.holds_voltage[at])
        changed, first = np.unique(generators.bus[at[live]], return_index=True)
        vm_pu[:, np.searchsorted(self._held, changed)] = values[:, live[first]]


def add_columns(total: FloatArray, at: IntArray, values: FloatArray) -> None:
    """Several of the values' columns may be for one of `total`."""
    if np.bincount(at, minlength=1).max() <= 1:
        total[:, at] += values
    else:
        np.add.at(total.T, at, values.T)


def _read(columns: Columns, name: str, value: Any) -> _Given:
    kind = _KINDS[name]
    width = len(getattr(columns, kind))
    # pandas' labels are names too, and must not be taken for places.
    if isinstance(value, Mapping) or hasattr(value, "items"):
        at, values = _by_name(columns, name, dict(value.items()))
    else:
        at, values = np.arange(width), _numbers(name, value)
        if values.ndim not in (1, 2) or values.shape[-1] != width:
            raise InputError(
                f"{name} has the shape {values.shape}, but needs a column for each of the {width} "
                f"{kind}: (candidates, {width}). For only some, give a mapping of name to values."
            )
    return _Given(columns.bus_positions[at] if kind == "buses" else at, np.atleast_2d(values))


def _by_name(columns: Columns, name: str, given: Mapping[Any, Any]) -> tuple[IntArray, FloatArray]:
    try:
        at = [columns.find(_KINDS[name], key) for key in given]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if len(set(at)) < len(at):
        raise InputError(f"{name} names one element twice, among {list(given)}. Keep one.")
    values = {f"{name}[{key!r}]": np.atleast_1d(_numbers(name, v)) for key, v in given.items()}
    for key, own in values.items():
        if own.ndim > 1:
            raise InputError(f"{key} has the shape {own.shape}. Give one value for each candidate.")
    rows = _common_length({key: len(own) for key, own in values.items()})
    return np.array(at), np.column_stack([np.broadcast_to(own, rows) for own in values.values()])


def _numbers(name: str, value: object) -> FloatArray:
    try:
        found = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Make them alike.") from None
    if found.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value!r:.60}.")
    return found.astype(np.float64)


def _common_length(lengths: Mapping[str, int]) -> int:
    several = {name: length for name, length in lengths.items() if length != 1}
    if len(set(several.values())) > 1:
        counts = ", ".join(f"{name} has {length}" for name, length in several.items())
        raise InputError(f"The numbers of candidates differ: {counts}. Make them alike, or 1.")
    return next(iter(several.values()), 1)
