"""What the sparse program says of a finished answer: its prices, or why it fails and the cure."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.interior_point.analysis import Analysis
from hbmo.interior_point.choices import Choices
from hbmo.interior_point.conflicts import Conflicts
from hbmo.problem.sparse import Diagnosis
from hbmo.space import Space
from hbmo_problems.opf.search.program import OpfProgram
from hbmo_problems.opf.search.sparse import OpfPrograms

# In power flows times buses, of which a core does some 4e7 a second.
_MOST_WORK_FOR_A_CURE, _MOST_WORK_FOR_PRICES, _MOST_WORK_FOR_CAUSES = 3e8, 6e8, 2.5e9
# No solve ends in fewer.
_FEWEST_ITERATIONS = 40
# An answer further than this from the optimum has no marginal costs to speak of.
_NEAR = 1e-3
_AT_VALVE_POINT_PU = 1e-5


def marginal_costs(
    programs: OpfPrograms,
    space: Space,
    answer: tuple[FloatArray, FloatArray, float],
    outages: Sequence[int],
) -> FloatArray | None:
    """For each node, by MW in per unit. `answer` has the genes, all outputs and the objective."""
    genes, outputs_pu, objective = answer
    if (iterations := _MOST_WORK_FOR_PRICES / programs.work(len(outages))) < _FEWEST_ITERATIONS:
        return None
    program = programs.program(outages)
    analysis, _ = _held(program, space, genes, outputs_pu, iterations)
    for start in (None, genes):
        end = analysis.optimum(start)
        if end and abs(end.objective - objective) <= _NEAR * abs(objective):
            # A load is there in every outage too.
            return end.multipliers[program.structure.variables + program.balances].sum(axis=0)
    return None


def cured_genes(
    programs: OpfPrograms,
    space: Space,
    answer: tuple[FloatArray, FloatArray],
    outages: Sequence[int],
) -> FloatArray | None:
    """A candidate with the same discrete choices that breaks few limits, if found in time."""
    if (iterations := _MOST_WORK_FOR_A_CURE / programs.work(len(outages))) < _FEWEST_ITERATIONS:
        return None
    analysis, choices = _held(programs.program(outages), space, *answer, iterations)
    point = analysis.fewest_excesses()
    return None if point is None else space.snap(choices.genes(point))


def causes_of(
    programs: OpfPrograms, space: Space, genes: FloatArray, outages: Sequence[int]
) -> list[Diagnosis]:
    evaluations = programs.in_evaluations(_MOST_WORK_FOR_CAUSES)
    return Conflicts(programs, space, genes, evaluations).diagnose(outages)


def _held(
    program: OpfProgram, space: Space, genes: FloatArray, outputs_pu: FloatArray, iterations: float
) -> tuple[Analysis, Choices]:
    """With the steps and pieces of the answer, and its units on valve points pinned there."""
    choices, point = Choices(program, space), program.start(None)
    point[program.outputs[program.outputs >= 0]] = outputs_pu[program.outputs >= 0]
    point[program.gene_variables] = genes / program.gene_scale
    holding = choices.rounded(choices.relaxed, point)
    for at in np.flatnonzero(choices.is_rippled).tolist():
        now, variable = point[choices.variables[at]], choices.variables[at]
        if np.abs(program.pieces[variable] - now).min() < _AT_VALVE_POINT_PU:
            holding.value[at] = now
    return Analysis(program, choices.bounds(holding), choices.pieces(holding), iterations), choices
