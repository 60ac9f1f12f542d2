"""The pairs of reports that lie a time lag apart, where each report has its own time."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.pairs import WITHIN, Cloud
from xgeostat.methods.variograms.reduction import Clouds, cloud_of

_SHORTEST_RUN = 128


class Window(NamedTuple):
    """The time lags (low, high] in seconds that count as one."""

    low: float
    high: float

    def partners(self, seconds: Floats, ranks: Integers) -> tuple[Integers, Integers]:
        """Where the later partners of some reports start and stop, among reports at rising times."""
        first = np.maximum(np.searchsorted(seconds, seconds[ranks] + self.low, "right"), ranks + 1)
        stop = np.searchsorted(seconds, seconds[ranks] + self.high, "right")
        return first, np.maximum(stop, first)

    def pair_count(self, seconds: Floats) -> int:
        first, stop = self.partners(seconds, np.arange(len(seconds)))
        return int((stop - first).sum())

    def mean_lag(self, seconds: Floats) -> float:
        """The mean time between all pairs in the window, or NaN without any."""
        first, stop = self.partners(seconds, np.arange(len(seconds)))
        counts = stop - first
        if not counts.any():
            return np.nan
        sums = np.append(0, np.cumsum(seconds))
        mean = (sums[stop] - sums[first] - counts * seconds).sum() / counts.sum()
        # Round-off in the long sums must not part reports of one instant.
        are_simultaneous = (seconds[stop[counts > 0] - 1] == seconds[counts > 0]).all()
        return 0.0 if are_simultaneous else float(mean)


class Reports(NamedTuple):
    """Reports in the order of their times."""

    points: Floats
    seconds: Floats
    values: Floats  # (step, report)

    def clouds(self, window: Window, start: int, stop: int) -> Clouds:
        """The pairs in the window whose earlier report has a rank from `start` to `stop`."""
        ranks = np.arange(start, stop)
        first, last = window.partners(self.seconds, ranks)
        # A cloud holds a run of reports and all their partners. At this length, the fewest pairs are tried in vain.
        length = max(_SHORTEST_RUN, int(np.mean(last - first) / 2))
        runs = [slice(begin, begin + length) for begin in range(0, len(ranks), length)]
        return Clouds.pooled([self._cloud(ranks[run], first[run], last[run]) for run in runs])

    def _cloud(self, earlier: Integers, first: Integers, stop: Integers) -> Cloud:
        members = np.union1d(earlier, np.arange(first.min(), stop.max()))
        spans = np.zeros((3, len(members)))
        spans[0] = members
        spans[1:, np.searchsorted(members, earlier)] = first, stop
        has_values = ~np.isnan(self.values[:, members]).all(axis=0)
        members = members[has_values]
        cloud = cloud_of(self.points[members], True, WITHIN, self.values[:, members])
        in_tree_order = cloud.tree.columns[3, : len(members)].astype(np.intp)
        partners = np.zeros((3, cloud.tree.columns.shape[1]))
        partners[:, : len(members)] = spans[:, has_values][:, in_tree_order]
        return cloud._replace(partners=partners)
