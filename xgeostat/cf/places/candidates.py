"""Which variables could be a dataset's coordinates, and whether two such pairs put the values in the same place."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import rules
from xgeostat.cf.elementwise import read_now
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import embed

# In km. Coordinates on another datum differ by up to this much.
_DATUM_SHIFT = 0.5
# In km. Degrees in single precision, or to four decimals, differ by less.
_ROUNDED_DEGREES = 0.02
_DEGREES = Reference(2, angular=True)


class Candidates(NamedTuple):
    """The variables with the best claim to be x, and those with the best claim to be y."""

    xs: list[Hashable]
    ys: list[Hashable]

    @property
    def has_both(self) -> bool:
        return bool(self.xs and self.ys)

    @property
    def first(self) -> tuple[Hashable, Hashable]:
        return self.xs[0], self.ys[0]

    def only(self, of: str) -> tuple[Hashable, ...]:
        """The names of x and of any y, unless several have an equal claim."""
        if len(self.xs) > 1 or len(self.ys) > 1:
            example_y = (self.ys or self.xs)[0]
            raise GeostatError(
                f"Several variables of {of} could be its coordinates: {listing(dict.fromkeys(self.xs + self.ys))}. "
                f"Choose with .geostat.locate(x={self.xs[0]!r}, y={example_y!r})."
            )
        return *self.xs, *self.ys


def find_candidates(dataset: xr.Dataset, variable: Hashable | None, x_role: str, y_role: str) -> Candidates:
    """The candidates for two of the roles in `rules.RULES`, among the variables that can place `variable`."""
    return Candidates(_best(dataset, variable, x_role), _best(dataset, variable, y_role))


def _best(dataset: xr.Dataset, variable: Hashable | None, role: str) -> list[Hashable]:
    """The variables that have the best claim to a role."""
    spanned = set(dataset.dims if variable is None else dataset[variable].dims)
    listed = _listed_coordinates(dataset, variable)
    skipped = rules.bounds_names(dataset) | {variable}
    claims = {}
    for name, entry in dataset.variables.items():
        rank = rules.strength(role, name, entry.attrs)
        if rank is not None and name not in skipped and entry.dtype.kind in "iuf" and set(entry.dims) <= spanned:
            # A scalar, such as a radar's own longitude, yields to coordinates that vary.
            is_scalar = entry.ndim == 0
            claims[name] = (is_scalar, rank, name not in listed, name not in dataset.coords, name not in dataset.dims)
    return [name for name, claim in claims.items() if claim == min(claims.values())]


def _listed_coordinates(dataset: xr.Dataset, variable: Hashable | None) -> list[str]:
    """The names in the variable's `coordinates` attribute."""
    if variable is None:
        return []
    return (rules.link(dataset[variable], "coordinates") or "").split()


def true_degrees(dataset: xr.Dataset, variable: Hashable | None, degrees: Candidates) -> tuple[Candidates, list[str]]:
    """Choose between a grid's axes of longitude and latitude, and variables that give both for each cell.

    Where the two differ, the axes are only nominal, as in a tripolar grid. The second result holds any warning.
    """
    axes = degrees.first
    dims = {dim for name in axes for dim in dataset[name].dims}
    are_grid_axes = len(dims) == 2 and all(dataset[name].ndim == 1 and dataset[name].size for name in axes)
    if not are_grid_axes:
        return degrees, []
    not_per_cell = [name for name, entry in dataset.variables.items() if set(entry.dims) != dims and name != variable]
    per_cell = find_candidates(dataset.drop_vars(not_per_cell), variable, "longitude", "latitude")
    if not per_cell.has_both:
        return degrees, []
    rivals = per_cell.first
    some = {dim: np.unique(np.linspace(0, dataset.sizes[dim] - 1, 16).astype(int)) for dim in sorted(dims, key=str)}
    gaps = np.linalg.norm(_points(dataset, axes, _DEGREES, some) - _points(dataset, rivals, _DEGREES, some), axis=1)
    if not (gaps > _ROUNDED_DEGREES).any():
        return degrees, []
    if all(_is_meant_as_position(dataset, variable, name) for name in rivals):
        return per_cell, []
    doubt = (
        f"The axes {listing(axes)} are used, but {listing(rivals)} put the cells up to {np.nanmax(gaps):.3g} km from "
        f"there. If those are the true positions, use .geostat.locate(x={rivals[0]!r}, y={rivals[1]!r})."
    )
    return degrees, [doubt]


def _is_meant_as_position(dataset: xr.Dataset, variable: Hashable | None, name: Hashable) -> bool:
    """Whether degrees for each cell place it. They may also be data, such as where its air came from."""
    has_usual_name = re.fullmatch(r"(geo|nav_|[xt])?(lon|long|lat|longitude|latitude)", str(name).lower()) is not None
    return name in dataset.coords or name in _listed_coordinates(dataset, variable) or has_usual_name


class Pair(NamedTuple):
    """Two variables that place the values, and what their numbers mean."""

    names: tuple[Hashable, ...]
    reference: Reference


def disagreement(dataset: xr.Dataset, dims: tuple[Hashable, ...], one: Pair, other: Pair) -> float | None:
    """How many km apart two pairs typically put the values along `dims`. None if they agree well enough."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    if not all(sizes.values()):
        return None
    some = {dim: slice(None, None, math.ceil(size / 8)) for dim, size in sizes.items()}
    here = _points(dataset, one.names, one.reference, some)
    there = _points(dataset, other.names, other.reference, some)
    placed = np.isfinite(here + there).all(axis=1)
    if not placed.any():
        return None
    gap = float(np.median(np.linalg.norm((here - there)[placed], axis=1)))
    # About a cell of a grid; for stations, what rounding their degrees may do.
    share = 1 / np.sqrt(math.prod(sizes.values())) if len(sizes) > 1 else 0.01
    diagonal = np.linalg.norm(np.ptp(here[placed], axis=0))
    if gap <= max(share * diagonal, _DATUM_SHIFT):
        return None
    return gap


def _points(
    dataset: xr.Dataset, names: tuple[Hashable, ...], reference: Reference, some: Mapping[Hashable, slice | Integers]
) -> Floats:
    """The places that `some` selects, as points on the sphere."""
    picked = (dataset.variables[name].to_base_variable().isel(some, missing_dims="ignore") for name in names)
    coordinates = [np.asarray(read_now(axis).set_dims(list(some)).values, float) for axis in picked]
    return embed(convert(coordinates, reference, _DEGREES), angular=True)
