"""A file of text as blocks of whole lines, so that a large one is never in memory at once."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In characters. The first block is the sample.
_FIRST_BLOCK = 2**20
_BLOCK = 2**18
# A quote that is not closed within this many lines is a mark for inches or seconds.
_LONGEST_CELL = 1_000


def possible_encodings(path: Path) -> list[str]:
    """The encodings to try, in order. There are none for a file that is not text."""
    with path.open("rb") as file:
        start = file.read(200)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return [encoding]
    if b"\0" not in start.rstrip(b"\0"):
        return ["utf-8", "cp1252", "latin-1"]
    odd_nulls = start[1::2].count(0)
    even_nulls = start[::2].count(0)
    if abs(odd_nulls - even_nulls) <= len(start) / 4:
        return []
    return ["utf-16-le" if odd_nulls > even_nulls else "utf-16-be"]


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str

    @property
    def is_small(self) -> bool:
        return self.path.stat().st_size <= _FIRST_BLOCK

    def blocks(self, skipped: int = 0) -> Iterator[str]:
        """The text after the first `skipped` lines. Every line ends in a line feed."""
        size = _FIRST_BLOCK
        with self.path.open(encoding=self.encoding, newline=self._line_end()) as file:
            while block := file.read(size):
                ending = [file.readline()]
                is_quote_open = '"' in block and block.count('"') % 2 == 1
                while len(ending) < _LONGEST_CELL:
                    is_quote_open ^= ending[-1].count('"') % 2 == 1
                    if not is_quote_open:
                        break
                    ending.append(file.readline())
                block = _tidied(block + "".join(ending))
                if skipped:
                    *dropped, block = block.split("\n", skipped)
                    skipped -= len(dropped)
                if block:
                    yield block
                    size = _BLOCK

    def _line_end(self) -> str:
        """What `open` is to take as the end of a line. Watching for every kind is slow."""
        with self.path.open("rb") as file:
            return "\n" if b"\n" in file.read(_FIRST_BLOCK // 16) else ""

    def first_lines(self, count: int) -> list[str]:
        """Up to `count` lines from the start, as far as the first block has them."""
        return next(self.blocks(), "").split("\n", count)[:-1]


def _tidied(block: str) -> str:
    # pandas takes a null character for the end of its cell.
    block = block.replace("\ufeff", "").rstrip("\x1a\0").replace("\0", " ")
    if "\r" in block:
        single = block.replace("\r\n", "\n")
        block = re.sub(r"\r{1,3}\n|\r", "\n", block) if "\r" in single else single
    if block.endswith("\n"):
        return block
    return block + "\n"
