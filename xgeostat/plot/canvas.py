"""What all pictures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError
from xgeostat.text import printable_lines

_TEX_SIGNS = frozenset("\\{}%&#_^~<>|")


def panels(ax: Any, count: int, size: tuple[float, float], columns: int | None = None) -> list[Any]:
    """The user's axes, or those of a new figure with panels of this size."""
    if ax is None:
        columns = columns or count
        rows = -(-count // columns)
        ax = plt.subplots(rows, columns, figsize=(size[0] * columns, size[1] * rows), layout="constrained")[1]
        for spare in np.ravel(ax)[count:]:
            spare.remove()
        return list(np.ravel(ax)[:count])
    if np.size(ax) != count:
        raise GeostatError(f"This picture has {count} panels, but ax has {np.size(ax)}. Pass {count} axes, or none.")
    return list(np.ravel(ax))


def caption(array: xr.DataArray, name: str | None = None) -> str:
    text, unit = name or array.attrs.get("long_name", array.name), array.attrs.get("units")
    return f"{text} [{unit}]" if unit else str(text)


def as_written(*texts: Any) -> None:
    """Make these matplotlib texts show their words as they are. Words from a file are neither math nor TeX."""
    for text in texts:
        words = printable_lines(text.get_text())
        text.set_text(words)
        # Only where needed, because the setting outlasts the words, and the user may put a formula there later.
        if "$" in words:
            text.set(parse_math=False, usetex=False)
        elif _TEX_SIGNS.intersection(words):
            text.set(usetex=False)


def label(ax: Any, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set those that are given, as plain text."""
    for setter, words in (ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title):
        if words is not None:
            as_written(setter(words))


def add_colorbar(ax: Any, artist: Any, words: object) -> None:
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes([1.03, 0, 0.04, 1]))
    if words is not None:
        label(bar.ax, y=str(words))
