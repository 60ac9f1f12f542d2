"""Text from files, made safe to show: it must not steer a terminal, or turn into a formula."""

import re

# Control characters, line separators, overrides of the writing direction, and bytes that were never decoded.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def printable(text: object) -> str:
    """The text on one line, with each control character spelled out as in Python."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def printable_lines(text: object) -> str:
    """As `printable`, but line breaks stay."""
    return "\n".join(printable(line) for line in str(text).split("\n"))


def table_cell(text: str) -> str:
    """Printable text, with an apostrophe before it if a spreadsheet would take it for a formula."""
    shown = printable(text)
    if shown.lstrip().startswith(_FORMULA_STARTS):
        return f"'{shown}"
    return shown
