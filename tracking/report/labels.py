"""Labels that say how things of the same name differ."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from hbmo_tracking.report.records import legible
from hbmo_tracking.settings import value_text

_MOST_KEYS = 3
_CODE_HASH = re.compile(r"@[0-9a-f]{12}\b")


def distinct_labels(names: Sequence[str], settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each name, followed by the settings that tell it from its namesakes."""
    namesakes = defaultdict[str, list[int]](list)
    for place, name in enumerate(names):
        namesakes[legible(name)].append(place)
    labels = [""] * len(names)
    for name, places in namesakes.items():
        alike = [settings[place] for place in places]
        keys = _telling_keys(alike)
        texts = [
            ", ".join(_setting_text(key, own[key]) for key in keys if key in own) for own in alike
        ]
        # A hash of the user's code is shown only where its name does not tell it apart.
        plain = [_CODE_HASH.sub("", text) for text in texts]
        uses = Counter(plain)
        for place, text, short in zip(places, texts, plain, strict=True):
            told = short if uses[short] == 1 else text
            labels[place] = legible(f"{name} ({told})" if told else name)
    uses, seen = Counter(labels), Counter[str]()
    for place, label in enumerate(labels):
        if uses[label] > 1:
            seen[label] += 1
            labels[place] = f"{label} #{seen[label]}"
    return labels


def _setting_text(key: str, value: Any) -> str:
    key = key.removeprefix("algorithm.")
    if key.endswith("_target_"):
        return f"{key.removesuffix('_target_').rstrip('.') or 'kind'}={str(value).split('.')[-1]}"
    return value_text(value) if key == "target" else f"{key}={value_text(value)}"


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
