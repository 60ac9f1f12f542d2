"""The lines of a table on their way to the parser: without comments, counted, and checked for irregular lengths."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Integers
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables.formats.headers import NUMBER
from xgeostat.errors import GeostatError, warn

#: As a separator, any run of white space.
SPACES = " "
_LINE_FEED = ord("\n")
_TO_SPACES = bytes.maketrans(b"\t\v\f\x1c\x1d\x1e\x1f", b" " * 7)


class ShortLine(NamedTuple):
    """A line with fewer cells than the header has names."""

    number: int
    width: int
    has_numbers: bool


@dataclass
class Lines:
    """What the lines below a header have shown so far."""

    header: list[str]
    separator: str
    first_line: int
    count: int = 0
    characters: int = 0
    #: The most cells in a line, the header included.
    width: int = 0
    #: Whether some cells start with spaces. It is looked for at the file's start, and wherever there are quotes.
    is_padded: bool = False
    last_filled_line: int = 0
    first_short: ShortLine | None = None
    short_lines: int = 0

    @property
    def are_ragged(self) -> bool:
        return self.first_short is not None or self.width > len(self.header)

    @property
    def _named_width(self) -> int:
        return max(at for at, name in enumerate(self.header) if name.strip()) + 1

    def checked(self, blocks: Iterable[str]) -> Iterator[bytes]:
        """The blocks in UTF-8, each once it has been counted."""
        self.width = len(self.header)
        other_bytes = bytes(set(range(256)) - {_LINE_FEED, ord(self.separator)})
        for block in blocks:
            content = self._encoded(block)
            if not self.count or b'"' in content:
                self.is_padded |= self._has_padding(content)
            marks = np.frombuffer(content.translate(None, other_bytes), np.uint8)
            widths = np.diff(np.flatnonzero(marks == _LINE_FEED), prepend=-1)
            self._note_short_lines(content, widths)
            self.width = max(self.width, int(widths.max()))
            self.count += len(widths)
            self.characters += len(content) - len(widths)
            self._require_size()
            yield content

    def report_short_lines(self) -> None:
        short = self.first_short
        if short is None:
            return
        problem = f"Line {short.number} has {short.width} values for {self._named_width} columns"
        if self.separator == SPACES and short.has_numbers and short.number < self.last_filled_line:
            raise GeostatError(f"{problem}, and spaces do not show which is missing. Write NA in the gaps.")
        others = self.short_lines - 1
        warn(f"{problem}, and {others} more are short too. The last columns are taken to be the empty ones.")

    def _encoded(self, block: str) -> bytes:
        """A block in UTF-8, with comments emptied, and with single spaces between cells if spaces separate them."""
        if "#" in block:
            block = re.sub(r"(?m)^[^\S\n]*#.*", self._unless_comment, block)
        if self.separator != SPACES:
            return block.encode()
        if not block.isascii():
            block = re.sub(r"[^\S\n ]", " ", block)
        characters = np.frombuffer(block.encode().translate(_TO_SPACES), np.uint8)
        is_space = characters == ord(" ")
        follows_cell = np.roll(~is_space & (characters != _LINE_FEED), 1)
        return bytes(characters[~is_space | follows_cell]).replace(b" \n", b"\n")

    def _unless_comment(self, line: re.Match[str]) -> str:
        """A line that starts with # is a row if it has all cells."""
        is_row = self.separator != SPACES and line[0].count(self.separator) >= len(self.header) - 1
        return line[0] if is_row else ""

    def _has_padding(self, content: bytes) -> bool:
        if b" " not in content:
            return False
        return content.startswith(b" ") or f"{self.separator} ".encode() in content or b"\n " in content

    def _require_size(self) -> None:
        sizes.require_columns(self.width, "The table")
        if self.width * self.count > sizes.most_cells(self.characters):
            raise GeostatError(
                f"The table spans {self.count:,} lines of up to {self.width:,} columns, far more cells than it fills. "
                "Remove the empty lines, and the separators that have no values between them."
            )

    def _note_short_lines(self, content: bytes, widths: Integers) -> None:
        first_line = self.first_line + self.count
        final_line_feeds = len(content) - len(content.rstrip(b"\n"))
        if final_line_feeds < len(content):
            self.last_filled_line = first_line + len(widths) - final_line_feeds
        short = np.flatnonzero((widths < self._named_width) & (widths > 1))
        if not short.size:
            return
        lines = content.split(b"\n")
        for at in short:
            line = lines[at].decode()
            if not line.strip(self.separator + " ") or '"' in line:
                continue
            self.short_lines += 1
            if self.first_short is None:
                has_numbers = any(map(NUMBER.fullmatch, line.split()[1:]))
                self.first_short = ShortLine(first_line + int(at), int(widths[at]), has_numbers)
