"""Sensors that move: positions that differ from step to step, as in `lon(time, float)`."""

import dataclasses
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.inputs.places import Places
from xgeostat.inputs.sites import read_reported_points


class Tracks(NamedTuple):
    """What a call needs to know of all positions of moving sensors. Tasks read those of their own steps anew."""

    space: Space  # around all of them
    sites: Sites  # a typical layout: each sensor at one of its positions
    reports: Sites  # all positions, where repeats lie at the place of another at the same step


def read_tracks(places: Places, values: xr.DataArray, reference: Reference) -> Tracks:
    """Read and check the positions at all steps."""
    sensor_count = math.prod(places.sizes.values())
    points = read_reported_points(places.unrolled(), values, reference)
    everywhere = Sites.sort(points)
    steps = np.arange(len(points), dtype=float) // sensor_count
    space = Space.around(everywhere.points, reference, sensor_count)
    return Tracks(space, typical_sites(points.reshape(-1, sensor_count, 3)), everywhere.told_apart(steps[None]))


def typical_sites(points: Floats) -> Sites:
    """One site for each sensor, from points (step, sensor, 3): at the fullest step, or else at its first report."""
    placed = np.isfinite(points.sum(axis=2))
    fullest = placed.sum(axis=1).argmax()
    steps = np.where(placed[fullest], fullest, placed.argmax(axis=0))
    sites = Sites.sort(points[steps, np.arange(points.shape[1])])
    return dataclasses.replace(sites, repeats=sites.repeats[:0])


def require_same_steps(places: Places, steps: xr.Dataset, sizes: dict[Hashable, int]) -> None:
    """Refuse a target that moves along other times than the data have."""
    for dim in places.moving_dims:
        own = places.dataset.indexes.get(dim)
        wanted = steps.indexes.get(dim)
        labels_differ = own is not None and wanted is not None and not own.equals(wanted)
        if labels_differ or places.dataset.sizes[dim] != sizes[dim]:
            raise GeostatError(
                f"The places of onto move along {dim!r}, but its steps are not those of the data. Give both the same "
                "steps, with .sel or .reindex."
            )
