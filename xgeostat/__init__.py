"""Geostatistics for xarray and dask. Importing this package adds the accessor `geostat`.

The names listed here and the accessor's methods are the public interface; the submodules are not.
"""

from xgeostat import accessor, datasets  # noqa: F401
from xgeostat._version import __version__
from xgeostat.errors import GeostatError, GeostatWarning
from xgeostat.functions import grid, open_stations, simulate
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.models.adaptive.adaptive import Adaptive
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.base import MeasurementError, Model, Nugget
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.families import (
    Circular,
    Cubic,
    DeWijs,
    Exponential,
    Gaussian,
    Linear,
    Matern,
    Pentaspherical,
    Power,
    PoweredExponential,
    Spherical,
    Wave,
)
from xgeostat.models.grouped import Grouped
from xgeostat.models.markov import Markov
from xgeostat.models.nonstationary.deformed import Deformed
from xgeostat.models.nonstationary.varying import Varying
from xgeostat.models.space_time import Gneiting, Metric, ProductSum, Separable, SumMetric

__all__ = [
    "Adaptive",
    "Anisotropy",
    "Circular",
    "Coregionalization",
    "Cubic",
    "DeWijs",
    "Deformed",
    "Exponential",
    "Gaussian",
    "GeostatError",
    "GeostatWarning",
    "Gneiting",
    "Grouped",
    "Linear",
    "Markov",
    "Matern",
    "MeasurementError",
    "Metric",
    "Model",
    "Neighborhood",
    "Nugget",
    "Pentaspherical",
    "Power",
    "PoweredExponential",
    "ProductSum",
    "Separable",
    "Spherical",
    "SumMetric",
    "Varying",
    "Wave",
    "__version__",
    "datasets",
    "grid",
    "open_stations",
    "simulate",
]


def __dir__() -> list[str]:
    return __all__
