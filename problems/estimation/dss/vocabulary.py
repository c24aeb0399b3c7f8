"""What a script may say to OpenDSS, what is skipped, and what is refused.

OpenDSS is only ever given commands that are put together anew, from full names that are listed
here. So an abbreviation that the two read differently cannot reach anything else.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from hbmo_problems.errors import suggest
from hbmo_problems.estimation.dss.words import LineError, Word
from hbmo_problems.estimation.engine import with_engine


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


PASSED_COMMANDS = _names("calcvoltagebases setkvbase makebuslist reprocessbuses buildy open close")
COORDINATE_COMMANDS = _names("buscoords latlongcoords")
SKIPPED_COMMANDS = COORDINATE_COMMANDS | _names(
    """show plot export save dump visualize summary totals help about ? get quit panel fileedit
    formedit interpolate rotate setbusxy addbusmarker clearbusmarkers giscoords uuids sample reset
    init cleanup closedi voltages currents powers seqvoltages seqcurrents seqpowers losses
    phaselosses cktlosses puvoltages totalpowers zsc zsc10 zsc012 zscrefresh ysc nodelist nodediff
    vdiff relcalc di_plot comparecases yearlycurves top exportoverloads exportvviolations cd wait"""
)

PASSED_OPTIONS = _names(
    """voltagebases defaultbasefrequency basefrequency frequency loadmult genmult controlmode
    maxcontroliter maxiterations tolerance earthmodel longlinecorrection allocationfactors cfactors
    loadmodel cktmodel year"""
)
REFUSED_OPTIONS = _names("type element class object circuit")

SWITCHING_CLASSES = _names("swtcontrol fuse recloser relay")
PASSED_CLASSES = SWITCHING_CLASSES | _names(
    """vsource line transformer regcontrol capacitor reactor load generator pvsystem linecode
    xfmrcode wiredata cndata tsdata linespacing linegeometry xycurve tcc_curve capcontrol"""
)
SKIPPED_CLASSES = _names(
    "energymeter monitor sensor loadshape tshape priceshape growthshape spectrum"
)

SHAPE_PROPERTIES = _names("daily yearly duty")
_SKIPPED_PROPERTIES = SHAPE_PROPERTIES | _names(
    "tdaily tyearly tduty growth cvrcurve spectrum debugtrace eventlog wdgcurrents controlsignal"
)
_CODE_PROPERTIES = _names("usermodel userdata shaftmodel shaftdata dynamiceq dynout")
# OpenDSS allocates and loops by these, and checks none.
_MOST = {
    **dict.fromkeys(("phases", "nphases", "nconds", "cond", "windings", "wdg", "neutral"), 24),
    **dict.fromkeys(("winding", "tapwinding", "terminal", "monitoredterm", "switchedterm"), 24),
    **dict.fromkeys(("numsteps", "seasons", "shots"), 100),
    **dict.fromkeys(("npts", "maxiterations", "maxcontroliter"), 10_000),
}


@dataclass(frozen=True)
class Vocabulary:
    """In lower case and in OpenDSS's own order, which settles abbreviations and positions."""

    commands: Sequence[str]
    options: Sequence[str]
    classes: Sequence[str]
    properties: dict[str, list[str]]


@cache
def vocabulary() -> Vocabulary:
    return with_engine(_ask)


def _ask(dss: Any) -> Vocabulary:
    dss.Commands("clear\nnew circuit.probe")
    properties = {}
    for kind in PASSED_CLASSES:
        # A control complains that it has nothing to control, but is made all the same.
        with suppress(dss.DSSException):
            dss.Command(f"new {kind}.probe")
        dss.Basic.SetActiveClass(kind)
        dss.ActiveClass.First()
        properties[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
    executive = dss.Executive
    return Vocabulary(
        [executive.Command(at + 1).lower() for at in range(executive.NumCommands())],
        [executive.Option(at + 1).lower() for at in range(executive.NumOptions())],
        [name.lower() for name in dss.Basic.Classes()],
        properties,
    )


def full_name(short: str, names: Sequence[str], what: str) -> str:
    folded = short.lower()
    if folded in names:
        return folded
    if found := next((name for name in names if folded and name.startswith(folded)), None):
        return found
    raise LineError(f"OpenDSS has no {what} {short[:40]!r}. {suggest(short[:40], names)}")


def named(words: Sequence[Word], names: Sequence[str], what: str) -> list[Word]:
    """With full names. A word that has none takes the name after the last one."""
    found, position = [], -1
    for at, word in enumerate(words):
        if not word.value:
            if any(later.value for later in words[at:]):
                raise LineError(
                    f"{word.name or 'a value'} is empty, and OpenDSS would ignore the rest of the "
                    "line. Fill it in, or remove it."
                )
            break
        position = names.index(full_name(word.name, names, what)) if word.name else position + 1
        if position == len(names):
            raise LineError(f"{word.value[:40]!r} belongs to no {what}. Write it as name=value.")
        found.append(Word(names[position], word.value, word.opener))
    return found


def harmless(words: Iterable[Word]) -> str:
    """The text of those that bear on a power flow. Any that reach outside OpenDSS are refused."""
    kept = [word for word in words if word.name not in _SKIPPED_PROPERTIES]
    for word in kept:
        name, value = word.name, word.value
        if name in _CODE_PROPERTIES:
            raise LineError(f"{name} would load code, which a model may not do here. Remove it.")
        if name.endswith("file") or "=" in value:
            raise LineError(
                f"{name}={word.quoted[:60]} would read another file, which only Redirect and "
                "Compile may do here. Write the values out."
            )
        if name in _MOST and not _is_count(value, name != "neutral", _MOST[name]):
            raise LineError(f"{name} is {value[:40]}. Give a whole number, 1 to {_MOST[name]:,}.")
    return " ".join(f"{word.name}={word.quoted}" if word.name else word.quoted for word in kept)


def _is_count(text: str, least: int, most: int) -> bool:
    try:
        return float(text).is_integer() and least <= float(text) <= most
    except ValueError:
        return False
