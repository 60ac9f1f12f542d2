"""The options of the public methods as the user gave them, in groups that travel together.

Nothing here is checked yet: each option is checked where it is read. The accessor imports this file, so it must
not load numba, scipy or dask.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.models.base import Model

Value = TypeVar("Value")

#: A GeoDataFrame, shapely geometries or the path of a vector file. Those libraries ship no types.
VectorData: TypeAlias = Any
#: Whatever pyproj reads as a coordinate reference system.
Crs: TypeAlias = Any

Data: TypeAlias = xr.Dataset | xr.DataArray
Variables: TypeAlias = Hashable | list[str] | None
PerVariable: TypeAlias = Sequence[Value] | Mapping[str, Value]

Covariates: TypeAlias = str | Sequence[str | xr.DataArray] | Mapping[str, Data | None]
Transformation: TypeAlias = Literal["auto", "log", "sqrt", "boxcox", "normal_score"] | tuple[str, float] | None
Errors: TypeAlias = float | str | xr.DataArray | None
WeightGrid: TypeAlias = str | Data | None
Support: TypeAlias = Literal["cell"] | VectorData | None

Models: TypeAlias = Model | str | Sequence[Model | str]
Neighbors: TypeAlias = Literal["auto", "all"] | int | Neighborhood
Mask: TypeAlias = str | xr.DataArray | None
Chunks: TypeAlias = Literal["auto"] | int | Mapping[Hashable, int | str]
Duplicates: TypeAlias = Literal["mean", "error"]
Rescale: TypeAlias = bool | Literal["local"]
Folds: TypeAlias = str | int | xr.DataArray | ArrayLike

Estimator: TypeAlias = Literal["matheron", "cressie", "dowd"]
Directions: TypeAlias = int | Sequence[float | tuple[float, float]] | None
TimeLags: TypeAlias = int | Sequence[float | str] | None

Names: TypeAlias = str | Sequence[str]
Fixed: TypeAlias = Iterable[str] | Mapping[str, float]
FitMethod: TypeAlias = Literal["auto", "wls", "ml", "reml"]
Weights: TypeAlias = Literal["count/distance2", "count", "cressie", "none"] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class DataOptions:
    """What describes the observations: their drift, scale, errors and support."""

    trend: int = 0
    covariates: Covariates = ()
    transform: Transformation = None
    error_variance: Errors | PerVariable[Errors] = None
    support: Support = None
    weights: WeightGrid = None  # within the areas of `support`


@dataclass(frozen=True, kw_only=True, eq=False)
class KrigingOptions:
    """How to krige. There are no defaults, so that mypy finds a method that forgets to pass one on."""

    model: Models
    neighbors: Neighbors
    mean: float | PerVariable[float] | None
    duplicates: Duplicates
    rescale: bool | str
    mask: Mask
    chunks: Chunks

    @property
    def automatic_neighbors(self) -> bool:
        return isinstance(self.neighbors, str) and self.neighbors == "auto"


@dataclass(frozen=True, kw_only=True, eq=False)
class VariogramOptions:
    """Which pairs an empirical variogram takes, and how it sums them up."""

    bins: int | ArrayLike
    max_lag: float | None
    estimator: Estimator
    directions: Directions
    tolerance: float | None
    bandwidth: float | None
    time_lags: TimeLags
    pool: bool
    envelope: int | None
    sample: bool
    seed: int


@dataclass(frozen=True, kw_only=True, eq=False)
class FitOptions:
    """Which model to fit to observations, and how."""

    model: Models
    method: FitMethod
    fixed: Fixed
    anisotropic: bool | Literal["auto"]
    mean: float | None
    varying: Mapping[str, Names] | None
    deformation: Names | None


def read_quantiles(quantiles: ArrayLike | None) -> tuple[float, ...]:
    """The probabilities for which quantiles are wanted."""
    if quantiles is None:
        return ()
    levels = tuple(require_number("each of quantiles", level) for level in np.ravel(quantiles))
    if not all(0 < level < 1 for level in levels):
        raise GeostatError(f"quantiles is {quantiles!r}, but each must lie between 0 and 1, such as [0.05, 0.95].")
    return levels
