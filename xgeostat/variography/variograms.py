"""The variogram of one variable."""

import dataclasses

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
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
    pairing, pool, sampling = binning.pairing, binning.pool, binning.sampling
    table, shares = pair_sums.table(observed, pairing, pool, sampling)
    if envelope is not None:
        seeds = [(binning.seed, at) for at in range(require_count("envelope", envelope, 19))]
        tables = [
            pair_sums.table(observed, dataclasses.replace(pairing, shuffle=seed), pool, sampling)[0] for seed in seeds
        ]
        shuffled = da.stack(tables)[..., 0].rechunk({0: -1})
        limits = [shuffled.map_blocks(_quantile, level, drop_axis=0, dtype=float) for level in (0.025, 0.975)]
        table = da.concatenate([table, da.stack(limits, axis=-1)], axis=-1)
    labels, record = binning.labels(observed, shares)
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
