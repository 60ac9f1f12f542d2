"""How a plain term changes from place to place.

A model that is not stationary reads *sources*, which are variables of the data and the target. From those and the
position it works out a few numbers for each place, its *traits*. The kernel reads the traits at both ends of a lag.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from xgeostat._types import Floats
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import forms
from xgeostat.models.table import Row


class Source(NamedTuple):
    """A variable that is found as a covariate is, and does not become drift."""

    name: str
    #: A "position" changes within a block. An "azimuth" comes as the sine and cosine of twice the angle, which can
    #: be interpolated.
    role: Literal["number", "position", "azimuth"] = "number"
    units: str | None = None  # those that the model expects, if it knows them

    @property
    def width(self) -> int:
        """The number of its columns."""
        return 2 if self.role == "azimuth" else 1


#: The values (place, column) of each source.
Columns: TypeAlias = Mapping[Source, Floats]


def split_columns(sources: Iterable[Source], values: Floats) -> Columns:
    """Part the values (place, column) of these sources, which follow each other."""
    columns = {}
    start = 0
    for source in sources:
        columns[source] = values[:, start : start + source.width]
        start += source.width
    return columns


class Placement(NamedTuple):
    """Which traits a plain term reads, by their index."""

    deviations: tuple[int, ...] = ()  # each multiplies its standard deviation
    position: int | None = None  # the first of three that replace the position
    frame: Frame | None = None  # of that position, if it is not the data's
    further_axes: tuple[int, ...] = ()  # each adds an axis to the distance
    scale: int | None = None  # multiplies its scale
    dimensions: int = 0  # in which it does that
    ellipse: int | None = None  # the first of those of `forms.ELLIPSES`
    across: int | None = None  # the first of three with which a search sees that ellipse
    layered: bool = False  # the ellipse is for places and heights on the sphere

    @property
    def traits_read(self) -> int:
        """The index after the last trait that the kernel reads."""
        last = [-1, *self.deviations, *self.further_axes]
        if self.position is not None:
            last.append(self.position + 2)
        if self.scale is not None:
            last.append(self.scale)
        if self.ellipse is not None:
            last.append(self.ellipse + 6 + self.layered)
        return max(last) + 1

    def deviation_rows(self) -> list[Row]:
        return [Row(forms.DEVIATIONS, [trait]) for trait in self.deviations]

    def measuring_rows(self, axes: Floats, length: float) -> list[Row]:
        """The rows that find r for a factor with these axes, which divides distances by `length`."""
        if self.ellipse is not None:
            return [Row(forms.ELLIPSES, [self.ellipse, 1 / length, self.layered], axes)]
        rows = []
        if self.position is not None:
            rows.append(Row(forms.REPLACED, [self.position], axes))
        rows += [Row(forms.FURTHER_AXIS, [trait, 1 / length], axes) for trait in self.further_axes]
        if self.scale is not None:
            rows.append(Row(forms.SCALES, [self.scale, self.dimensions], axes))
        return rows


EVERYWHERE_ALIKE = Placement()
