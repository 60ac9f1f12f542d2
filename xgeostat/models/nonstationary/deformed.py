"""A model that measures distance in other coordinates than the position."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_positive
from xgeostat.geometry.frame import PLANE, Frame
from xgeostat.models.base import Arguments, Model, Piece, register
from xgeostat.models.nonstationary.surfaces import Flow
from xgeostat.models.nonstationary.wrapper import Wrapper
from xgeostat.models.placement import Columns, Placement, Source
from xgeostat.models.storage import Entry


@register("deformed")
class Deformed(Wrapper):
    """A model that measures distance in other coordinates, or along further axes.

    The variables are found as covariates are, but do not become drift.

    Parameters
    ----------
    model
        A model that is the same everywhere, and valid in as many dimensions as there are coordinates and axes.
    coordinates
        The names of one to three variables that replace the position. The model's lengths are in their unit.
    axes
        Variables that add an axis each, with the length that one unit of each counts for.

    Examples
    --------
    >>> xg.Deformed(xg.Exponential(1, 50), axes={"elevation": 0.05})
    Deformed(Exponential(psill=1, scale=50), axes={'elevation': 0.05})
    """

    coordinates: tuple[str, ...] | Flow | None
    _weights: tuple[tuple[str, float], ...]
    _units: tuple[tuple[str, str], ...] = ()  # of the variables, where the model knows them
    _options: ClassVar = {"coordinates": None}

    def __init__(
        self, model: Model, *, coordinates: Sequence[str] | Flow | None = None, axes: Mapping[str, float] | None = None
    ) -> None:
        self._hold(model)
        if not self._inner._stationary:
            raise GeostatError("Deformed needs a model that is the same everywhere. Put a Varying around it instead.")
        vars(self)["coordinates"] = _read_coordinates(coordinates)
        vars(self)["_weights"] = _read_axes(axes)
        if coordinates is None and not self._weights:
            raise GeostatError('Deformed needs coordinates=["u", "v"], or axes such as {"elevation": 0.05}, or both.')
        if model.length_unit:
            vars(self)["_units"] = tuple((name, model.length_unit) for name in self._names)

    @property
    def axes(self) -> dict[str, float]:
        """The length that one unit of each further variable counts for."""
        return dict(self._weights)

    @property
    def _names(self) -> tuple[str, ...]:
        """The variables that replace the position."""
        return self.coordinates if isinstance(self.coordinates, tuple) else ()

    def _with_units(self, units: Mapping[str, str | None]) -> Self:
        """The model that expects its variables in these units."""
        known = {name: str(units[name]) for name in (*self._names, *self.axes) if units.get(name)}
        return self._replace(_units=tuple(known.items()))

    def _arguments(self) -> Arguments:
        arguments = super()._arguments()
        if self._weights:
            arguments["axes"] = self.axes
        return arguments

    def _key(self) -> Hashable:
        return type(self).__name__, self._inner._identity(), self.coordinates, frozenset(self._weights), self._units

    def _term_entry(self) -> Entry:
        entry = super()._term_entry()
        # As pairs, since a variable may have any name, even one that means something in a model's JSON.
        entry["axes"] = self._weights
        entry["units"] = self._units
        return entry

    @classmethod
    def _from_term_entry(cls, arguments: Entry) -> Self:
        options = arguments | {"axes": dict(arguments["axes"])}
        units = dict(options.pop("units"))
        return super()._from_term_entry(options)._with_units(units)

    def _stretched(self, factor: float) -> Self:
        if self._names:  # the lengths are in the unit of those variables, whatever that of the position
            return self
        weights = tuple((name, weight * factor) for name, weight in self._weights)
        return super()._stretched(factor)._replace(_weights=weights)

    def _own_sources(self) -> list[Source]:
        units = dict(self._units)
        positions = [Source(name, "position", units.get(name)) for name in self._names]
        return positions + [Source(name, "number", units.get(name)) for name in self.axes]

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        own = len(self._names) or dimensions
        total = own + len(self._weights)
        for factor in self._factors:
            if self._weights and factor._most_dimensions < total:
                raise GeostatError(
                    f"{type(factor).__name__} is a valid model in up to {factor._most_dimensions} dimensions, but with "
                    f"its further axes this one has {total} (longitude and latitude count as 3). Use Exponential."
                )
        self._inner._require_valid(own, points=points, with_time=with_time)

    def _own_pieces(self, frame: Frame | None, first_trait: int) -> tuple[list[Piece], int]:
        placement = Placement()
        if self.coordinates is not None:
            placement = Placement(position=first_trait)
            first_trait += 3
        if self._names:
            placement = placement._replace(frame=PLANE._replace(axes=len(self._names)))
        elif frame is not None and frame.layered and self._weights:
            self._require_valid_with_heights()
        end = first_trait + len(self._weights)
        placement = placement._replace(further_axes=tuple(range(first_trait, end)))
        return [Piece(term, placement) for term in self._inner._terms], end

    def _require_valid_with_heights(self) -> None:
        """An anisotropy makes the height on the sphere a fourth dimension."""
        if any(factor.anisotropy for factor in self._factors):
            self._require_valid(4)

    def _own_traits(self, frame: Frame, points: Floats, columns: Columns) -> list[Floats]:
        values = [columns[source][:, 0] for source in self._own_sources()]
        position = values[: len(self._names)]
        if isinstance(self.coordinates, Flow):
            position = list(self.coordinates.at(points).T)
        elif self._names:
            position += [np.zeros(len(points)) for _ in range(3 - len(self._names))]
        further = zip(values[len(self._names) :], self.axes.values(), strict=True)
        return position + [column * weight for column, weight in further]


def _read_coordinates(coordinates: Sequence[str] | Flow | None) -> tuple[str, ...] | Flow | None:
    if coordinates is None or isinstance(coordinates, Flow):
        return coordinates
    names = [coordinates] if isinstance(coordinates, str) else coordinates
    are_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not are_names or not 1 <= len(names) <= 3 or len(set(names)) < len(names):
        raise GeostatError(
            f'coordinates is {coordinates!r}. Give the names of one to three different variables, such as ["u", "v"]. '
            "Give any more as axes."
        )
    return tuple(names)


def _read_axes(axes: Mapping[str, float] | None) -> tuple[tuple[str, float], ...]:
    if axes is None:
        return ()
    if not isinstance(axes, Mapping) or not all(isinstance(name, str) for name in axes):
        raise GeostatError(
            f'axes is {axes!r}. Give each variable with its weight, as in {{"elevation": 0.05}}, or have the weights '
            'fitted with fit_model(deformation=["elevation"]).'
        )
    return tuple((name, require_positive(f"axes[{name!r}]", weight, zero=True)) for name, weight in axes.items())
