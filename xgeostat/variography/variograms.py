"""The variogram of one variable."""

import dataclasses

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats
from xgeostat.cf.results.variograms import label_variogram
from xgeostat.errors import require_count
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.least_squares import Empirical
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.variograms.binning import Rings
from xgeostat.methods.variograms.reduction import Pairing, arrange, finish
from xgeostat.variography import pair_sums
from xgeostat.variography.bins import Binning


def of_observed(observed: Observed, binning: Binning, envelope: int | None = None) -> xr.Dataset:
    """The labelled variogram, with the limits of chance from `envelope` shuffles if that is given."""
    table, shares = pair_sums.table(observed, binning.pairing, binning.pool, binning.sampling)
    if envelope is not None:
        limits = _envelope(observed, binning, require_count("envelope", envelope, 19))
        table = da.concatenate([table, limits], axis=-1)
    labels, record = binning.labels(observed, shares)
    return label_variogram(labels, binning.squeezed(table), binning.unit, "variogram", record)


def _envelope(observed: Observed, binning: Binning, shuffles: int) -> DaskArray:
    """The limits (..., 2) that hold 95% of the γ which the values give when they change places at random."""
    tables = []
    for at in range(shuffles):
        pairing = dataclasses.replace(binning.pairing, shuffle=(binning.seed, at))
        table, _ = pair_sums.table(observed, pairing, binning.pool, binning.sampling)
        tables.append(table)
    gammas = da.stack(tables)[..., 0].rechunk({0: -1})
    limits = [gammas.map_blocks(_quantile, level, drop_axis=0, dtype=float) for level in (0.025, 0.975)]
    return da.stack(limits, axis=-1)


def _quantile(values: Floats, level: float) -> Floats:
    """A quantile along the first axis, at the rank below which a further value falls with just this probability."""
    return np.asarray(np.quantile(values, level, axis=0, method="weibull"))


def of_sample(sample: Sample) -> Empirical:
    """The default variogram of data in memory."""
    data = sample.data
    reach = min(sample.space.diagonal / 3, sample.reach)
    pairing = Pairing(Rings(np.linspace(0, reach, 16)))
    sums = pairing.sums(arrange(data, pool=True), part=0, parts=1)
    gamma, count, distance = finish(sums, "matheron", None)[0, 0].T
    filled = count > 0
    lags = np.maximum(distance[filled], 1e-100)
    mean_error = float(np.broadcast_to(data.errors, data.valid.shape)[data.valid].mean())
    return Empirical(distance[filled], gamma[filled], count[filled], lambda term: term.variogram(lags), mean_error)
