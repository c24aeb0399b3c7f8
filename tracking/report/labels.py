"""Short labels that tell namesakes apart by the settings in which they differ."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hbmo_tracking.folder import FolderError
from hbmo_tracking.records import value_text
from hbmo_tracking.report.records import ComparedProblem, ReportInput, RunGroup, legible

Settings = Mapping[str, Any]
"""By dotted key."""

_MOST_KEYS = 3
_CODE_HASH = re.compile(r"@[0-9a-f]{12}\b")
_KIND = "._target_"
_ISLANDS = "islands.count"


def distinct_labels(names: Sequence[str], settings: Sequence[Settings]) -> list[str]:
    """Each name, followed by the settings that tell it from its namesakes."""
    labels = [""] * len(names)
    for name, places in _places(map(legible, names)).items():
        for place, text in zip(places, _differences([settings[p] for p in places]), strict=True):
            labels[place] = legible(f"{name} ({text})" if text else name)
    for label, places in _places(labels).items():
        for number, place in enumerate(places if len(places) > 1 else (), start=1):
            labels[place] = f"{label} #{number}"
    return labels


def varied_keys(settings: Sequence[Settings]) -> list[str]:
    """The keys that differ, but for those that merely come with another operator, or islands."""
    keys = list(dict.fromkeys(key for own in settings for key in own))
    parents = {key.rpartition(".")[0] for key in keys}
    varied = []
    for key in keys:
        values = defaultdict[str, set[str]](set)
        # A null that stands where others have a whole part says no more than that part's absence.
        if key not in parents or any(own.get(key) for own in settings):
            for own in settings:
                values[repr(_context(key, own))].add(repr(own.get(key, ...)))
        if any(len(found) > 1 for found in values.values()):
            varied.append(key)
    return varied


def typed_key(key: str) -> str:
    """The key as a command line sweeps it: an operator's kind goes by the operator's own key."""
    return key if key == f"algorithm{_KIND}" else key.removesuffix(_KIND)


def short_key(key: str, among: Collection[str]) -> str:
    """The shortest ending that none of the other keys has."""
    if key == _ISLANDS:
        return "islands"
    words = typed_key(key).split(".")
    others = {f".{typed_key(other)}" for other in among} - {f".{typed_key(key)}"}
    endings = (".".join(words[start:]) for start in reversed(range(len(words))))
    # A number in a list says nothing without the list's name.
    fitting = (e for e in endings if not e.partition(".")[0].isdecimal())
    ending = next((e for e in fitting if not any(o.endswith(f".{e}") for o in others)), None)
    return (ending or typed_key(key)).removeprefix("algorithm.").replace("_target_", "kind")


def plain_value(key: str, settings: Settings) -> Any:
    """A class by its name alone, and None for a key that is not set."""
    value = settings.get(key)
    return str(value).split(".")[-1] if value and key.endswith("_target_") else value


def relabelled(results: ReportInput, labels: Mapping[str, str]) -> ReportInput:
    """With the user's labels in place of whole labels or of names. Raises `FolderError`."""

    def renamed(items: Sequence[Any], kind: str) -> list[Any]:
        new = [_relabelled(item, labels) for item in items]
        for label, places in _places(new).items():
            if len(places) > 1:
                both = " and ".join(items[place].label for place in places)
                raise FolderError(f"The {kind} {both} would share the label {label}. Change one.")
        return [replace(item, label=label) for item, label in zip(items, new, strict=True)]

    problems = [
        replace(problem, groups=renamed(problem.groups, "algorithms"))
        for problem in renamed(results.problems, "problems")
    ]
    return replace(results, problems=problems, labels=labels)


def _relabelled(item: RunGroup | ComparedProblem, labels: Mapping[str, str]) -> str:
    if item.label in labels:
        return legible(labels[item.label])
    if item.name in labels and item.label.startswith(item.name):
        return legible(labels[item.name] + item.label.removeprefix(item.name))
    return item.label


def _places(texts: Iterable[str]) -> dict[str, list[int]]:
    places = defaultdict[str, list[int]](list)
    for place, text in enumerate(texts):
        places[text].append(place)
    return places


def _context(key: str, settings: Settings) -> list[Any]:
    """The values that decide whether the key exists."""
    words = key.split(".")
    deciding = [".".join([*words[:end], "_target_"]) for end in range(len(words))]
    if "args" in words[:-1]:
        deciding.append(".".join([*words[: words.index("args")], "target"]))
    if words[-1] == "reference_point":
        deciding.append(".".join([*words[:-1], "tradeoffs"]))
    has_trade = words[0] == "islands" and key != _ISLANDS and settings.get(_ISLANDS) != 1
    return [has_trade, *(settings.get(other) for other in deciding if other != key)]


def _differences(settings: Sequence[Settings]) -> list[str]:
    if len(settings) == 1:
        return [""]
    every_key = {key for own in settings for key in own}
    columns = [
        _setting_texts(key, short_key(key, every_key), settings) for key in _telling_keys(settings)
    ]
    texts = [", ".join(filter(None, (c[place] for c in columns))) for place in range(len(settings))]
    # A hash of the user's code is shown only where its name does not tell it apart.
    plain = [_CODE_HASH.sub("", text) for text in texts]
    uses = Counter(plain)
    return [short if uses[short] == 1 else text for text, short in zip(texts, plain, strict=True)]


def _setting_texts(key: str, name: str, settings: Sequence[Settings]) -> list[str]:
    values = [plain_value(key, own) for own in settings]
    if key.endswith(_KIND) and len(set(values) - {None}) == 1 and None in values:
        # An operator that some lack. What most have goes without saying.
        lead = len(values) - 2 * values.count(None)
        present, absent = (f"with {name}" if lead <= 0 else ""), (f"no {name}" if lead >= 0 else "")
        return [absent if value is None else present for value in values]
    if key.removeprefix("problem.") == "tradeoffs":
        return [f"front of {', '.join(value)}" if value else "" for value in values]
    count = len(set(map(repr, values)))
    digits = next((d for d in (4, 6) if len({value_text(v, d) for v in values}) == count), 17)
    prefix = "" if name == "target" else f"{name}="
    return [
        prefix + _value_text(value, digits) if key in own else ""
        for own, value in zip(settings, values, strict=True)
    ]


def _value_text(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_value_text(entry, digits) for entry in value)}]"
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return value_text(int(value) if is_whole else value, digits)


def _telling_keys(settings: Sequence[Settings]) -> list[str]:
    """All the keys that vary if they are few, and else the first ones that tell all apart."""
    varied = varied_keys(settings)
    if len(varied) <= _MOST_KEYS:
        return varied
    columns = {key: [repr(own.get(key, ...)) for own in settings] for key in varied}
    keys, told_apart = list[str](), 1
    for key in varied:
        count = len(set(zip(*(columns[k] for k in [*keys, key]), strict=True)))
        if count > told_apart:
            keys, told_apart = [*keys, key], count
    return keys
