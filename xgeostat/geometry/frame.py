"""Which way east, north and up are, and how a model's directions apply to the lags between points."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats


class Frame(NamedTuple):
    """The directions in which a model's azimuth and dip are measured.

    East and north are those of the data's centre, while up belongs to each place.
    On the sphere, a lag with height has four parts: the chord between the two places at sea level, and the rise.
    """

    compass: Floats  # rows: east, north and up at the centre
    curved: bool = False  # the points lie on the sphere
    layered: bool = False  # they also have heights
    most_dimensions: float = math.inf  # in which the model as a whole is valid
    may_project: bool = True
    axes: int = 3  # how many coordinates the data have

    @property
    def dimensions(self) -> int:
        """In how many dimensions the points lie. Those on the sphere lie in three."""
        return 3 if self.curved else self.axes

    def carried(self, stretch: Floats, most_dimensions: float) -> Floats:
        """Turn a matrix that acts on lags (east, north, up) into one (4, 4) that acts on the lags between points.

        It is linear in the places' own coordinates, so a family that is valid in as many dimensions as its rank stays
        so. Where that rank would be too high, chords are projected on the plane that touches the centre.
        """
        out = np.zeros((4, 4))
        if not self.curved:
            out[:3, :3] = stretch @ self.compass
            return out
        axes = self._on_sphere(stretch)
        limit = min(most_dimensions, self.most_dimensions)
        full_rank = 4 if self.layered else 3
        if self.may_project and limit < full_rank and np.linalg.matrix_rank(axes) > limit:
            axes[3] = 0.0
        if self.layered:
            return axes
        # Three columns need only three rows.
        if axes[2].any():
            out[:3, :3] = np.linalg.qr(axes[:, :3], mode="r")
        else:
            out[:3, :3] = axes[[0, 1, 3], :3]
        return out

    def _on_sphere(self, stretch: Floats) -> Floats:
        axes = np.zeros((4, 4))
        axes[:3, :3] = stretch[:, :2] @ self.compass[:2]
        if self.layered:
            axes[:3, 3] = stretch[:, 2]
        # Away from the centre, a level lag has a part along the centre's vertical. It counts as level all the same.
        axes[3, :3] = self.compass[2]
        if stretch[0, 2]:  # the major axis dips, so its scale may be that of no level direction
            strongest, weakest = np.linalg.svd(stretch[:, :2], compute_uv=False)
            axes[3] *= np.clip(1.0, weakest, strongest)
        return axes


PLANE = Frame(np.eye(3))
