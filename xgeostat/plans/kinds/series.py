"""The plan for series whose model has learnt from each place's own record.

The record fills the gaps at its places. A map is then kriged from observed and filled values together, and so has
the same network at every step.
"""

import dataclasses
import functools
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.errors import warn
from xgeostat.graph import records as graph
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.arrays import choose_chunks, lazy
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.times.series import Series, lone_sites, read_series, why_no_record
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.records.filling import FEWEST
from xgeostat.methods.records.tiles import Tile
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.adaptive.record import SeriesRecord
from xgeostat.plans.call import Call, Job, Kriged, Lengths
from xgeostat.plans.kinds.independent import IndependentPlan
from xgeostat.plans.kinds.partitioned import PartitionedPlan
from xgeostat.status import Status
from xgeostat.units import length_factor

# Positions that differ by this share of their size are the same, but for single precision.
_ROUNDING = 2.0**-21
_VALUES_PER_CHUNK = 2**22


class SeriesPlan(IndependentPlan):
    """Cross-validation leaves whole places out, which then have no record, and so uses the spatial model alone."""

    steps_are_independent = False

    @classmethod
    def applies(cls, call: Call) -> bool:
        return call.series is not None

    def krige_gaps(self, job: PointJob, onto: Onto) -> Kriged:
        if self._filled is None:
            return super().krige_gaps(job, onto)
        mean, variance = self._filled
        is_answered = onto.mask & mean.notnull()
        kriged = super().krige_gaps(job, dataclasses.replace(onto, mask=onto.mask & ~is_answered))
        lengths = kriged.chunks.lengths
        answers = graph.on_data_scale(self._method, lazy(mean, lengths), lazy(variance, lengths), job.quantiles)
        answers.insert(2, np.int8(Status.OK))
        where = lazy(is_answered, lengths)
        arrays = [da.where(where, answer, array) for answer, array in zip(answers, kriged.arrays, strict=True)]
        return dataclasses.replace(kriged, arrays=arrays)

    def prepare(self, recipe: Recipe, step_chunks: Lengths) -> DaskArray:
        filled = self.filled_observations(recipe, step_chunks)
        if filled is None:
            return super().prepare(recipe, step_chunks)
        (data,) = self._sources(recipe, step_chunks)
        return graph.prepare(recipe, data, filled)

    def filled_observations(self, recipe: Recipe, step_chunks: Lengths) -> LazyObservations | None:
        if self._filled is None:
            return None
        mean, variance = self._filled
        filled = dataclasses.replace(self.observed, values=xr.DataArray(mean), errors=variance)
        return filled.observations(step_chunks, constant=recipe.mean is None)

    @functools.cached_property
    def _method(self) -> graph.Method:
        record = self.call.series
        assert record is not None
        scale = record.anomalies.scale * length_factor(record.length_unit, self.observed.space.reference.length_unit)
        record = dataclasses.replace(record, anomalies=record.anomalies._replace(scale=scale))
        return graph.Method(record, self.observed.transform)

    @functools.cached_property
    def _filled(self) -> tuple[xr.Variable, xr.Variable] | None:
        """The record's expected values and variances on the Gaussian scale, or None if it cannot serve these data."""
        record = self._method.record
        series = read_series(self.observed)
        obstacle = self._obstacle(record, series)
        groups = [] if obstacle else self._groups(record)
        if not groups:
            reason = obstacle or "none of the places is where one was when the model was fitted"
            warn(f"The model's record of each place is not used, since {reason}. Only its spatial part is.")
            return None

        observed = self.observed
        others = {dim: size for dim, size in observed.step_sizes.items() if dim != series.dim}
        along: dict[Hashable, int] = {series.dim: len(series.order)}
        values = observed.values.variable
        chunks = choose_chunks(along, {}, _VALUES_PER_CHUNK / observed.site_count, [values])
        array = lazy(values, dict.fromkeys(others, 1) | chunks | dict.fromkeys(observed.places.sizes, -1))
        filled = graph.fill_each_series(self._method, groups, array, len(others), series.order, series.clock)
        dims = (*others, series.dim or "_step", *observed.places.sizes)
        mean, variance = (xr.Variable(dims, part).isel(_step=0, missing_dims="ignore") for part in filled)
        return mean, variance

    def _obstacle(self, record: SeriesRecord, series: Series) -> str | None:
        """Why the record cannot serve this call, if so."""
        observed = self.observed
        neighborhood = self.search.neighborhood
        holds_places = record.places is not None
        reasons = {
            "neighbors has a radius or min_points, which a record does not keep to": (
                neighborhood.radius not in (None, np.inf) or neighborhood.min_points > 1
            ),
            f"it is of {record.variable!r}, and these data are {observed.name!r}": (
                holds_places and record.variable != observed.name
            ),
            f"it is in {record.units}, and these data are in {observed.units}": (
                holds_places and None not in (record.units, observed.units) and record.units != observed.units
            ),
            "it has cycles, and these data have no dates": bool(record.cycles) and series.clock.phases is None,
            "it is learnt from the data of each call, and these have too few steps": (
                not holds_places and len(series.order) < FEWEST
            ),
        }
        return why_no_record(observed) or next((reason for reason, holds in reasons.items() if holds), None)

    def _groups(self, record: SeriesRecord) -> list[graph.Group]:
        """The places of each task."""
        lone = lone_sites(self.observed.sites)
        if not len(lone):
            return []
        points = self.observed.sites.points[lone]
        rows = self.observed.sites.rows[lone]
        if record.places is None:
            tiles = Tile.of_all(points).split(graph.PLACES_PER_GROUP)
            return [graph.Group(rows[tile.indices], tile.own, tile=tile) for tile in tiles]
        unit = length_factor(record.length_unit, self.observed.space.reference.length_unit)
        sites, columns = _same_places(points, record.places.points * unit)
        if not len(sites):
            return []
        return [graph.Group(rows[sites], len(sites), columns=columns)]


class PartitionedSeriesPlan(SeriesPlan, PartitionedPlan):
    """For very many places, the record fills gaps, and plain maps are kriged from the observed values alone.

    Blocks, and maps with a transform or rescaling, use the filled values too, and so take whole steps.
    """

    @classmethod
    def applies(cls, call: Call) -> bool:
        return SeriesPlan.applies(call) and PartitionedPlan.applies(call)

    def takes_whole_steps(self, job: Job, onto: Onto) -> bool:
        is_plain = not isinstance(job, BlockJob) and self.observed.transform is None and not self.options.rescale
        return super().takes_whole_steps(job, onto) or (not is_plain and self._filled is not None)


def _same_places(points: Floats, known: Floats) -> tuple[Integers, Integers]:
    """The indices of the points, and of the known ones, that are each other's nearest and at the same position."""
    distances, nearest = KDTree(points).query(known)
    _, back = KDTree(known).query(points[nearest])
    is_same = (distances <= _ROUNDING * np.linalg.norm(known, axis=1).max()) & (back == np.arange(len(known)))
    return nearest[is_same], np.flatnonzero(is_same)
