"""Naming gross outliers: in a fit's sample, and in those steps of the whole series that are likeliest to hold one."""

import dataclasses

import dask
import numpy as np
import xarray as xr

from xgeostat.geometry.space import to_degrees
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.adaptive import outliers
from xgeostat.methods.fitting.adaptive.judge import Scale
from xgeostat.methods.fitting.adaptive.outliers import Outlier
from xgeostat.methods.fitting.adaptive.scales import Screened
from xgeostat.methods.observations import Observations, stack
from xgeostat.methods.warps import make_warp

_SUSPECT_STEPS = 8
_MOST_NAMED = 5


def warnings(observed: Observed, best: Screened, in_sample: list[Outlier]) -> list[str]:
    """One warning that names the worst outliers, if there are any. `observed` has no transform."""
    scale = best.scale
    found = in_sample
    data = scale.sample.data
    is_whole = not observed.moves and data.values.shape[1] == len(observed.sites) and data.steps is not None
    if is_whole and len(data.values) < np.prod(list(observed.step_sizes.values())):
        suspects = _suspect_steps(observed)
        assert suspects.steps is not None
        assert data.steps is not None
        suspects = suspects.of_steps(np.flatnonzero(~np.isin(suspects.steps, data.steps)))
        values = make_warp(scale.transform, np.ones((1, 1)), in_time=True).forward(suspects.values)
        data = stack([data, dataclasses.replace(suspects, values=values)])
        scale = Scale(scale.transform, dataclasses.replace(scale.sample, data=data))
        found = outliers.find(scale, best.maximum.model)
    if not found:
        return []
    warp = make_warp(scale.transform, np.ones((1, 1)), in_time=True)
    names = []
    for row, site, _ in found[:_MOST_NAMED]:
        value = warp.back(data.values[row, site].reshape(1, 1)).item()
        names.append(f"{value:.6g}{_place(observed, data, row, site) if is_whole else _point(observed, data, site)}")
    more = f", and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
    return [
        f"{observed.name!r} has gross outliers, far from what their neighbours predict: {'; '.join(names)}{more}. "
        "They are kriged like any other value. If they are errors, set them to NaN; cross_validate finds all of them."
    ]


def _suspect_steps(observed: Observed) -> Observations:
    """The steps whose extremes lie farthest from their other values. All steps are read for it."""
    budget = steps_per_chunk(len(observed.sites))
    chunks = choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable])
    per_chunk = observed.observations(chunks).per_chunk("suspect-steps", _most_extreme)
    return _most_extreme(stack(dask.compute(*per_chunk.to_delayed(optimize_graph=False).ravel())), ())


def _most_extreme(data: Observations, shape: tuple[int, ...]) -> Observations:
    assert data.steps is not None
    return data.of_steps(np.lexsort([data.steps, -outliers.extremity(data.values)])[:_SUSPECT_STEPS])


def _place(observed: Observed, data: Observations, row: int, site: int) -> str:
    """The labels and the position of one value."""
    assert data.steps is not None
    sizes = observed.step_sizes | observed.places.sizes
    flat = data.steps[row] * observed.site_count + observed.sites.rows[site]
    index = dict(zip(sizes, np.unravel_index(flat, tuple(sizes.values())), strict=True))
    dataset = observed.dataset
    ids = [name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs]
    labels = []
    for name in dict.fromkeys([*sizes, *ids, *observed.spatial_axes.names]):
        if name in dataset.variables and set(dataset[name].dims) <= set(sizes):
            labels.append(f"{name} {_label(dataset[name].isel(index, missing_dims='ignore'))}")
        elif name in index:
            labels.append(f"{name} number {index[name]}")
    return f" at {', '.join(labels)}"


def _point(observed: Observed, data: Observations, site: int) -> str:
    """The position of a value whose labels the sample has not kept."""
    point = data.supports.nodes[site]
    x, y = to_degrees(point) if observed.space.reference.angular else point[:2]
    return f" at ({x:.7g}, {y:.7g})"


def _label(entry: xr.DataArray) -> str:
    if entry.dtype.kind == "M":
        return str(np.datetime_as_string(entry.values, unit="auto"))
    return f"{entry.values.item():.7g}" if entry.dtype.kind == "f" else str(entry.values)
