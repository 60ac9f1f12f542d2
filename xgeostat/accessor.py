"""The `geostat` accessor: signatures and their documentation. Each body is one call."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat import operations
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.models.base import Model

Data: TypeAlias = xr.Dataset | xr.DataArray
Models: TypeAlias = Model | str | Sequence[Model | str]
Neighbors: TypeAlias = Literal["auto", "all"] | int | Neighborhood
Chunks: TypeAlias = Literal["auto"] | int | Mapping[Hashable, int | str]
Covariates: TypeAlias = str | Sequence[str | xr.DataArray] | Mapping[str, Data | None]
Errors: TypeAlias = float | str | xr.DataArray | None
Fixed: TypeAlias = Iterable[str] | Mapping[str, float]


def _given(arguments: dict[str, Any]) -> dict[str, Any]:
    """A method's `locals()` as the arguments of its operation."""
    return {"data": arguments.pop("self")._data, **arguments}


@xr.register_dataset_accessor("geostat")
@xr.register_dataarray_accessor("geostat")
class GeostatAccessor:
    """Geostatistics on a Dataset or DataArray, as ``data.geostat``."""

    def __init__(self, data: Data) -> None:
        self._data = data

    def locate(
        self, *, x: Hashable | None = None, y: Hashable | None = None, z: Hashable | None = None, crs: Any = None
    ) -> Any:
        """The same data with CF attributes that say where they lie, for when detection needs help.

        Parameters
        ----------
        x, y
            The variables that hold the horizontal position. Name only `x` for data along a line.
        z
            The variable that holds the height. A vertical axis is spatial only when it is named here.
        crs
            What x and y mean, in any form that pyproj reads. It replaces a grid mapping; nothing is transformed.

        Examples
        --------
        >>> wells = xr.Dataset({"a": ("well", [181072.0]), "b": ("well", [333611.0])})
        >>> wells.geostat.locate(x="a", y="b", crs="EPSG:28992").a.attrs["units"]
        'm'
        """
        return operations.locate.run(**_given(locals()))

    def variogram(
        self,
        var: Hashable | None = None,
        *,
        bins: int | ArrayLike = 15,
        max_lag: float | None = None,
        estimator: Literal["matheron", "cressie", "dowd"] = "matheron",
        pool: bool = True,
        trend: int = 0,
        covariates: Covariates = (),
    ) -> xr.Dataset:
        """The empirical variogram: half the mean squared difference of pairs, by their distance.

        Parameters
        ----------
        var
            The variable. It may be left out where only one qualifies.
        bins
            A number of equal bins, or their edges. Bins are (low, high]; one that starts at 0 includes 0.
        max_lag
            Where equal bins end: by default a third of the diagonal of the data's bounding box.
        estimator
            ``"cressie"`` and ``"dowd"`` resist outliers.
        pool
            Pool the pairs of all steps (times, levels, members), or give a variogram for each.
        trend, covariates
            A polynomial of this degree and these variables are first removed by least squares, step by step.

        Returns
        -------
        Dataset
            `gamma`, `count` and the pairs' mean `distance` along `lag`. It is lazy if the data are.

        Examples
        --------
        >>> row = xr.DataArray([1, 2, np.nan, 4, 6], coords={"x": range(5)})
        >>> row.geostat.variogram(bins=[0, 1]).gamma.item()
        1.25
        """
        return operations.variogram.run(**_given(locals()))

    def fit_variogram(
        self,
        model: Models = "auto",
        *,
        weights: Literal["count/distance2", "count", "cressie", "none"] | None = "count/distance2",
        fixed: Fixed = (),
    ) -> Model:
        """Fit a model to this variogram by weighted least squares, from several starts.

        Parameters
        ----------
        model
            A family's name, which is fitted with a nugget; names joined by ``+`` for nested structures; a
            `Model` as the start, whose parts are all there is; or a list of these, of which the best is taken.
        weights
            The weight of a bin: count / distance², count, Cressie's count / γ_model², or 1.
        fixed
            The parameters to keep, as names (``["nugget", "scale[1]"]``) or with values (``{"nugget": 0}``).

        Returns
        -------
        Model
            Its `report` and a `GeostatWarning` say if the fit is all nugget, at a bound or not converged.

        Examples
        --------
        >>> zinc = np.log(xg.datasets.meuse().zinc)
        >>> model = zinc.geostat.variogram().geostat.fit_variogram("spherical")
        >>> round(model.nugget, 3), round(model.practical_range)
        (0.051, 897)
        """
        return operations.fit_variogram.run(**_given(locals()))

    def fit_model(
        self,
        var: Hashable | None = None,
        *,
        model: Models = "auto",
        method: Literal["auto", "wls"] = "auto",
        fixed: Fixed = (),
        support: Any = None,
        trend: int = 0,
        covariates: Covariates = (),
        error_variance: Errors = None,
    ) -> Model:
        """Fit a model to these observations. `model` and `fixed` are those of `fit_variogram`.

        Parameters
        ----------
        method
            ``"wls"`` fits the variogram by weighted least squares.
        support
            ``"cell"`` or polygons, if the values are means over them. The model is that of points all the same.
        trend, covariates, error_variance
            As in `krige`. The known error is not part of the model.

        Examples
        --------
        >>> np.log(xg.datasets.meuse().zinc).geostat.fit_model(model="spherical", method="wls").report.converged
        True
        """
        return operations.fit_model.run(**_given(locals()))

    def krige(
        self,
        var: Hashable | None = None,
        *,
        onto: Data,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        mask: str | xr.DataArray | None = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        error_variance: Errors = None,
        duplicates: Literal["mean", "error"] = "mean",
    ) -> xr.Dataset:
        """The best linear unbiased estimate at the places of `onto`, and its error variance.

        Each step (time, level, member) is kriged from its own valid observations.

        Parameters
        ----------
        var
            The variable. It may be left out where only one qualifies.
        onto
            Anything with spatial coordinates: a grid, a curvilinear grid or points.
        model
            A `Model`. With ``"auto"`` or families' names, one is fitted now, which reads the data.
        neighbors
            ``"all"``, a count, or a `Neighborhood`. ``"auto"`` uses all of up to 1,000 observations, else 32.
        mask
            True where values are wanted, as a DataArray or the name of one in `onto`.
        chunks
            Chunk lengths by dimension, or one length for every spatial dimension.
        trend
            The degree of a polynomial in the coordinates: universal kriging.
        covariates
            Variables on which the mean depends linearly: external drift. One that the data lack is sampled from
            `onto`. One on a grid of its own is given as ``{"elevation": dem}``. Text and CF flags are classes.
        mean
            The known mean: simple kriging.
        error_variance
            The variance of each observation's measurement error, which is filtered out.
        duplicates
            Average error-free observations that share a place, with a warning, or refuse them.

        Returns
        -------
        Dataset
            Lazy `<var>`, `<var>_variance` and `<var>_status`. A target that fails is NaN, and its status says why.

        Examples
        --------
        >>> gauges = xr.Dataset({"rain": ("x", [1.0, 3.0])}, {"x": [0, 10]})
        >>> maps = gauges.geostat.krige(onto=xr.Dataset(coords={"x": [0, 5]}), model=xg.Linear(1))
        >>> maps.rain.values, maps.rain_variance.values
        (array([1., 2.]), array([0., 5.]))
        """
        return operations.krige.run(**_given(locals()))

    def block_krige(
        self,
        var: Hashable | None = None,
        *,
        onto: Any,
        size: float | Sequence[float] | None = None,
        discretization: Literal["auto"] | int = "auto",
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        mask: str | xr.DataArray | None = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        error_variance: Errors = None,
        duplicates: Literal["mean", "error"] = "mean",
    ) -> xr.Dataset:
        """Krige the means over the cells of a grid, over boxes or over polygons. The nugget averages out.

        The other options are those of `krige`. A covariate on a grid of its own is averaged over each block.

        Parameters
        ----------
        onto
            A grid, whose cells come from its CF bounds or lie halfway between its centres; points, with `size`;
            or polygons (a GeoDataFrame, shapely geometries or a vector file's path), which give a `region` dimension.
        size
            The side of a box around each point, or one for each axis: in the data's unit, or in km on the sphere.
        discretization
            Gauss-Legendre nodes per axis; a polygon gets about the square of it. ``"auto"`` adds nodes until each
            variance is within 0.5% of its limit.

        Examples
        --------
        >>> wells = xr.Dataset({"z": ("x", [1.0, 2, 3, 6])}, {"x": [0, 1, 2, 3]})
        >>> mean = wells.geostat.block_krige(onto=xr.Dataset(coords={"x": [1]}), size=4, model=xg.Nugget(1))
        >>> mean.z.values, mean.z_variance.values
        (array([3.]), array([0.25]))
        """
        return operations.block_krige.run(**_given(locals()))

    def aggregate(
        self,
        var: Hashable | None = None,
        *,
        onto: Any,
        how: Literal["mean", "sum"] = "mean",
        min_coverage: float = 0,
        model: Model | None = None,
    ) -> xr.Dataset:
        """Area-weighted means, or conserved sums, of a grid's cells by their true overlap with the target's.

        Parameters
        ----------
        onto
            A grid or polygons, as in `block_krige`.
        how
            ``"sum"`` is for amounts per cell: each is shared out by area.
        min_coverage
            Where less than this share of the area has values, the result is NaN.
        model
            With it, `<var>_variance` is the error variance of taking the observed part for the whole.

        Returns
        -------
        Dataset
            Lazy `<var>` and `<var>_coverage`, the share of the area that has values at each step.

        Examples
        --------
        >>> cells = xr.DataArray([[1, 2], [3, np.nan]], {"y": [0.5, 1.5], "x": [0.5, 1.5]}, name="z")
        >>> mean = cells.geostat.aggregate(onto=xg.grid(resolution=2, bounds=(0, 0, 2, 2)))
        >>> mean.z.values, mean.z_coverage.values
        (array([[2.]]), array([[0.75]]))
        """
        return operations.aggregate.run(**_given(locals()))

    def downscale(
        self,
        var: Hashable | None = None,
        *,
        onto: Data,
        support: Any = None,
        points: Data | None = None,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        mask: str | xr.DataArray | None = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        error_variance: Errors = None,
        duplicates: Literal["mean", "error"] = "mean",
    ) -> xr.Dataset:
        """Area-to-point kriging: from means over cells or polygons to a finer grid that averages back to them.

        `model` is that of points; ``"auto"`` recovers it from the areas. The other options are those of `krige`.
        A covariate that the data lack is averaged from `onto`.

        Parameters
        ----------
        support
            The polygons that the values are means over, one for each entry along a dimension; shapely points may
            stand among them. By default the values are means over the cells of their grid.
        points
            Point observations of the same variable, to be used together with the areas.

        Examples
        --------
        >>> coarse = xr.DataArray([1.0, 4, 2], {"x": [1, 3, 5]}, name="z")
        >>> fine = coarse.geostat.downscale(onto=xr.Dataset(coords={"x": np.arange(0.5, 6)}), model=xg.Linear(1))
        >>> fine.z.coarsen(x=2).mean().values
        array([1., 4., 2.])
        """
        return operations.downscale.run(**_given(locals()))

    def to_netcdf(self, path: str | os.PathLike[str], *, dtype: DTypeLike | None = None) -> None:
        """Compute and write compressed CF NetCDF chunk by chunk, with a progress bar.

        The file appears under its name only when it is whole, so a failure never damages an existing one.

        Parameters
        ----------
        path
            The file. One that these data were read from is refused.
        dtype
            ``"float32"`` halves the size of the floating-point data variables.
        """
        operations.write.to_netcdf(**_given(locals()))

    @property
    def model(self) -> Model:
        """The model that this result was made with, also after it is read back from a file."""
        from xgeostat.cf import results, variables

        return results.recorded_model(variables.as_dataset(self._data))

    def plot(self, model: Model | None = None, *, var: Hashable | None = None, ax: Any = None, **step: Any) -> Any:
        """Draw a variogram with its model, or a map beside its standard deviation.

        Parameters
        ----------
        model
            A model to draw over a variogram.
        var
            The variable to map, where there are several.
        ax
            The matplotlib axes to draw on, one for each panel.
        **step
            The step to show, such as ``time="1990-07"`` or ``time=6``. A map shows the first by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from xgeostat import plot
        from xgeostat.cf import pictures

        return plot.draw(pictures.subject(self._data, var, step), model, ax)
