"""Which observations a target is kriged from."""

from dataclasses import dataclass, field

from xgeostat.errors import GeostatError, require_count, require_flag, require_positive


@dataclass(frozen=True)
class Neighborhood:
    """A moving neighbourhood. Neighbours are nearest in plain distance among the values present at each step.

    Parameters
    ----------
    max_points
        The most neighbours to use. With None, all within `radius` are used.
    radius
        The greatest distance, inclusive: in km for longitude and latitude, else in the data's unit.
    min_points
        A target with fewer neighbours is NaN, with the status ``too_few_neighbors``.
    sectors
        Divide the surroundings into this many equal sectors, clockwise from north. Each gives its nearest
        ``max_points / sectors`` (rounded up), which keeps a cluster on one side from crowding out the rest.
    smooth
        Let a point's influence fade to nothing as it leaves the neighbourhood, so that the map has no seams. The
        variance is that of the weights used, and so a little above the least possible.
    global_trend
        Estimate the mean and trend once from all the data, and krige only the residual in the neighbourhood.

    Examples
    --------
    >>> xg.Neighborhood(24, radius=150, sectors=4).max_points
    24
    """

    max_points: int | None = 32
    radius: float | None = None
    min_points: int = 1
    sectors: int | None = None
    smooth: bool = False
    global_trend: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in "max_points", "min_points", "sectors":
            if getattr(self, name) is not None or name == "min_points":
                object.__setattr__(self, name, require_count(name, getattr(self, name)))
        for name in "smooth", "global_trend":
            require_flag(name, getattr(self, name))
        if self.smooth and self.sectors is not None:
            raise GeostatError("smooth cannot hide the seams where points change sectors. Leave out one of the two.")
        if self.radius is not None:
            object.__setattr__(self, "radius", require_positive("radius", self.radius, infinite=True))
        if self.max_points is None and self.sectors is not None:
            raise GeostatError("sectors share out max_points, which is None. Give a count, such as max_points=32.")
        for name in "min_points", "sectors":
            if self.max_points is not None and (getattr(self, name) or 0) > self.max_points:
                raise GeostatError(
                    f"{name}={getattr(self, name)} is more than max_points={self.max_points}. Raise max_points."
                )
