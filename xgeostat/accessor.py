"""The `geostat` accessor: signatures and their documentation. Each body groups its options and calls one verb."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat import operations
from xgeostat._calls import remembers_sources, warns_once
from xgeostat.inputs.options import (
    Chunks,
    Covariates,
    Crs,
    Data,
    DataOptions,
    Directions,
    Duplicates,
    Errors,
    Estimator,
    FitMethod,
    FitOptions,
    Fixed,
    Folds,
    KrigingOptions,
    Mask,
    Models,
    Names,
    Neighbors,
    PerVariable,
    Rescale,
    Support,
    TimeLags,
    Transformation,
    Variables,
    VariogramOptions,
    VectorData,
    WeightGrid,
    Weights,
)
from xgeostat.models.base import Model


@xr.register_dataset_accessor("geostat")
@xr.register_dataarray_accessor("geostat")
class GeostatAccessor:
    """Geostatistics on a Dataset or DataArray, as ``data.geostat``."""

    def __init__(self, data: Data) -> None:
        self._data = data

    @warns_once
    def locate(
        self, *, x: Hashable | None = None, y: Hashable | None = None, z: Hashable | None = None, crs: Crs = None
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
        return operations.locate.run(self._data, x=x, y=y, z=z, crs=crs)

    @warns_once
    @remembers_sources
    def variogram(
        self,
        var: Variables = None,
        *,
        bins: int | ArrayLike = 15,
        max_lag: float | None = None,
        estimator: Estimator = "matheron",
        directions: Directions = None,
        tolerance: float | None = None,
        bandwidth: float | None = None,
        time_lags: TimeLags = None,
        pool: bool = True,
        envelope: int | None = None,
        sample: bool = True,
        seed: int = 0,
        trend: int = 0,
        covariates: Covariates = (),
        transform: Transformation = None,
    ) -> xr.Dataset:
        """The empirical variogram: half the mean squared difference of pairs, by their distance.

        Parameters
        ----------
        var
            The variable. It may be left out where only one qualifies. A list gives direct and cross-variograms along
            `variable` and `other`, and `pseudo_gamma` for variables that are not measured at the same places.
        bins
            A number of equal bins, or their edges. Bins are (low, high]; one that starts at 0 includes 0.
        max_lag
            Where equal bins end: by default a third of the diagonal of the data's bounding box.
        estimator
            ``"cressie"`` and ``"dowd"`` resist outliers.
        directions
            A number of evenly spread directions, or their azimuths; in 3-D also pairs (azimuth, dip).
        tolerance, bandwidth
            How far a lag may stray from a direction: in degrees, by default 90 over their number, and in distance.
        time_lags
            Also pair different times, along `time_lag`: up to this many steps apart, or at these lags, in days or
            such as ``"6h"``. A place paired with itself then has a first bin of its own.
        pool
            Pool the pairs of all steps (times, levels, members), or give a variogram for each.
        envelope
            Shuffle the values this many times, for `gamma_lower` and `gamma_upper`: the 95% range without structure.
        sample, seed
            Whether more than 100,000 scattered points may be sampled, and the seed of sampling and shuffling.
        trend, covariates, transform
            As in `krige`. The trend is removed by least squares, step by step, after the transform.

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
        data_options = DataOptions(trend=trend, covariates=covariates, transform=transform)
        options = VariogramOptions(
            bins=bins,
            max_lag=max_lag,
            estimator=estimator,
            directions=directions,
            tolerance=tolerance,
            bandwidth=bandwidth,
            time_lags=time_lags,
            pool=pool,
            envelope=envelope,
            sample=sample,
            seed=seed,
        )
        return operations.variogram.run(self._data, var, data_options, options)

    @warns_once
    @remembers_sources
    def variogram_map(
        self,
        var: Hashable | None = None,
        *,
        bins: int = 10,
        max_lag: float | None = None,
        sample: bool = True,
        seed: int = 0,
        trend: int = 0,
        covariates: Covariates = (),
        transform: Transformation = None,
    ) -> xr.Dataset:
        """`gamma` and `count` along `lag_y` and `lag_x`, which shows anisotropy. The options are those of `variogram`.

        The centres of its square cells run from −`max_lag` to `max_lag`, with `bins` of them on each side of 0.

        Examples
        --------
        >>> xg.datasets.meuse().geostat.variogram_map("zinc", bins=3, max_lag=900).lag_x.values
        array([-900., -600., -300.,    0.,  300.,  600.,  900.])
        """
        data_options = DataOptions(trend=trend, covariates=covariates, transform=transform)
        return operations.variogram_views.variogram_map(
            self._data, var, data_options, bins=bins, max_lag=max_lag, sample=sample, seed=seed
        )

    @warns_once
    @remembers_sources
    def variogram_cloud(
        self,
        var: Hashable | None = None,
        *,
        max_lag: float | None = None,
        trend: int = 0,
        covariates: Covariates = (),
        transform: Transformation = None,
    ) -> xr.Dataset:
        """`gamma` and `distance` of every single pair, in memory, with the indices `first`, `second` and `step`.

        Examples
        --------
        >>> xr.DataArray([1, 2, 5], coords={"x": [0, 1, 3]}).geostat.variogram_cloud(max_lag=2).gamma.values
        array([0.5, 4.5])
        """
        data_options = DataOptions(trend=trend, covariates=covariates, transform=transform)
        return operations.variogram_views.variogram_cloud(self._data, var, data_options, max_lag=max_lag)

    @warns_once
    def fit_variogram(
        self,
        model: Models = "auto",
        *,
        weights: Weights = "count/distance2",
        fixed: Fixed = (),
        anisotropic: bool = False,
    ) -> Model:
        """Fit a model to this variogram by weighted least squares, from several starts.

        Parameters
        ----------
        model
            A family's name, which is fitted with a nugget; names joined by ``+`` for nested structures; a
            `Model` as the start, whose parts are all there is; or a list of these, of which the best is taken.
            Cross-variograms give a `Coregionalization`. With time lags, the families are ``"separable"``,
            ``"product_sum"``, ``"metric"``, ``"sum_metric"`` and ``"gneiting"``.
        weights
            The weight of a bin: count / distance², count, Cressie's count / γ_model², or 1.
        fixed
            The parameters to keep, as names (``["nugget", "scale[1]"]``) or with values (``{"nugget": 0}``).
        anisotropic
            Fit one `azimuth` and `ratio` for all structures, to a directional variogram or a variogram map.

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
        return operations.fit_variogram.run(self._data, model, weights=weights, fixed=fixed, anisotropic=anisotropic)

    @warns_once
    def fit_model(
        self,
        var: Variables = None,
        *,
        model: Models = "auto",
        method: FitMethod = "auto",
        fixed: Fixed = (),
        anisotropic: bool | Literal["auto"] = "auto",
        support: Support = None,
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        transform: Transformation = None,
        error_variance: Errors = None,
        varying: Mapping[str, Names] | None = None,
        deformation: Names | None = None,
        by: str | None = None,
    ) -> Model:
        """Fit a model to these observations. With the defaults, the family is chosen by cross-validation.

        Parameters
        ----------
        model, fixed
            As in `fit_variogram`. Of several models fitted by likelihood, the one with the lowest AIC is taken.
            ``"adaptive"`` gives an `Adaptive`, which carries all that validation supports.
        method
            Least squares on the variogram, or maximum likelihood, plain or restricted. ``"auto"`` is ``"reml"``, or
            ``"wls"`` for areas, for models without a sill, for a list of variables and for space-time models.
        anisotropic
            ``"auto"`` fits anisotropy where the data call for it, unless a method or a starting `Model` is given.
        support
            ``"cell"`` or polygons, if the values are means over them. The model is that of points all the same.
        trend, covariates, mean, transform, error_variance
            As in `krige`. The known error is not part of the model.
        varying
            Fit a `Varying` model. Each of ``"sd"``, ``"scale"``, ``"anisotropy"`` and ``"nugget"`` may be given
            ``"space"``, to be smooth in space, or variables, to be log-linear in them, or both.
        deformation
            Fit a `Deformed` model: ``"space"`` for a smooth deformation, which needs many steps, and variables for
            further axes.
        by
            A coordinate along the steps, or a part of a date such as ``"time.month"`` or ``"time.season"``. The
            result is then a `Grouped`, with a model for each label.

        Examples
        --------
        >>> model = xg.datasets.meuse().geostat.fit_model("zinc", model="exponential", method="ml", transform="log")
        >>> round(model.report.log_likelihood, 1)
        -99.1
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance, support=support
        )
        options = FitOptions(
            model=model,
            method=method,
            fixed=fixed,
            anisotropic=anisotropic,
            mean=mean,
            varying=varying,
            deformation=deformation,
        )
        return operations.fit_model.run(self._data, var, data_options, options, by=by)

    @warns_once
    @remembers_sources
    def krige(
        self,
        var: Variables = None,
        *,
        onto: Data,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | PerVariable[float] | None = None,
        transform: Transformation = None,
        error_variance: Errors | PerVariable[Errors] = None,
        duplicates: Duplicates = "mean",
        quantiles: ArrayLike | None = None,
        collocated: str | Sequence[str] = (),
        coefficients: bool = False,
    ) -> xr.Dataset:
        """The best linear unbiased estimate at the places of `onto`, and its error variance.

        Each step (time, level, member) is kriged from its own valid observations. Under a space-time model other
        times count too, and the result is at the times of `onto`, if it has any.

        Parameters
        ----------
        var
            The variable. It may be left out where only one qualifies. A list is cokriging, for which `mean` and
            `error_variance` may be lists or dictionaries, and which adds the errors' `<a>_<b>_covariance`.
        onto
            Anything with spatial coordinates: a grid, a curvilinear grid or points.
        model
            A `Model`. With ``"auto"`` or families' names, one is fitted now, which reads the data. ``"adaptive"``
            also chooses the transform, the rescaling, the trend and what changes from place to place.
        neighbors
            ``"all"``, a count, or a `Neighborhood`. ``"auto"`` uses all of up to 1,000 observations; else 32, or
            up to 128 from farther afield for a target that lies far from the data, nearest in the model's metric.
        rescale
            Scale each step's variances to its own cross-validation errors, so that calm and stormy days differ.
            ``"local"`` follows the errors around each place, so that calm and rough regions differ too.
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
        transform
            Krige ``"log"``, ``"sqrt"``, ``"boxcox"``, ``("boxcox", λ)`` or ``"normal_score"`` of the values, and give
            the mean and variance on the way back. The model, `mean` and errors are then those of transformed values.
        error_variance
            The variance of each observation's measurement error, which is filtered out.
        duplicates
            Average error-free observations that share a place, with a warning, or refuse them.
        quantiles
            Probabilities for which to add `<var>_quantile`.
        collocated
            In cokriging, the variables whose value at each target is known, and taken from `onto`.
        coefficients
            Add each step's trend, such as its lapse rate, as `<var>_coefficient` and `<var>_coefficient_variance`
            along `term`. It is fitted to all of the step's observations, in the covariates' own units.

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
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.krige.run(
            self._data,
            var,
            onto,
            data_options,
            options,
            quantiles=quantiles,
            collocated=collocated,
            coefficients=coefficients,
        )

    @warns_once
    @remembers_sources
    def block_krige(
        self,
        var: Variables = None,
        *,
        onto: Data | VectorData,
        size: float | Sequence[float] | None = None,
        discretization: Literal["auto"] | int = "auto",
        period: str | None = None,
        weights: WeightGrid = None,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | PerVariable[float] | None = None,
        transform: Transformation = None,
        error_variance: Errors | PerVariable[Errors] = None,
        duplicates: Duplicates = "mean",
    ) -> xr.Dataset:
        """Krige the means over the cells of a grid, over boxes or over polygons. The nugget averages out.

        The other options are those of `krige`. A covariate on a grid of its own is averaged over each block. With a
        `transform`, the result is the mean of the field on the data's scale, which the nugget raises.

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
        period
            Under a space-time model, also take the mean over periods such as ``"MS"`` for months. Times with CF
            bounds in `onto` do the same. Points without `size` are then averaged over time alone.
        weights
            A grid such as population, as in `aggregate`. Each result is then the weighted mean over its block, and a
            block without any weight is NaN and flagged.

        Examples
        --------
        >>> wells = xr.Dataset({"z": ("x", [1.0, 2, 3, 6])}, {"x": [0, 1, 2, 3]})
        >>> mean = wells.geostat.block_krige(onto=xr.Dataset(coords={"x": [1]}), size=4, model=xg.Nugget(1))
        >>> mean.z.values, mean.z_variance.values
        (array([3.]), array([0.25]))
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.block_krige.run(
            self._data,
            var,
            onto,
            data_options,
            options,
            size=size,
            discretization=discretization,
            period=period,
            weights=weights,
        )

    @warns_once
    @remembers_sources
    def interpolate(self, var: Hashable | None = None, *, onto: Data) -> xr.Dataset:
        """Read a grid at other places, in any CRS, as covariates are read: bilinearly, and classes by the nearest cell.

        Parameters
        ----------
        onto
            Points or a grid. Places that have a time of their own, as along a track, are read at that step alone.

        Returns
        -------
        Dataset
            Lazy `<var>` at each step of the grid. It is NaN off the grid, and where most cells around are missing.

        Examples
        --------
        >>> radar = xr.DataArray([[0, 2], [4, 6]], {"y": [0, 1], "x": [0, 1]}, name="rain")
        >>> gauges = xr.Dataset(coords={"x": ("gauge", [0.5, 1, 7]), "y": ("gauge", [0.5, 0.25, 0])})
        >>> radar.geostat.interpolate(onto=gauges).rain.values
        array([ 3.,  3., nan])
        """
        return operations.interpolate.run(self._data, var, onto)

    @warns_once
    @remembers_sources
    def aggregate(
        self,
        var: Hashable | None = None,
        *,
        onto: Data | VectorData,
        weights: WeightGrid = None,
        how: Literal["mean", "sum", "mode", "fraction"] = "mean",
        min_coverage: float = 0,
        model: Model | None = None,
    ) -> xr.Dataset:
        """Area-weighted means, or conserved sums, of a grid's cells by their true overlap with the target's.

        The grid may be unstructured, if the Dataset has its CF bounds or its UGRID topology.

        Parameters
        ----------
        onto
            A grid or polygons, as in `block_krige`.
        weights
            A grid such as population, in any CRS and resolution, or the name of one in the data or in `onto`. It takes
            the place of area, and NaN counts as 0. Its units say if it holds counts (``"people"``) or a density
            (``"people km-2"``). `<var>_status` flags the areas without any weight.
        how
            ``"sum"`` is for amounts per cell: each is shared out by area. For classes, ``"mode"`` gives the one that
            covers the most, and ``"fraction"`` the share of each, along a new dimension `category`.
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
        >>> people = cells.copy(data=[[30, 10], [0, 0]])
        >>> cells.geostat.aggregate(onto=mean, weights=people).z.values
        array([[1.25]])
        >>> cover = cells.copy(data=[[10, 10], [10, 50]])
        >>> shares = cover.geostat.aggregate(onto=mean, how="fraction")
        >>> shares.category.values, shares.z.values.ravel()
        (array([10, 50]), array([0.75, 0.25]))
        """
        return operations.aggregate.run(
            self._data, var, onto=onto, how=how, min_coverage=min_coverage, model=model, weights=weights
        )

    @warns_once
    @remembers_sources
    def downscale(
        self,
        var: Hashable | None = None,
        *,
        onto: Data,
        support: Support = None,
        points: Data | None = None,
        weights: WeightGrid = None,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        transform: Transformation = None,
        error_variance: Errors = None,
        duplicates: Duplicates = "mean",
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
            Point observations of the same variable, to be used together with the areas. A number as `error_variance`
            holds for both; for noisy points beside exact areas, name a variable that only the points have.
        weights
            A grid such as population, as in `aggregate`, if the values are means with those weights. It is read at
            the call.

        Examples
        --------
        >>> coarse = xr.DataArray([1.0, 4, 2], {"x": [1, 3, 5]}, name="z")
        >>> fine = coarse.geostat.downscale(onto=xr.Dataset(coords={"x": np.arange(0.5, 6)}), model=xg.Linear(1))
        >>> fine.z.coarsen(x=2).mean().values
        array([1., 4., 2.])
        """
        data_options = DataOptions(
            trend=trend,
            covariates=covariates,
            transform=transform,
            error_variance=error_variance,
            weights=weights,
            support=support,
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.downscale.run(self._data, var, onto, data_options, options, points=points)

    @warns_once
    @remembers_sources
    def fill_gaps(
        self,
        var: Hashable | None = None,
        *,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        transform: Transformation = None,
        error_variance: Errors = None,
        duplicates: Duplicates = "mean",
        quantiles: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Krige the missing values of a grid or of station series. The others stay as they are.

        The options and the result are those of `krige`; `mask` is true where gaps are to be filled. With
        ``model="adaptive"``, a series is also filled from each place's own record.

        Examples
        --------
        >>> xr.DataArray([1, np.nan, 4], {"x": [0, 1, 3]}, name="z").geostat.fill_gaps(model=xg.Linear(1)).z.values
        array([1., 2., 4.])
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.fill_gaps.run(self._data, var, data_options, options, quantiles=quantiles)

    @warns_once
    @remembers_sources
    def cross_validate(
        self,
        var: Variables = None,
        *,
        folds: Folds = "loo",
        buffer: float | None = None,
        seed: int = 0,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | PerVariable[float] | None = None,
        transform: Transformation = None,
        error_variance: Errors | PerVariable[Errors] = None,
        duplicates: Duplicates = "mean",
    ) -> xr.Dataset:
        """Predict each observation without itself, or without its fold. The other options are as in `krige`.

        There is no `collocated`: in a list of variables, the others stay at the place that is left out.

        Parameters
        ----------
        folds
            ``"loo"`` for one at a time; a number of random folds; ``"blocks"`` for ten compact regions; or a label
            for each place, as an array or a variable's name.
        buffer
            Also leave out all that lies within this distance of what is predicted.
        seed
            The seed of random folds.

        Returns
        -------
        Dataset
            Lazy `<var>` (predicted), `<var>_variance` (with the observation's error), `<var>_observed`,
            `<var>_residual` (observed − predicted), `<var>_zscore` and `<var>_crps`.

        Examples
        --------
        >>> line = xr.DataArray([1.0, 3, 2], {"x": [0, 1, 2]}, name="z")
        >>> line.geostat.cross_validate(model=xg.Linear(1)).z_residual.values
        array([-2. ,  1.5, -1. ])
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.cross_validate.run(
            self._data, var, data_options, options, folds=folds, buffer=buffer, seed=seed
        )

    @warns_once
    def scores(self) -> pd.Series | pd.DataFrame:
        """Of this cross-validation: `bias`, `mae`, `rmse`, `crps`, `msdr` (mean squared z-score) and `coverage95`.

        Of several variables, it is a table with a row for each.

        Examples
        --------
        >>> line = xr.DataArray([1.0, 3, 2], {"x": [0, 1, 2]}, name="z")
        >>> print(round(line.geostat.cross_validate(model=xg.Linear(1)).geostat.scores()["mae"], 6))
        1.5
        """
        return operations.cross_validate.scores(self._data)

    @warns_once
    @remembers_sources
    def simulate(
        self,
        var: Hashable | None = None,
        *,
        onto: Data,
        realizations: int = 1,
        seed: int | None = None,
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        transform: Transformation = None,
        error_variance: Errors = None,
        duplicates: Duplicates = "mean",
    ) -> xr.Dataset:
        """Random fields that agree with the observations and vary as the model says, for questions that are not linear.

        Their mean and variance are those of `krige`, whose options these are.

        Parameters
        ----------
        realizations
            How many fields, along a new first dimension `realization`.
        seed
            With the same seed, a realisation is the same whatever the chunks, the scheduler or the number of
            realisations. Without one, one is drawn and recorded in the variable's attribute ``seed``.

        Examples
        --------
        >>> ends = xr.DataArray([1.0, 3.0], {"x": [0, 10]}, name="z")
        >>> paths = ends.geostat.simulate(onto=xr.Dataset(coords={"x": range(11)}), model=xg.Linear(1), realizations=3)
        >>> paths.z.sel(x=10).values
        array([3., 3., 3.])
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.simulate.conditional(
            self._data, var, onto, data_options, options, realizations=realizations, seed=seed
        )

    @warns_once
    @remembers_sources
    def exceedance(
        self,
        var: Hashable | None = None,
        *,
        onto: Data,
        thresholds: ArrayLike,
        method: Literal["gaussian", "indicator"] = "gaussian",
        model: Models = "auto",
        neighbors: Neighbors = "auto",
        rescale: Rescale = False,
        mask: Mask = None,
        chunks: Chunks = "auto",
        trend: int = 0,
        covariates: Covariates = (),
        mean: float | None = None,
        transform: Transformation = None,
        error_variance: Errors = None,
        duplicates: Duplicates = "mean",
    ) -> xr.Dataset:
        """`<var>_exceedance` along `threshold`: the probability of a value above it. The options are those of `krige`.

        Parameters
        ----------
        thresholds
            On the data's own scale.
        method
            ``"gaussian"`` reads it from the kriging distribution, through any transform. ``"indicator"`` assumes no
            distribution: it kriges whether each observation exceeds, and `model` is then that of those indicators.

        Examples
        --------
        >>> ends = xr.DataArray([1.0, 3.0], {"x": [0, 10]}, name="z")
        >>> odds = ends.geostat.exceedance(onto=xr.Dataset(coords={"x": [0, 5, 10]}), thresholds=2, model=xg.Linear(1))
        >>> odds.z_exceedance.values
        array([[0. , 0.5, 1. ]])
        """
        data_options = DataOptions(
            trend=trend, covariates=covariates, transform=transform, error_variance=error_variance
        )
        options = KrigingOptions(
            model=model,
            neighbors=neighbors,
            mean=mean,
            duplicates=duplicates,
            rescale=rescale,
            mask=mask,
            chunks=chunks,
        )
        return operations.exceedance.run(
            self._data, var, onto, data_options, options, thresholds=thresholds, method=method
        )

    @warns_once
    def to_netcdf(self, path: str | os.PathLike[str], *, dtype: DTypeLike | None = None) -> None:
        """Compute and write compressed CF NetCDF chunk by chunk, with a progress bar.

        The file appears under its name only when it is whole, so a failure never damages an existing one.
        One line on standard error then says what share of the result is flagged, and a result that is all NaN warns.

        Parameters
        ----------
        path
            The file. One that any input was read from is refused, and so is a write-protected one.
        dtype
            ``"float32"`` halves the size of the floating-point data variables.
        """
        operations.write.to_netcdf(self._data, path, dtype=dtype)

    @warns_once
    def to_zarr(
        self,
        store: str | os.PathLike[str],
        *,
        dtype: DTypeLike | None = None,
        resume: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Compute and write a Zarr store from the workers, with a progress bar.

        It grows under the name ``<store>.part``, and takes the place of an existing store only when it is whole.
        It reports flags as `to_netcdf` does.

        Parameters
        ----------
        store
            A folder that all workers can reach, or a URL such as ``"s3://bucket/maps.zarr"``. One that holds an input,
            other groups or other files is refused.
        dtype
            As in `to_netcdf`.
        resume
            Continue an interrupted run with the chunks that it lacks. Other data or options are refused.
        storage_options
            For a URL, what fsspec needs to reach it, such as ``{"profile": "climate"}``. The workers get them too.
        """
        operations.write.to_zarr(self._data, store, dtype=dtype, resume=resume, storage_options=storage_options)

    @property
    def model(self) -> Model:
        """The model that this result was made with, also after it is read back from a file."""
        from xgeostat.cf import variables
        from xgeostat.cf.results import records

        return records.recorded_model(variables.as_dataset(self._data))

    @warns_once
    def plot(
        self,
        model: Model | None = None,
        *,
        var: Hashable | None = None,
        covariates: Sequence[str] | None = None,
        ax: Any = None,
        **step: Any,
    ) -> Any:
        """Draw a variogram with its model, a map beside its standard deviation, or the panels of a validation.

        Parameters
        ----------
        model
            A model to draw over a variogram.
        var
            The variable to map, where there are several.
        covariates
            Draw the values against their coordinates and these variables; ``[]`` is for the coordinates alone.
        ax
            The matplotlib axes to draw on, one for each panel.
        **step
            The step to show, such as ``time="1990-07"`` or ``time=6``. A map shows the first by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from xgeostat import plot
        from xgeostat.cf.results import pictures

        return plot.draw(pictures.subject(self._data, var, covariates, step), model, ax)
