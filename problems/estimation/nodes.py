"""The phases of all buses, numbered from the source outwards, and what joins them in per unit."""

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.estimation.feeder import Coupling, Feeder, Line, Phases, Transformer
from hbmo_problems.estimation.kernel_arrays import GROUND

Block = tuple[list[int], ComplexArray]
"""Some nodes, and a matrix over them."""

_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
_ROUNDING = 1e-14


class Nodes:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        source = feeder.source
        self.number = {(source.bus, phase): GROUND + 1 + phase for phase in range(3)}
        self.parent = [GROUND] * (GROUND + 1) + [0, 1, 2]
        self._unloaded = [*_ROTATION, 0, *_ROTATION]
        self.links: list[tuple[int, int, complex]] = []
        self.series: list[Block] = [
            (self.of(source.bus, (0, 1, 2)), source.impedance_ohm / self._base_ohm(source.bus))
        ]
        self.shunt: list[Block] = []
        self.far_shunt: list[Block] = []
        for branch in feeder.outward_branches():
            if isinstance(branch, Coupling):
                self._couple(branch)
            else:
                self._extend(branch)
        for shunt in feeder.shunts:
            admittance = shunt.admittance_siemens * self._base_ohm(shunt.bus)
            self.shunt.append((self.of(shunt.bus, shunt.phases), admittance))
        self.rotation = np.array(self._unloaded)
        """Each node's voltage with no load, for 1 pu at the source."""

    def of(self, bus: int, phases: Phases) -> list[int]:
        return [self.number[bus, phase] for phase in phases]

    def _extend(self, branch: Line | Transformer) -> None:
        near = self.of(branch.from_bus, branch.phases)
        for phase, parent in zip(branch.phases, near, strict=True):
            self._add(branch.to_bus, phase, parent, self._unloaded[parent])
        far, base_ohm = self.of(branch.to_bus, branch.phases), self._base_ohm(branch.from_bus)
        if isinstance(branch, Line):
            self.series.append((far, branch.impedance_ohm / base_ohm))
            half = 0.5e-6j * base_ohm * branch.susceptance_us.astype(np.complex128)
            self.shunt.append((near, half))
            self.far_shunt.append((far, half))
        else:
            identity = np.eye(len(far), dtype=np.complex128)
            self.series.append((far, identity * branch.impedance_ohm / base_ohm))

    def _couple(self, branch: Coupling) -> None:
        near, buses = self.of(branch.from_bus, branch.from_phases), self.feeder.buses
        gains = branch.gain * buses[branch.from_bus].base_kv / buses[branch.to_bus].base_kv
        for phase, row in zip(branch.phases, gains, strict=True):
            taken = [(n, gain) for n, gain in zip(near, row, strict=True) if abs(gain) > _ROUNDING]
            self.links += [(len(self.parent), node, gain) for node, gain in taken]
            self._add(branch.to_bus, phase, GROUND, sum(g * self._unloaded[n] for n, g in taken))
        far, base_ohm = self.of(branch.to_bus, branch.phases), self._base_ohm(branch.to_bus)
        self.series.append((far, branch.impedance_ohm / base_ohm))
        self.shunt.append((near, branch.near_siemens * self._base_ohm(branch.from_bus)))
        self.far_shunt.append((far, branch.far_siemens * base_ohm))

    def _add(self, bus: int, phase: int, parent: int, unloaded: complex) -> None:
        self.number[bus, phase] = len(self.parent)
        self.parent.append(parent)
        self._unloaded.append(unloaded)

    def _base_ohm(self, bus: int) -> float:
        return 1000 * self.feeder.buses[bus].phase_kv ** 2
