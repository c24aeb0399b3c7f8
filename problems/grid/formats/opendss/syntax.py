"""The language of scripts: a line's words, split exactly as OpenDSS splits them, and which
commands, options and properties are run, are reports, or are refused.

A command or an option that is in none of these lists is refused.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hbmo_problems.errors import suggest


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

_CLOSERS = {"'": "'", "[": "]", "(": ")", "{": "}", '"': '"'}
_QUOTED = r""" "[^"]*+"?+ | '[^']*+'?+ | \([^)]*+\)?+ | \[[^\]]*+\]?+ | \{[^}]*+\}?+ """
_BARE = r"(?: (?!//) [^\ \t,=!] )*+"
# A comma belongs to a named value in quotes only if it follows at once.
_WORD = re.compile(
    rf"""(?: (?P<name> (?>{_QUOTED} | {_BARE}) ) [\ \t]*+ = [\ \t]*+ )?+
    (?P<value> (?P<quoted> {_QUOTED}) | {_BARE} )
    (?(name) (?(quoted) | [\ \t]*+ ) | [\ \t]*+ ) [,=]? [\ \t]*""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"[\w.%+-]+")


class LineError(Exception):
    """What is wrong with a line, and the cure. Whoever knows its place adds that."""


@dataclass(frozen=True)
class Word:
    """A value without its quotes, its name if it has one, and where they stand in their line."""

    name: str
    value: str
    is_quoted: bool
    start: int
    value_start: int
    end: int

    @property
    def is_positional(self) -> bool:
        return self.start == self.value_start


def words_of(line: str) -> list[Word]:
    words, at = [], len(line) - len(line.lstrip(" \t"))
    while at < len(line) and not line.startswith(("!", "//"), at):
        found = _WORD.match(line, at)
        assert found is not None, "the pattern also matches nothing"
        name, value = _unquoted(found["name"] or ""), _unquoted(found["value"])
        words.append(
            Word(name, value, bool(found["quoted"]), at, found.start("value"), found.end())
        )
        at = found.end()
    return words


def _unquoted(text: str) -> str:
    return text[1:].removesuffix(_CLOSERS[text[0]]) if text[:1] in _CLOSERS else text


def full_name(short: str, names: Sequence[str], what: str) -> str:
    """An abbreviation means the first of `names` that starts with it."""
    folded = short.lower()
    if folded in names:
        return folded
    if found := next((name for name in names if folded and name.startswith(folded)), None):
        return found
    raise LineError(f"OpenDSS has no {what} {short[:40]!r}. {suggest(short[:40], names)}")


def named(words: Sequence[Word], names: Sequence[str], what: str, first: int = 0) -> list[Word]:
    """The words with their full names. One that has none takes the name after the last one's."""
    found, position = [], first - 1
    for at, word in enumerate(words):
        if not word.value:
            if any(later.value for later in words[at:]):
                raise LineError(
                    f"{word.name or 'a value'} is empty, and OpenDSS would ignore the rest of the "
                    "line. Fill it in, or remove it."
                )
            break
        if word.is_positional:
            position += 1
        else:
            position = names.index(full_name(word.name, names, what))
        if position == len(names):
            raise LineError(f"{word.value[:40]!r} belongs to no {what}. Write it as name=value.")
        found.append(replace(word, name=names[position]))
    return found


def rewritten(line: str, words: Sequence[Word], values: Mapping[Word, str | None]) -> str:
    """The line with new values for some of its words, and without those whose value is None."""
    pieces, at, follows_cut = [], 0, False
    for word in words:
        pieces.append(line[at : word.start])
        at, value = word.end, values.get(word, "")
        if value is not None:
            is_shifted = follows_cut and word.is_positional
            pieces.append(f"{word.name}=" if is_shifted else line[word.start : word.value_start])
            pieces.append(f"{value} " if value else line[word.value_start : word.end])
        follows_cut = value is None
    return "".join(pieces) + line[at:]


def quoted(text: str) -> str:
    """The text as one word, whatever it holds."""
    if _PLAIN.fullmatch(text):
        return text
    for opener, closer in _CLOSERS.items():
        if closer not in text:
            return f"{opener}{text}{closer}"
    raise LineError(f"{text[:60]} holds every kind of quotation mark and bracket. Remove one.")


def is_yes(value: str) -> bool:
    return value[:1].lower() in ("y", "t")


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


def check_size(dss: Any, kind: str, word: Word) -> None:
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
    cure = f"Give a whole number, 1 to {most:,}" + f", or {SNAPSHOT_CURE}" * (word.name == "number")
    raise LineError(f"{word.name} is {word.value[:40]}. {cure}.")
