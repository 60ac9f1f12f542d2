"""CF's `cell_methods`: what a value stands for, such as the day's maximum or the mean over an area."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

# One or more names with colons, and then words and remarks in brackets up to the next name.
_ENTRY = re.compile(r"((?:[^\s:()]+\s*:\s*)+)((?:\([^()]*\)\s*|[^\s:()]+(?![^\s()]|\s*:)\s*)+)")
_LINEAR = ("mean", "sum", "point")
# No real attribute comes near this length, and the time to match grows with its square.
_LONGEST = 4000


@dataclass(frozen=True)
class _Entry:
    names: tuple[str, ...]
    text: str  # the method with its qualifiers, such as "mean where land"

    @property
    def method(self) -> str:
        return self.text.split()[0]


def without(methods: str, names: Collection[str]) -> str:
    """The methods, but for those over these names."""
    entries = _parse(methods)
    if not any(name in names for entry in entries for name in entry.names):
        return methods.strip()
    return _spell([_dropping(entry, names) for entry in entries])


def followed_by(methods: str, name: str, method: str) -> str:
    """The methods of values to which one more was applied."""
    entries = _parse(methods)
    if not entries:
        return f"{name}: {method}"
    entries = [_dropping(entry, [name]) if entry.method == "point" else entry for entry in entries]
    # A mean of means is one mean, unless something like a maximum was taken in between.
    for entry in reversed(entries):
        if name in entry.names and entry.method == method:
            return _spell(entries)
        if name in entry.names or entry.method not in _LINEAR:
            break
    return _spell([*entries, _Entry((name,), method)])


def _parse(methods: str) -> list[_Entry]:
    return [
        _Entry(tuple(names.replace(":", " ").split()), text.strip())
        for names, text in _ENTRY.findall(methods[:_LONGEST])
    ]


def _dropping(entry: _Entry, names: Collection[str]) -> _Entry:
    return replace(entry, names=tuple(name for name in entry.names if name not in names))


def _spell(entries: list[_Entry]) -> str:
    return " ".join(f"{': '.join(entry.names)}: {entry.text}" for entry in entries if entry.names)
