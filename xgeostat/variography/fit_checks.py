"""The check that every fit to observations gets, whichever method made it."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.geometry.space import Space, chords_and_heights
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, FLAT, reaches
from xgeostat.models import internal
from xgeostat.models.base import Model

# This many places are tried, each on the way from a station to its neighbour of this rank.
_PROBES, _SPANNED = 500, 17


def checked_for_flatness(model: Model, observed: Observed, targets: Floats | None = None) -> Model:
    """With a warning in its report if the correlation does not reach from the stations into the gaps between them."""
    report, space = model.report, observed.space
    if report is None or report.method == "assumed" or ALL_NUGGET in report.warnings or observed.is_large_grid:
        return model
    surely_reaches = space.reference.axes < 3 and reaches(model, space.spacing)
    if surely_reaches or reaches(model, gap := _level_gap(observed, targets)):
        return model
    return internal.with_report(model, dataclasses.replace(report, warnings=(*report.warnings, FLAT.format(gap=gap))))


def _at_one_level(points: Floats, space: Space) -> Floats:
    if space.frame.layered:
        return chords_and_heights(points)[:, :3].round(5)
    return points if space.frame.curved else points[:, :2]


def _level_gap(observed: Observed, targets: Floats | None) -> float:
    """About how far a place amid the stations is from the nearest. Heights and twin stations do not shorten it."""
    places = np.unique(_at_one_level(observed.sites.points, observed.space), axis=0)
    tree = KDTree(places)
    if len(places) == 1 and targets is not None and len(targets):  # a single profile has nothing amid it
        return float(np.median(tree.query(_at_one_level(targets, observed.space))[0]))
    starts = places[:: -(-len(places) // _PROBES)]
    ends = places[tree.query(starts, [min(len(places), _SPANNED)])[1][:, 0]]
    # Off the middle, which on a grid is a place again.
    return float(np.median(tree.query(starts + 0.38 * (ends - starts))[0]))
