"""A case in a MAT-file: one struct, or its tables as variables of their own."""

from collections.abc import Mapping

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.findings import printable
from hbmo_problems.grid.matpower.expressions import Labels, Value
from hbmo_problems.grid.matpower.mat_format import HEADER_BYTES, Array, MatError, MatFile
from hbmo_problems.grid.matpower.statements import CaseStruct
from hbmo_problems.limits import BUSES, Limit, check_count

_NUMBERS = Limit(20_000_000, "numbers")
_SAVE_AGAIN = "In MATLAB or Octave, load it and run save('case.mat', 'mpc', '-v7')."
_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_COLUMNS_IN_VERSION_1 = {"gen": 10, "branch": 11}


def is_mat(content: bytes) -> bool:
    return content[124:HEADER_BYTES] in (*_VERSION_5, *_VERSION_7_3)


class MatCase:
    def __init__(self, content: bytes, source: str) -> None:
        self._source = source
        if content[124:HEADER_BYTES] in _VERSION_7_3:
            raise InputError(f"{source}: MAT-files of version 7.3 are not read. {_SAVE_AGAIN}")
        if not is_mat(content):
            raise InputError(
                f"{source}: this is not a MAT-file of version 5 to 7. It may be cut short, of "
                f"version 4, or in Octave's own format. {_SAVE_AGAIN}"
            )
        try:
            self._file = MatFile(content)
            self._struct = self._find_struct()
            self._arrays = self._struct[1].fields() if self._struct else self._bare_variables()
            self.case = self._case()
        except MatError as error:
            raise InputError(
                f"{source}: this MAT-file cannot be read: {error}. Save the case alone again."
            ) from None

    def rewritten(self, tables: Mapping[str, FloatArray]) -> bytes:
        whole = {}
        for name, table in tables.items():
            whole[name] = np.array(self._arrays[name].matrix())
            whole[name][:, : table.shape[1]] = table
        if self._struct:
            at, struct = self._struct
            return self._file.with_variables({at: struct.with_fields(whole)})
        return self._file.with_variables(
            {
                at: head.with_matrix(whole[head.name])
                for at, head in enumerate(self._file.heads)
                if head.name in whole
            }
        )

    def _find_struct(self) -> tuple[int, Array] | None:
        """mpc, or else the only struct with buses. None where the tables stand alone."""
        heads = self._file.heads
        structs = [at for at, head in enumerate(heads) if head.is_struct]
        if named := [at for at in structs if heads[at].name == "mpc"]:
            return named[-1], self._file.variable(named[-1])
        if any(head.name == "bus" for head in heads):
            return None
        loaded = [(at, self._file.variable(at)) for at in structs]
        cases = [(at, struct) for at, struct in loaded if "bus" in struct.fields()]
        if len(cases) == 1:
            return cases[0]
        names = printable(", ".join(head.name for head in heads if head.name) or "none", 200)
        raise InputError(
            f"{self._source}: it holds {'several cases' if cases else 'no MATPOWER case'} (its "
            f"variables: {names}). Save one case in it, as a struct named mpc."
        )

    def _bare_variables(self) -> dict[str, Array]:
        heads = self._file.heads
        return {head.name: self._file.variable(at) for at, head in enumerate(heads) if head.name}

    def _case(self) -> CaseStruct:
        matrices = {name: array for name, array in self._arrays.items() if array.is_matrix}
        if "bus" in matrices:
            check_count(BUSES, matrices["bus"].shape[0], self._source, "Reduce the network first.")
        count = sum(array.size for array in matrices.values())
        check_count(_NUMBERS, count, self._source, "Save the case alone.")
        fields = {name: _value(array) for name, array in self._arrays.items()}
        widths = {name: array.shape[1] for name, array in matrices.items()}
        # Version 1 has no angle limits or capability curves. Results stand in their columns.
        if "version" not in fields and widths.get("gen", 21) < 21 and widths.get("branch") != 13:
            for name, width in _COLUMNS_IN_VERSION_1.items():
                if isinstance(table := fields.get(name), np.ndarray):
                    fields[name] = table[:, :width]
        return CaseStruct(printable(self._struct[1].name) if self._struct else "mpc", fields, {})


def _value(array: Array) -> Value:
    if not array.size:
        return np.empty((0, 0))
    value = array.matrix() if array.is_matrix else array.text()
    return Labels() if value is None else value
