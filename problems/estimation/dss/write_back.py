"""A copy of the user's model, with the estimates in a few lines at the end of its master."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hbmo_problems.estimation.dss.circuit import SOLVER_LIMITS
from hbmo_problems.estimation.dss.original import Original
from hbmo_problems.estimation.dss.script import File
from hbmo_problems.estimation.feeder import Feeder
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.files import decoded, mark_length

if TYPE_CHECKING:
    from hbmo_problems.estimation.verifier import State

_LINE_END = re.compile(r"(\r\n|\r|\n)")


def solved_model(
    model: EstimationModel, p_kw: Mapping[str, float], state: State, source_pu: float | None = None
) -> dict[str, bytes]:
    assert model.original is not None
    script = model.original.script
    answer = _answer(model.original, model.feeder, p_kw, state.taps, source_pu)
    added = {script.master: list(answer)}
    files = {**script.data_files}
    files |= {path: _copy(file, added.get(path, [])) for path, file in script.files.items()}
    if len(files) == 1:
        return {"solved.dss": files[script.master]}
    root = Path(os.path.commonpath([path.parent for path in files]))
    return {f"solved/{path.relative_to(root).as_posix()}": data for path, data in files.items()}


def _answer(
    original: Original,
    feeder: Feeder,
    p_kw: Mapping[str, float],
    taps: Mapping[int, Sequence[float]],
    source_pu: float | None,
) -> Iterator[str]:
    yield from original.script.closing or [""]
    yield "! The state that hbmo estimated"
    for name, value in p_kw.items():
        yield from original.power_edits(name, value)
    if source_pu is not None:
        yield original.source_edit(source_pu)
    for unit, (tap, *_) in taps.items():
        yield original.tap_edit(unit, 1 + feeder.transformers[unit].tap_changers[0].step_pu * tap)
    if taps:
        yield "Set ControlMode=Off  ! holds the taps where the estimate has them"
    # OpenDSS's usual tolerance, 1e-4 pu, is as large as a good meter's error.
    yield f"Set Tolerance=1e-8 MinIterations=10 {SOLVER_LIMITS}"
    yield "Solve"


def _copy(file: File, added: Sequence[str]) -> bytes:
    if not (file.mended or added):
        return file.content
    text, encoding = decoded(file.content)
    # Lines and their ends take turns.
    mark = text[: mark_length(text)]
    pieces = _LINE_END.split(text[len(mark) :].rstrip("\x1a"))
    end = pieces[1] if len(pieces) > 1 else "\n"
    for at, line in file.mended.items():
        pieces[2 * at] = line
    if added:
        pieces += [end if pieces[-1] else "", *(line + end for line in added)]
    return (mark + "".join(pieces)).encode(encoding, errors="replace")
