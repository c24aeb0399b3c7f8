"""The worker that follows a problem's constraints, and chooses where each search starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, beats
from hbmo.hive import Hive
from hbmo.problem import may_jump
from hbmo.ranges import Count
from hbmo.workers.sqp.block import BlockView, block_size, drawn_block
from hbmo.workers.sqp.descent import Descent, DescentResult
from hbmo.workers.sqp.discontinuities import JumpFreeView, back_off
from hbmo.workers.sqp.refinement import Refinement, clearly_better
from hbmo.workers.sqp.subproblem import Point, visit
from hbmo.workers.sqp.valve_point_search import (
    RippleFreeView,
    ValvePointMemory,
    ValvePointSearch,
    unpacked,
)

_MOST_TURNS = 12
# Valve points that take longer are mostly out of reach.
_ITERATIONS_TO_A_VALVE_POINT = 5
_Memory = TypeVar("_Memory", "_SqpMemory", ValvePointMemory)


@dataclass(frozen=True)
class Sqp:
    """Sequential quadratic programming, for problems that offer `constraints`.

    A turn is one search: from a new queen; else from her next untried jump to another piece or
    step; else from a new bee. A problem that is too large for that is searched block by block.
    """

    iterations: Count = 40
    """The most steps that one descent may take in a turn."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        if queen.objective[0] == np.inf or not hive.offers(queen).constraints:
            return None
        if (size := block_size(queen, hive, name)) < len(hive.space):
            return self._search_block(queen, hive, size)
        if may_jump(hive.evaluator.problem):
            return self._search_between_jumps(queen, hive, name)
        if not hive.offers(queen).ripple:
            return self._search(queen, hive, name)
        with _recalled(ValvePointMemory, hive, f"{name}.troughs") as valves:
            if not valves.due.any():
                return self._search_for_centre(queen, hive, f"{name}.centre", valves)
            valves.due = np.zeros(1)
            if not valves.stalled.any():
                return self._search_valve_points(hive, f"{name}.centre", valves) or queen
            # In a shallow or a wide ripple, the best points lie between the valve points.
            found = self._search(queen, hive, name)
            valves.stalled = np.array([float(found is None or beats(found, queen)[0])])
            return found

    def _search(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        with _recalled(_SqpMemory, hive, name) as memory:
            return _SqpTurn(queen, hive, memory, Descent(hive.evaluator, self.iterations)).take()

    def _search_block(self, queen: Bees, hive: Hive, size: int) -> Bees:
        """One descent from the queen, in a block that is drawn anew for each turn."""
        columns = drawn_block(len(hive.space), size, hive.rng)
        view = BlockView(hive.evaluator, queen, columns)
        seen = JumpFreeView(view, np.empty(0)) if may_jump(hive.evaluator.problem) else view
        own = replace(hive, evaluator=seen, memory={})
        if self._search(replace(queen, genes=queen.genes[:, columns]), own, "block") is None:
            view.score(own.memory["block.unfinished"][np.newaxis, 1:])
        return view.found

    def _search_between_jumps(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        key = f"{name}.discontinuities"
        view = JumpFreeView(hive.evaluator, hive.memory.get(key, np.empty(0)))
        found = self._search(queen, replace(hive, evaluator=view), name)
        if view.learn(hive.rng):
            hive.memory[key] = view.known
            # Slopes across the jump have spoilt the curvature, and the queen is worth a new search.
            hive.memory.update(
                {f"{name}.{field.name}": np.empty(0) for field in fields(_SqpMemory)}
            )
        if found is not None and not found.violation[0] and beats(found, queen)[0]:
            back_off(found, hive)
        return found

    def _search_valve_points(
        self, hive: Hive, centre_name: str, valves: ValvePointMemory
    ) -> Bees | None:
        view = RippleFreeView(hive.evaluator)
        descent = Descent(view, min(self.iterations, _ITERATIONS_TO_A_VALVE_POINT))
        with _recalled(_SqpMemory, hive, centre_name) as memory:
            if len(memory.hessian):
                descent.hessian, descent.scale = memory.hessian, memory.scale[0]
        return ValvePointSearch(hive, view, descent, valves).take()

    def _search_for_centre(
        self, queen: Bees, hive: Hive, name: str, valves: ValvePointMemory
    ) -> Bees | None:
        """A turn on the objective without its ripple, which has a queen of its own."""
        view = RippleFreeView(hive.evaluator)
        centre = unpacked(valves.centre) if len(valves.centre) else None
        if centre is None or queen.violation[0] < centre.violation[0]:
            centre = view.score(queen.genes)
        found = self._search(centre, replace(hive, evaluator=view), name)
        centre = centre if found is None else hive.fitter(centre, found)
        valves.centre_on(centre)
        valves.due = np.array([float(found is not None and not centre.violation[0])])
        return None if found is None else queen


@contextmanager
def _recalled(kind: type[_Memory], hive: Hive, name: str) -> Iterator[_Memory]:
    keys = {field.name: f"{name}.{field.name}" for field in fields(kind)}
    memory = kind(**{field: hive.memory.get(key, np.empty(0)) for field, key in keys.items()})
    yield memory
    hive.memory.update({key: getattr(memory, field) for field, key in keys.items()})


@dataclass
class _SqpMemory:
    """What the worker remembers. Each is empty until it is known."""

    home: FloatArray
    """The violation and objective of the queen that the jumps are meant for."""
    relaxed: FloatArray
    """Her objective before her steps were rounded, which a jump to another piece must beat."""
    jumps: FloatArray
    """Those still to try, as rows of a quantity's number and its new value."""
    unfinished: FloatArray
    """For a descent that ran out of iterations: its turns so far, then its genes."""
    paused: FloatArray
    """The rest of its state, if it only paused."""
    hessian: FloatArray
    scale: FloatArray


class _SqpTurn:
    """One local search, and the choice of its start."""

    def __init__(self, queen: Bees, hive: Hive, memory: _SqpMemory, descent: Descent) -> None:
        self._queen, self._hive, self._memory, self._descent = queen, hive, memory, descent
        self._rank = (float(queen.violation[0]), float(queen.objective[0]))

    def take(self) -> Bees | None:
        memory, hive = self._memory, self._hive
        if len(memory.unfinished):
            turns, genes, memory.unfinished = (
                memory.unfinished[0],
                memory.unfinished[1:],
                np.empty(0),
            )
            self._recall_curvature()
            self._descent.paused, memory.paused = memory.paused, np.empty(0)
            return self._search_from(genes, int(turns) + (not len(self._descent.paused)))
        home = tuple(memory.home)
        if not home and len(memory.hessian):
            # A search for the front hands on the curvature of its last queen.
            self._recall_curvature()
        if not home or clearly_better(self._rank, home) or clearly_better(home, self._rank):
            memory.home, memory.relaxed, memory.jumps = (
                np.array(self._rank),
                np.empty(0),
                np.empty(0),
            )
            return self._search_from(self._queen.genes[0])
        if len(memory.jumps):
            (column, value), memory.jumps = memory.jumps[0], memory.jumps[1:]
            self._recall_curvature()
            return self._jump(int(column), value)
        genes = hive.draw(1, guessed=hive.use_guess).genes[0]
        # Relaxed descents tend to end alike, so half of these stay in the pieces that they drew.
        return self._search_from(genes, in_pieces=hive.rng.random() < 0.5)

    @property
    def _queen_is_new(self) -> bool:
        return not len(self._memory.relaxed)

    def _recall_curvature(self) -> None:
        self._descent.hessian, self._descent.scale = self._memory.hessian, self._memory.scale[0]

    def _note_curvature(self) -> None:
        self._memory.hessian = self._descent.hessian
        self._memory.scale = np.array([self._descent.scale])

    def _search_from(
        self, genes: FloatArray, turn: int = 1, *, in_pieces: bool = False
    ) -> Bees | None:
        start = visit(self._hive.evaluator, genes)
        if start is None:
            return self._queen
        stages = Refinement(self._hive.evaluator, self._descent, start)
        if in_pieces and len(stages.pieces):
            return self._round(stages, stages.hold_pieces(start, start.quantities, np.inf))
        outcome = None if len(self._memory.scale) else stages.preview(start)
        if outcome is None or outcome.finished:
            outcome = stages.relax(start if outcome is None else outcome.point)
        self._memory.paused = self._descent.paused
        if len(self._memory.paused) or (not outcome.finished and turn < _MOST_TURNS):
            self._memory.unfinished = np.concatenate(([turn], outcome.point.genes))
            self._note_curvature()
            return None
        if len(stages.pieces):
            outcome = stages.leave_zones(outcome)
            if self._queen_is_new and outcome.rank > self._rank:
                own = visit(self._hive.evaluator, self._queen.genes[0])
                outcome = stages.hold_pieces(own, own.quantities, np.inf) if own else outcome
        return self._round(stages, outcome)

    def _jump(self, column: int, value: float) -> Bees:
        space, genes = self._hive.space, self._queen.genes[0].copy()
        if column < len(space):
            genes[column] = value
        start = visit(self._hive.evaluator, genes)
        if start is None:
            return self._queen
        stages = Refinement(self._hive.evaluator, self._descent, start)
        violation, objective = self._rank
        if column < len(space) and space.stepped[column]:
            outcome = stages.hold_steps(start, np.inf if violation else objective)
            found = self._bee(outcome.point)
            if self._beats_queen(found):
                self._memory.home = np.concatenate((found.violation, found.objective))
                self._memory.jumps = self._step_jumps(found.genes[0])
            return found
        quantities = start.quantities
        quantities[column] = value
        cutoff = np.inf if violation else float(self._memory.relaxed[0])
        outcome = stages.hold_pieces(start, quantities, cutoff)
        if not clearly_better(outcome.rank, (violation, cutoff)):
            return self._queen
        return self._round(stages, outcome)

    def _round(self, stages: Refinement, relaxed: DescentResult) -> Bees:
        """Finish a search, and plan the jumps from its end if that is the queen to be."""
        if not (self._queen_is_new or clearly_better(relaxed.rank, self._rank)):
            return self._queen
        self._note_curvature()
        end = stages.round_steps(relaxed).point
        found = self._bee(end)
        if self._queen_is_new or self._beats_queen(found):
            best = self._hive.fitter(self._queen, found)
            self._memory.home = np.concatenate((best.violation, best.objective))
            self._memory.relaxed = np.minimum(relaxed.point.objective, best.objective)
            self._memory.jumps = np.concatenate(
                (stages.piece_jumps(end), self._step_jumps(best.genes[0]))
            )
        return found

    def _beats_queen(self, bee: Bees) -> bool:
        return clearly_better((bee.violation[0], bee.objective[0]), self._rank)

    def _bee(self, point: Point) -> Bees:
        return self._hive.evaluator.score(point.genes[None])

    def _step_jumps(self, genes: FloatArray) -> FloatArray:
        """Each stepped gene one step down and one up, in random order."""
        space = self._hive.space
        neighbours = space.snap(np.stack((genes - space.step, genes + space.step)))
        sides, columns = np.nonzero(np.abs(neighbours - genes) > space.step / 2)
        return self._hive.rng.permutation(np.column_stack((columns, neighbours[sides, columns])))
