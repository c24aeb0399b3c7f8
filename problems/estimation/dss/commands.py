"""OpenDSS's commands, options and properties: which are run, which are reports, which are refused.

A command or an option that is in none of these lists is refused.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from hbmo_problems.estimation.dss.syntax import LineError, Word, is_yes, quoted


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


OBJECT_COMMANDS = _names("new edit batchedit select enable disable")
MORE_COMMANDS = _names("more m ~")
QUERY_COMMANDS = _names("? get")
PLAIN_COMMANDS = QUERY_COMMANDS | _names(
    """clear clearall var open close calcvoltagebases setkvbase setloadandgenkv allocateloads
    makebuslist reprocessbuses buildy init reset next"""
)
COORDINATE_COMMANDS = _names("buscoords latlongcoords")
REPORT_COMMANDS = COORDINATE_COMMANDS | _names(
    """show plot export save dump visualize summary totals help about quit panel fileedit formedit
    interpolate rotate setbusxy addbusmarker clearbusmarkers giscoords uuids closedi voltages
    currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses puvoltages
    totalpowers zsc zsc10 zsc012 zscrefresh ysc nodelist nodediff vdiff relcalc di_plot comparecases
    yearlycurves top exportoverloads exportvviolations wait classes userclasses varvalues varnames
    allpceatbus allpdeatbus calcincmatrix calcincmatrix_o calclaplacian comhelp sample cleanup"""
)

_RUN_OPTIONS = _names(
    """type element class object circuit terminal bus hour sec time year stepsize h mode random
    number frequency basefrequency defaultbasefrequency harmonics tolerance maxiterations
    miniterations algorithm loadmodel cktmodel earthmodel longlinecorrection neglectloady loadmult
    genmult %growth %mean %stddev ldcurve defaultdaily defaultyearly loadshapeclass pricesignal
    pricecurve controlmode maxcontroliter voltagebases allocationfactors cfactors numallociterations
    allowduplicates zonelock normvminpu normvmaxpu emergvminpu emergvmaxpu"""
)
# The last of these serve only commands and modes that are refused.
_REPORT_OPTIONS = _names(
    """editor log recorder querylog tracecontrol eventlogdefault demandinterval diverbose casename
    overloadreport voltexceptionreport showexport showreports concatenatereports sampleenergymeters
    trapezoidal %normal seasonrating seasonsignal linetypes nodewidth daisysize registryupdate
    dssvisualizationtool processtime totaltime steptime genkw genpf capkvar addtype autobuslist
    ueweight lossweight ueregs lossregs keeplist keepload reduceoption zmag numcpus numcores
    numactors activeactor cpu actorprogress parallel numanodes"""
)
# By their shortest abbreviations. The other modes write files, draw lots or are no power flow.
_STILL_MODES = ("s", "di", "f")
_TIME_MODES = ("da", "y", "du", "t", "p")

SHAPE_CLASSES = _names("loadshape tshape priceshape growthshape spectrum")
SHAPE_PROPERTIES = _names("daily yearly duty tdaily tyearly tduty")
_CODE_PROPERTIES = _names(
    "usermodel userdata shaftmodel shaftdata dynadll dynadata dynamiceq dynout"
)
# By first letter, the actions that write a file.
_SAVING_ACTIONS = {**dict.fromkeys(SHAPE_CLASSES, "ds"), "energymeter": "sz", "monitor": "sp"}
# OpenDSS allocates and loops by these, and checks none.
_MOST = {
    **dict.fromkeys(("phases", "nphases", "nconds", "cond", "windings", "wdg", "neutral"), 24),
    **dict.fromkeys(("winding", "tapwinding", "terminal", "monitoredterm", "switchedterm"), 24),
    **dict.fromkeys(("numsteps", "seasons", "shots", "numallociterations"), 100),
    **dict.fromkeys(("maxiterations", "miniterations", "maxcontroliter"), 10_000),
    **dict.fromkeys(("npts", "numharm", "number", "nvariables"), 10_000),
}
_MOST_SHAPE_POINTS = 10**7

SNAPSHOT_CURE = "set problem.snapshot=true, which leaves out every Mode"


@dataclass(frozen=True)
class Vocabulary:
    """OpenDSS's names in lower case. Their order settles abbreviations and positions."""

    commands: Sequence[str]
    options: Sequence[str]
    properties: dict[str, list[str]]
    """By class."""


@cache
def vocabulary(dss: Any) -> Vocabulary:
    """The first call replaces the context's circuit."""
    dss.Commands("clear\nnew circuit.probe")
    properties = {}
    for kind in dss.Basic.Classes():
        # A control complains that it has nothing to control, but is made all the same.
        with suppress(dss.DSSException):
            dss.Command(f"new {kind}.probe")
        dss.Basic.SetActiveClass(kind)
        dss.ActiveClass.First()
        properties[kind.lower()] = [name.lower() for name in dss.Element.AllPropertyNames()]
    executive = dss.Executive
    return Vocabulary(
        [executive.Command(at + 1).lower() for at in range(executive.NumCommands())],
        [executive.Option(at + 1).lower() for at in range(executive.NumOptions())],
        properties,
    )


def is_report_option(word: Word) -> bool:
    """Raises `LineError` for an option that is neither run nor a report."""
    if word.name in _RUN_OPTIONS:
        return False
    if word.name in _REPORT_OPTIONS or "mark" in word.name:
        return True
    raise LineError(f"Set {word.name} is not allowed in a model. Remove it.")


def follows_time(mode: str) -> bool:
    """Whether a solution mode steps along the shapes. Raises `LineError` for a refused one."""
    if not mode.lower().startswith(_STILL_MODES + _TIME_MODES):
        raise LineError(
            f"Mode={mode[:40]} is not allowed in a model. Remove it, or {SNAPSHOT_CURE}."
        )
    return mode.lower().startswith(_TIME_MODES)


def is_report_property(kind: str, word: Word) -> bool:
    """Raises `LineError` for a property that loads code."""
    if word.name in _CODE_PROPERTIES:
        raise LineError(f"{word.name} would load code, which a model may not do here. Remove it.")
    if word.name == "action":
        return word.value[0].lower() in _SAVING_ACTIONS.get(kind, "")
    return word.name == "debugtrace" and is_yes(word.value)


def check_count(dss: Any, kind: str, word: Word) -> None:
    """Raises `LineError` for a count that would exhaust the memory or never end."""
    if word.name not in _MOST:
        return
    is_shape = kind in SHAPE_CLASSES
    least = 0 if is_shape or word.name == "neutral" else 1
    most = _MOST_SHAPE_POINTS if is_shape else _MOST[word.name]
    # This parser does OpenDSS's arithmetic, but knows no variables.
    if "@" not in word.value:
        with suppress(dss.DSSException):
            dss.Parser.CmdString(quoted(f" {word.value}"))
            dss.Parser.NextParam()
            if (count := dss.Parser.DblValue()).is_integer() and least <= count <= most:
                return
    raise LineError(f"{word.name} is {word.value[:40]}. Give a whole number, 1 to {most:,}.")
