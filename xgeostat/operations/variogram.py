"""The `variogram` verb."""

import dataclasses
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf import directions
from xgeostat.cf.variograms import label_variogram
from xgeostat.errors import GeostatError, require_count
from xgeostat.methods.binning import Rings
from xgeostat.methods.estimation import Sample
from xgeostat.methods.least_squares import Empirical
from xgeostat.methods.variogram import Pairing, arrange, finish
from xgeostat.operations import cross_variogram, pair_sums
from xgeostat.operations.binning import Binning, read_binning
from xgeostat.operations.field import Field, read_field
from xgeostat.operations.variables import one_or_several, read_fields


def run(
    data: xr.Dataset | xr.DataArray,
    var: Any,
    *,
    time_lags: Any,
    envelope: int | None,
    trend: int,
    covariates: Any,
    transform: Any,
    **options: Any,
) -> xr.Dataset:
    (var, names), reading = one_or_several(var), {"trend": trend, "covariates": covariates, "transform": transform}
    if bool(names) + (time_lags is not None) + (envelope is not None) > 1:
        raise GeostatError("A list of variables, time_lags and envelope do not go together. Ask for one at a time.")
    if names:
        fields = read_fields(data, names, **reading)
    else:
        fields = [read_field(data, var, in_time=time_lags is not None, **reading).with_settled_transform()]
    binning = read_binning(fields[0], in_time=time_lags is not None, **options)
    if names:
        result = cross_variogram.between_variables(fields, binning)
    elif time_lags is not None:
        result = cross_variogram.between_times(fields[0], binning, time_lags)
    else:
        result = of_field(fields[0], binning, envelope)
    if fields[0].circle is not None:
        result = directions.as_one_variogram(result)
    return result if any(field.is_lazy for field in fields) else result.compute()


def of_field(field: Field, binning: Binning, envelope: int | None = None) -> xr.Dataset:
    pairing, pool, sampling = binning.pairing, binning.pool, binning.sampling
    table, shares = pair_sums.table(field, pairing, pool, sampling)
    if envelope is not None:
        seeds = [(binning.seed, at) for at in range(require_count("envelope", envelope, 19))]
        tables = [
            pair_sums.table(field, dataclasses.replace(pairing, shuffle=seed), pool, sampling)[0] for seed in seeds
        ]
        shuffled = da.stack(tables)[..., 0].rechunk({0: -1})
        limits = [shuffled.map_blocks(_quantile, level, drop_axis=0, dtype=float) for level in (0.025, 0.975)]
        table = da.concatenate([table, da.stack(limits, axis=-1)], axis=-1)
    labels, record = binning.labels(field, shares)
    return label_variogram(labels, binning.squeezed(table), binning.unit, "variogram", record)


def _quantile(values: Floats, level: float) -> Floats:
    """At these ranks, a further shuffle falls outside with just this probability."""
    return np.asarray(np.quantile(values, level, axis=0, method="weibull"))


def of_sample(sample: Sample) -> Empirical:
    """The default variogram of data in memory."""
    pairing = Pairing(Rings(np.linspace(0, min(sample.space.diagonal / 3, sample.reach), 16)))
    gamma, count, distance = finish(pairing.sums(arrange(sample.data, True), 0, 1), "matheron", None)[0, 0].T
    filled = count > 0
    lags, errors = (
        np.maximum(distance[filled], 1e-100),
        float(np.broadcast_to(sample.data.errors, sample.data.valid.shape)[sample.data.valid].mean()),
    )
    return Empirical(distance[filled], gamma[filled], count[filled], lambda term: term.variogram(lags), errors)
