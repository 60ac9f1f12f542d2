"""What all pictures share."""

import math
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.text import Text

from xgeostat.errors import GeostatError
from xgeostat.text import printable_lines

#: What a user may pass as `ax`: None, one Axes, or a list or array of them.
GivenAxes: TypeAlias = Any
Picture: TypeAlias = Figure | SubFigure

_TEX_SIGNS = frozenset("\\{}%&#_^~<>|")


def panels(ax: GivenAxes, count: int, size: tuple[float, float], columns: int | None = None) -> list[Axes]:
    """The user's axes, or those of a new figure with panels of this size."""
    if ax is None:
        columns = columns or count
        rows = math.ceil(count / columns)
        width, height = size
        _, ax = plt.subplots(rows, columns, figsize=(width * columns, height * rows), layout="constrained")
        for spare in np.ravel(ax)[count:]:
            spare.remove()
        return list(np.ravel(ax)[:count])
    if np.size(ax) != count:
        raise GeostatError(f"This picture has {count} panels, but ax has {np.size(ax)}. Pass {count} axes, or none.")
    return list(np.ravel(ax))


def caption(array: xr.DataArray, name: str | None = None) -> str:
    """The label of an axis, with the unit in brackets."""
    text = name or array.attrs.get("long_name", array.name)
    unit = array.attrs.get("units")
    return f"{text} [{unit}]" if unit else str(text)


def as_written(*texts: Text) -> None:
    """Make these matplotlib texts show their words as they are. Words from a file are neither math nor TeX."""
    for text in texts:
        words = printable_lines(text.get_text())
        text.set_text(words)
        # Only where needed, because the setting outlasts the words, and the user may put a formula there later.
        if "$" in words:
            text.set(parse_math=False, usetex=False)
        elif _TEX_SIGNS.intersection(words):
            text.set(usetex=False)


def label(ax: Axes, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Label the axes and set the title, as plain text."""
    for setter, words in (ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title):
        if words is not None:
            as_written(setter(words))


def add_colorbar(ax: Axes, artist: ScalarMappable, words: object) -> None:
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    if words is not None:
        label(bar.ax, y=str(words))
