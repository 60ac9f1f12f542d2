"""The check that every fit to observations gets, whichever method made it."""

import dataclasses
import math

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.geometry.space import Space, chords_and_heights
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, FLAT, reaches
from xgeostat.models import internal
from xgeostat.models.base import Model

# This many places are tried, each on the way from a station to its neighbour of this rank.
_PROBES = 500
_SPANNED = 17


def checked_for_flatness(model: Model, observed: Observed, targets: Floats | None = None) -> Model:
    """The model, with a warning in its report if its correlation does not reach into the gaps between stations."""
    report = model.report
    if report is None or report.method == "assumed" or ALL_NUGGET in report.warnings or observed.is_large_grid:
        return model
    surely_reaches = observed.space.reference.axes < 3 and reaches(model, observed.space.spacing)
    if surely_reaches:
        return model
    gap = _level_gap(observed, targets)
    if reaches(model, gap):
        return model
    warnings = (*report.warnings, FLAT.format(gap=gap))
    return internal.with_report(model, dataclasses.replace(report, warnings=warnings))


def _at_one_level(points: Floats, space: Space) -> Floats:
    """The points without their heights."""
    if space.frame.layered:
        return chords_and_heights(points)[:, :3].round(5)
    if space.frame.curved:
        return points
    return points[:, :2]


def _level_gap(observed: Observed, targets: Floats | None) -> float:
    """About how far a place amid the stations is from the nearest. Heights and twin stations do not shorten it."""
    places = np.unique(_at_one_level(observed.sites.points, observed.space), axis=0)
    tree = KDTree(places)
    # A single profile has nothing amid it.
    if len(places) == 1 and targets is not None and len(targets):
        probes = _at_one_level(targets, observed.space)
    else:
        starts = places[:: math.ceil(len(places) / _PROBES)]
        _, neighbors = tree.query(starts, [min(len(places), _SPANNED)])
        ends = places[neighbors[:, 0]]
        # Off the middle, which on a grid is a place again.
        probes = starts + 0.38 * (ends - starts)
    distances, _ = tree.query(probes)
    return float(np.median(distances))
