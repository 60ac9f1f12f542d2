"""`krige` and `block_krige` for a list of variables."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.cf.results.labels import merged, with_error_covariance
from xgeostat.cf.variables import as_dataset, as_observations
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reference import Reference
from xgeostat.inputs.covariates import Covariate, read_covariate
from xgeostat.inputs.observed import Observed, read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.places import Places
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.cokriging import CokrigingJob
from xgeostat.plans import choose
from xgeostat.plans.base import DTYPES


def read_collocated(collocated: Any, names: Sequence[str]) -> list[str]:
    chosen = list(dict.fromkeys(collocated)) if isinstance(collocated, list | tuple) else [collocated]
    if (chosen and not all(isinstance(name, str) for name in chosen)) or (chosen and not set(chosen) < set(names)):
        raise GeostatError(
            f"collocated is {collocated!r}, but must name some, not all, of a list of variables, as in "
            'krige(["rain", "radar"], onto=grid, collocated="radar").'
        )
    return chosen


def with_collocated(data: Any, names: Sequence[str], collocated: Sequence[str], onto: Any) -> xr.Dataset:
    """A collocated variable that the data lack is sampled from the target, at the places of the first other one."""
    dataset, target = as_observations(data), as_dataset(onto)
    for name in names:
        if name in collocated and name not in target.variables:
            raise GeostatError(f"The collocated {name!r} is missing from onto, which has: {listing(target.data_vars)}.")
        if name not in collocated and name not in dataset.variables and name in target.variables:
            raise GeostatError(
                f"{name!r} is in onto, but not in the data. To use it from there, add collocated={name!r}."
            )
    for name in (name for name in collocated if name not in dataset.variables):
        main = read_observed(dataset, next(other for other in names if other not in collocated))
        (sampled,) = read_covariate(name, None, main.places, main.values, onto).columns
        attrs = {key: target[name].attrs[key] for key in {"units", "long_name"} & set(target[name].attrs)}
        dataset = dataset.assign({name: (sampled.dims, sampled.data, attrs)})
    return dataset


def run(
    fields: list[Observed],
    places: Places,
    options: Options,
    where: Reference | BlockJob,
    method: str,
    quantiles: tuple[float, ...] = (),
    collocated: Sequence[str] = (),
    **record: Any,
) -> xr.Dataset:
    names = [str(observed.values.name) for observed in fields]
    indices = [names.index(name) for name in collocated]
    # Their values at the targets travel like covariates.
    extra = [Covariate(names[at], [], None, None, fields[at].values.attrs.get("units")) for at in indices]
    target = read_onto(places, dataclasses.replace(fields[0], covariates=fields[0].covariates + extra), options.mask)
    for name in collocated:
        scene = places.dataset[name]
        for dim, size in target.step_sizes.items():
            if size > 1 and dim in scene.coords and not scene[dim].ndim:
                warn(f"The collocated {name!r} has one {dim}, and is used at all {size}. Select that one in the data.")
    plan = choose.plan(fields, options, target.outline, target, together=True)
    if any(fields[at].errors.ndim for at in indices):
        raise GeostatError("A collocated variable has one error_variance at data and targets alike. Give a number.")
    noise = [np.diag(plan.recipe.model.error_variance)[at] + fields[at].mean_error for at in indices]
    job = CokrigingJob(where, quantiles, tuple(zip(indices, noise, strict=True)))
    own, labels = (
        DTYPES + [float] * len(quantiles),
        [dataclasses.replace(target.labels, source=one.values) for one in fields],
    )
    pairs = [] if plan.recipe.transform else list(itertools.combinations(labels, 2))
    arrays = iter(plan.krige(job, target, own * len(fields) + [float] * len(pairs)))
    record |= {"collocated": list(collocated)} if collocated else {}
    out = merged([plan.result(target, [next(arrays) for _ in own], method, quantiles, one, **record) for one in labels])
    for pair in pairs:
        out = with_error_covariance(out, *pair, next(arrays))
    return out
