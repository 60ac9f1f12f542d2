"""A quick look at whether each place's own record would help to fill its gaps."""

import numpy as np
from scipy.spatial import KDTree

from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals

_PLACES = 500
_NEIGHBORS = 6
_FEWEST_PAIRS = 200
_CLEAR_SHARE = 0.25


def record_hint(data: Observations) -> tuple[str, ...]:
    """A note for the report if the data have gaps, and places differ from their neighbours alike at all steps."""
    reports = data.valid.any(axis=0)
    if len(data.values) < 3 or reports.sum() <= _NEIGHBORS or data.valid[:, reports].all():
        return ()
    values = residuals(data)[:, reports]
    points = data.supports.nodes[reports]
    chosen = slice(None, None, -(-len(points) // _PLACES))
    _, nearest = KDTree(points).query(points[chosen], _NEIGHBORS + 1)
    departures = values[:, chosen, None] - values[:, nearest[:, 1:]]
    counts = np.isfinite(departures).sum(axis=2)
    departures = np.nansum(departures, axis=2) / np.maximum(counts, 1)

    # The mean product of two of a place's departures, over their mean square, is the share that lasts.
    steps = np.sum(counts > 0, axis=0)
    squares = np.sum(departures**2, axis=0)
    pairs = np.sum(steps * (steps - 1))
    if pairs < _FEWEST_PAIRS or not squares.any():
        return ()
    lasting = np.sum(departures.sum(axis=0) ** 2 - squares) / pairs
    share = min(1.0, lasting / (squares.sum() / steps.sum()))
    if share < _CLEAR_SHARE:
        return ()
    return (
        f"About {share:.0%} of how each place differs from its neighbours is the same at every step. "
        'model="adaptive" learns that from its record, and would fill its gaps better.',
    )
