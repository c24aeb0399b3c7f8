"""Why an answer leaves scenarios broken: each cannot be met alone, or not beside some others."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.interior_point.analysis import Analysis, Nearest
from hbmo.interior_point.choices import Choices
from hbmo.problem.sparse import Cause, Diagnosis, SparseModel
from hbmo.space import Space

# No solve ends in fewer.
_FEWEST_ITERATIONS = 40
# An answer that leaves more, though each can be met, is seldom worth the search.
_MOST_CONFLICTS = 8


class Conflicts:
    """Looks for points near an answer, with steps and pieces relaxed, for so many evaluations."""

    def __init__(
        self, model: SparseModel, space: Space, genes: FloatArray, evaluations: float
    ) -> None:
        self._model, self._space, self._genes, self._left = model, space, genes, evaluations

    def diagnose(self, broken: Sequence[int]) -> list[Diagnosis]:
        """Each is tried alone before any conflict is sought, as that costs the least."""
        if self._nearest([]).is_refuted:
            return [Diagnosis(Cause.BASE)] * len(broken)
        alone = {scenario: self._nearest([scenario]) for scenario in broken}
        meetable = [scenario for scenario, own in alone.items() if own.is_met]
        found = {
            scenario: Diagnosis(Cause.ALONE if own.is_refuted else Cause.UNKNOWN)
            for scenario, own in alone.items()
        }
        for scenario in meetable:
            found[scenario] = (
                self._conflict(scenario, alone[scenario], broken)
                if len(meetable) <= _MOST_CONFLICTS
                else Diagnosis(Cause.NOT_ALONE)
            )
        return list(found.values())

    def _conflict(self, scenario: int, found: Nearest, broken: Sequence[int]) -> Diagnosis:
        """Brings in the one that meeting it breaks most, until they cannot all be met.

        Where the program is full, the one that resists least makes room, and is not tried again.
        """
        others: list[int] = []
        tried = list(broken)
        while found.genes is not None:
            violations = self._model.scenario_violations(found.genes)
            if found.is_met and not np.delete(violations, [*broken, *others]).any():
                return Diagnosis(Cause.NONE)
            violations[tried] = 0.0
            if not violations.any():
                break
            if len(others) >= self._model.most_exact:
                others.remove(min(others, key=found.resistance.__getitem__))
            others.append(int(violations.argmax()))
            tried.append(others[-1])
            found = self._nearest([scenario, *others])
        if not found.is_refuted:
            return Diagnosis(Cause.NOT_ALONE)
        return Diagnosis(Cause.CONFLICT, sorted(self._without_bystanders([scenario, *others])[1:]))

    def _without_bystanders(self, held: list[int]) -> list[int]:
        """Chinneck's deletion filter. The first and the last are known to be needed."""
        for other in held[1:-1]:
            rest = [each for each in held if each != other]
            held = rest if self._nearest(rest).is_refuted else held
        return held

    def _nearest(self, scenarios: list[int]) -> Nearest:
        cost = self._model.iteration_cost(len(scenarios))
        if self._left < _FEWEST_ITERATIONS * cost:
            return Nearest()
        program = self._model.program(scenarios)
        choices = Choices(program, self._space)
        bounds, pieces = choices.bounds(choices.relaxed), choices.pieces(choices.relaxed)
        analysis = Analysis(program, bounds, pieces, self._left / cost)
        found = analysis.nearest(self._genes, self._space.span)
        self._left = analysis.iterations * cost
        return found
