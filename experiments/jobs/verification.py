"""A run's answer, recomputed by the independent solver."""

from dataclasses import replace
from math import isclose
from typing import cast

from hbmo.arrays import FloatArray
from hbmo.budget import StopReason
from hbmo.evaluator import Ledger, tied_with
from hbmo_experiments.jobs.fronts import points_of, with_front
from hbmo_problems.case import Case, Solution, Verdict
from hbmo_problems.errors import InputError
from hbmo_tracking.records import RunResult, finite

# The search keeps a margin inside each tolerance, so it alone may reject an answer at the edge.
_HAIRLINE_VIOLATION = 1e-5
_NEGLIGIBLE_OBJECTIVE = 1e-9


def verified_result(case: Case, run: int, ledger: Ledger, stopped_by: StopReason) -> RunResult:
    """The best answer. If the verifier disputes it, a runner-up that it confirms, if there is one.

    Rounding can put two solvers on two sides of a jump. A misread is no such hairline: it holds
    for the runners-up too, and the best answer is then reported as not verified.
    """
    best = _result(case, run, ledger, stopped_by)
    if case.tradeoffs and ledger.front:
        return with_front(case, best, points_of(case, ledger.front))
    if best.verified is not False or ledger.runners_up is None:
        return best
    for row in tied_with(ledger.objective, ledger.runners_up):
        runner_up = replace(ledger, objective=float(row[0]), genes=row[1:])
        result = _result(case, run, runner_up, stopped_by)
        if result.verified and result.feasible:
            disputed = {
                "objective": best.objective,
                "verified_objective": best.verified_objective,
                "violations": best.violations,
            }
            return replace(result, details={**result.details, "disputed_best": disputed})
    return best


def _result(case: Case, run: int, ledger: Ledger, stopped_by: StopReason) -> RunResult:
    solution = case.decode(cast(FloatArray, ledger.genes))
    objective, is_checked = finite(ledger.objective), case.has_verifier
    is_checked &= not (case.tradeoffs and ledger.front)
    verdict = _verdict(case, solution, objective) if is_checked else _own_word(ledger)
    agrees = _agrees(objective, ledger.violation, verdict, case.agreement)
    return RunResult(
        run=run,
        objective=objective,
        feasible=verdict.feasible and objective is not None,
        violations=list(verdict.violations),
        verified=agrees if is_checked else None,
        evaluations=ledger.evaluations,
        seconds=round(ledger.seconds, 4),
        solution=solution,
        violation=finite(ledger.violation),
        verified_objective=verdict.objective,
        stopped_by=str(stopped_by),
        nan_rows=ledger.nan_rows,
        details=dict(verdict.details),
        candidates=ledger.evaluations + ledger.priced,
    )


def _verdict(case: Case, solution: Solution, objective: float | None) -> Verdict:
    """One candidate says nothing of a hypervolume, so only its limits are judged."""
    verdict = case.verify(solution)
    return replace(verdict, objective=objective) if verdict.criteria else verdict


def _own_word(ledger: Ledger) -> Verdict:
    """The search's own account, since one more evaluation would be over the budget."""
    if finite(ledger.objective) is None:
        return Verdict(None, ("the objective has no finite value",))
    return Verdict(None, (f"the violation is {ledger.violation:.6g}",) if ledger.violation else ())


def _agrees(objective: float | None, violation: float, verdict: Verdict, tolerance: float) -> bool:
    if objective is None or verdict.objective is None:
        # A solver that gives up sooner has still not called a bad answer good.
        return violation > 0 and not verdict.feasible
    negligible = max(_NEGLIGIBLE_OBJECTIVE, verdict.resolution)
    if not isclose(objective, verdict.objective, rel_tol=tolerance, abs_tol=negligible):
        return False
    return violation <= _HAIRLINE_VIOLATION if verdict.feasible else violation > 0


def verified_again(case: Case, result: RunResult) -> RunResult:
    """A stored result, with the verdict of today's verifier."""
    if not case.has_verifier:
        return result
    if result.tradeoffs:
        return with_front(case, result, result.tradeoffs)
    try:
        solution = case.read_solution(result.solution, f"run {result.run}")
        verdict = _verdict(case, solution, result.objective)
    except InputError as error:
        verdict = Verdict(None, error.faults)
    violation = float("inf") if result.violation is None else result.violation
    return replace(
        result,
        feasible=verdict.feasible and result.objective is not None,
        violations=list(verdict.violations),
        verified=_agrees(result.objective, violation, verdict, case.agreement),
        verified_objective=verdict.objective,
        details=dict(verdict.details),
    )


def disagreement(result: RunResult, *, is_users: bool = False) -> str:
    cure = (
        "find why the problem's evaluate and verify differ"
        if is_users
        else "please report the input as a fault of hbmo"
    )
    if point := result.details.get("disputed_point"):
        count = sum(not each.verified for each in result.tradeoffs)
        found = "; ".join(point["violations"][:3]) or "no broken limit"
        return (
            f"Run {result.run} is NOT verified, in {count} of its {len(result.tradeoffs)} points. "
            f"For point {point['point']} the search gives {point['objectives']}, feasible; the "
            f"independent solver gives {point['verified_objectives']}, with {found}. Do not use "
            f"those points, and {cure}."
        )
    searched = "feasible" if result.violation == 0 else "infeasible"
    found = "; ".join(result.violations[:3]) or "no broken limit"
    return (
        f"Run {result.run} is NOT verified. The search gives {result.objective}, {searched}; the "
        f"independent solver gives {result.verified_objective}, with {found}. Do not use this "
        f"answer, and {cure}."
    )
