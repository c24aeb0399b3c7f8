"""What a user is told about switching steps: in a run's details, its cautions and the table."""

from collections.abc import Iterator, Sequence
from typing import Any

from hbmo_problems.listing import listed
from hbmo_problems.reconfiguration.listing import listing
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.reconfiguration.plan import Step

_MOST_VIOLATIONS = 3


def dark_buses(model: ReconfigurationModel, step: Step) -> list[int]:
    if not step.dark.any():
        return []
    return sorted(number for number, at in model.network.buses.positions().items() if step.dark[at])


def step_details(model: ReconfigurationModel, step: Step) -> dict[str, Any]:
    findings = {
        "no_switch": model.lacks_switch(step.branch),
        "dark_buses": dark_buses(model, step),
        "violations": [] if step.is_safe else list(step.violations),
    }
    operation = {"action": step.action, "branch": model.names[step.branch]}
    return operation | {name: found for name, found in findings.items() if found}


def remark(model: ReconfigurationModel, step: Step) -> str:
    remarks = ["no switch"] * model.lacks_switch(step.branch)
    if step.reason:
        remarks.append(f"interrupts supply, since {step.reason}")
    if not step.is_safe:
        remarks.append(f"NOT SAFE: {listed(step.violations, 1)}")
    elif step.violations:
        remarks.append(f"as at the start or the end, {listed(step.violations, 1)}")
    return "; ".join(remarks)


def cautions(model: ReconfigurationModel, steps: Sequence[Step]) -> Iterator[str]:
    for number, step in enumerate(steps, start=1):
        label = model.network.branches.label(step.branch)
        name = f"Switching step {number} ({step.action} {label})"
        if step.reason and (dark := dark_buses(model, step)):
            back = next(at for at in range(number, len(steps)) if not steps[at].dark.any()) + 1
            yield (
                f"{name} interrupts supply: bus {listing(dark)} will be dark until step {back}. It "
                f"is not made live, since {step.reason}."
            )
        if not step.is_safe:
            yield f"{name} is not safe: {listed(step.violations, _MOST_VIOLATIONS)}."
