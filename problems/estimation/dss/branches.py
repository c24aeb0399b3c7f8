"""A branch's admittance matrix, as OpenDSS has it, in the form that a sweep needs."""

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.estimation.dss.tree import Feed
from hbmo_problems.estimation.feeder import Coupling, Line, TapChanger

_ROUNDING = 1e-13
_SINGULAR = 1e-10


def as_line(feed: Feed, ends: tuple[int, int], admittance: ComplexArray) -> Line | None:
    """If it is one: the same phases at each end, and the same capacitance."""
    phases = feed.element.phases_at(feed.far)
    if feed.element.kind == "transformer" or phases != feed.element.phases_at(feed.near):
        return None
    near, across, _, far = _blocks(admittance, len(phases))
    half, noise = near + across, _ROUNDING * abs(admittance).max()
    if max(abs(part).max() for part in (near - far, across - across.T, half.real)) > noise:
        return None
    if _is_singular(across):
        raise feed.element.refusal("has no finite impedance in one of its phases. Give it one.")
    return Line(*ends, phases, np.linalg.inv(-across).astype(np.complex128), 2e6 * half.imag)


def as_coupling(
    feed: Feed,
    ends: tuple[int, int],
    admittance: ComplexArray,
    grounding: ComplexArray,
    changer: TapChanger | None,
) -> Coupling:
    """`grounding` is OpenDSS's small guard against floating windings, which no tap scales."""
    element = feed.element
    near_phases, phases = element.phases_at(feed.near), element.phases_at(feed.far)
    near, into_near, into_far, far = _blocks(admittance, len(near_phases))
    near_grounding, _, _, far_grounding = _blocks(grounding, len(near_phases))
    if not abs(into_far).any():
        raise element.refusal("passes no power. Check its numbers.")
    if is_floating(feed, admittance) and not _is_singular(near):
        raise element.refusal(
            "feeds an ungrounded winding from a grounded one, which is not modelled. Ground it."
        )
    impedance = np.linalg.pinv(far, rcond=_SINGULAR).astype(np.complex128)
    gain = -impedance @ into_far
    near_siemens = near + into_near @ gain + near_grounding
    return Coupling(
        *(element.name, *ends, near_phases, phases, gain, impedance, near_siemens, far_grounding),
        (changer,) * len(phases) if changer else (),
    )


def is_floating(feed: Feed, admittance: ComplexArray) -> bool:
    """Whether its far side has no path to the ground, as in a delta."""
    return _is_singular(_blocks(admittance, len(feed.nodes(feed.near)))[3])


def _blocks(
    matrix: ComplexArray, near: int
) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    return matrix[:near, :near], matrix[:near, near:], matrix[near:, :near], matrix[near:, near:]


def _is_singular(matrix: ComplexArray) -> bool:
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return not sizes[-1] > _SINGULAR * sizes[0]
