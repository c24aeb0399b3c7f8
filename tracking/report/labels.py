"""Labels that say how things of the same name differ."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hbmo_tracking.report.records import legible

_MOST_KEYS = 3


def dotted(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A config's values by dotted key. Lists of plain values stay whole."""
    if isinstance(node, list) and any(isinstance(child, Mapping) for child in node):
        node = dict(enumerate(node))
    if isinstance(node, Mapping) and node:
        for name, child in node.items():
            yield from dotted(child, f"{key}.{name}" if key else str(name))
    else:
        yield key, node


def distinct_labels(names: Sequence[str], settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each name, followed by the settings that tell it from its namesakes."""
    namesakes = defaultdict[str, list[int]](list)
    for place, name in enumerate(names):
        namesakes[legible(name)].append(place)
    labels = [""] * len(names)
    for name, places in namesakes.items():
        keys = _telling_keys([settings[place] for place in places])
        for place in places:
            own = settings[place]
            told = ", ".join(setting_text(key, own[key]) for key in keys if key in own)
            labels[place] = legible(f"{name} ({told})" if told else name)
    uses, seen = Counter(labels), Counter[str]()
    for place, label in enumerate(labels):
        if uses[label] > 1:
            seen[label] += 1
            labels[place] = f"{label} #{seen[label]}"
    return labels


def setting_text(key: str, value: Any) -> str:
    key = key.removeprefix("algorithm.")
    if key.endswith("_target_"):
        return f"{key.removesuffix('_target_').rstrip('.') or 'kind'}={str(value).split('.')[-1]}"
    return f"{key}={value_text(value)}"


def value_text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _telling_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """All the keys that vary if they are few, and else the first ones that tell all apart."""
    columns = {
        key: [repr(own.get(key, ...)) for own in settings]
        for key in dict.fromkeys(key for own in settings for key in own)
    }
    varied = [key for key, column in columns.items() if len(set(column)) > 1]
    if len(varied) <= _MOST_KEYS:
        return varied
    keys, told_apart = list[str](), 1
    for key in varied:
        count = len(set(zip(*(columns[k] for k in [*keys, key]), strict=True)))
        if count > told_apart:
            keys, told_apart = [*keys, key], count
    return keys
