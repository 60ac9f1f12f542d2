"""Realisations at the places of a chunk.

A conditional one is the kriging estimate plus the kriging error of an unconditional one, which is seen at the same
sites with the same noise. The data and all realisations are kriged together, so they share their weights.
"""

import dataclasses
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Booleans, Floats
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import Space
from xgeostat.geometry.thinning import mix
from xgeostat.kernels.waves import Keys
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.observations import Observations, split_sources
from xgeostat.methods.records.completed import BlendedKriging, CompletedKriging
from xgeostat.methods.simulation.generators import Generator, Mesh, white_noise
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp
from xgeostat.models.covariance import Covariance

_Entry = TypeVar("_Entry", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Reading:
    """How a task turns the coordinates of its chunk into points of the space."""

    reference: Reference
    space: Space
    rectilinear: bool  # x and y each have an axis of their own, on the plane of the space

    def mesh(self, coordinates: list[Floats]) -> Mesh | None:
        """The chunk as a grid, on which waves are summed faster, or None if it is none."""
        if not self.rectilinear:
            return None
        x, y = coordinates
        x_comes_first = bool(np.argmax(x.shape) < np.argmax(y.shape))
        x = np.ravel(x)
        y = np.ravel(y)
        return Mesh(
            convert([x, x[:1]], self.reference, self.space.reference)[:, 0],
            convert([y[:1], y], self.reference, self.space.reference)[:, 1],
            x_comes_first,
        )


def unconditional(
    prepared: tuple[Generator, Keys],
    coordinates: list[Floats],
    covariates: list[Floats],
    wanted: Booleans,
    *,
    reading: Reading,
    covariance: Covariance,
    mean: float,
) -> list[Floats]:
    """A chunk of fields (key, place). `covariates` are the model's sources, and every place is wanted."""
    generator, keys = prepared
    _, sources = split_sources(covariates, len(covariates))
    points = supports.from_points(reading.space.embed(coordinates, reading.reference))
    where = covariance.attach(points._replace(sources=sources))
    return [mean + generator.draw(keys, where, reading.mesh(coordinates))]


class Ensemble:
    """The kriging of the data together with unconditional fields at their sites, for a chunk of realisations and steps.

    Its rows are the steps of the data, and then those of each realisation.
    """

    def __init__(
        self,
        recipe: Recipe,
        generator: Generator,
        keys: Keys,
        data: Observations,
        warp: Warp,
        filled: Observations | None = None,
    ) -> None:
        """`filled` has values for the gaps from each place's record, as `CompletedKriging` takes them."""
        self.generator = generator
        self.keys = keys.ravel()
        self.warp = warp
        self.steps = len(data.values)
        self.rescaled = Kriging(recipe, data) if recipe.rescale else None
        seen = generator.draw(self.keys, data.supports) + (recipe.mean or 0.0)
        if data.errors.any():
            sites = mix(np.arange(seen.shape[1], dtype=np.uint64))
            noise = white_noise(self.keys, sites, 1.0, np.zeros(seen.shape)).reshape(-1, *data.values.shape)
            seen += (noise * np.sqrt(data.errors)).reshape(seen.shape)
        values = np.where(data.valid, seen.reshape(-1, *data.values.shape), np.nan).reshape(seen.shape)
        errors = _repeated(data.errors, len(keys) + 1)
        drift = _repeated(data.drift, len(keys) + 1)
        plain = dataclasses.replace(recipe.step_by_step(), rescale=False)
        self.kriging = Kriging(plain, Observations(data.supports, np.vstack([data.values, values]), errors, drift))
        if filled is not None:
            self._complete(CompletedKriging(recipe, data, warp, filled), seen)

    def _complete(self, completed: CompletedKriging, seen: Floats) -> None:
        """Give the fields the mean and the variance of the completed kriging."""
        times = len(seen) // self.steps
        values = np.where(np.tile(completed.data.valid, (times, 1)), seen, np.nan)
        rows = dataclasses.replace(self.kriging.data, values=np.vstack([completed.data.values, values]))
        shares = np.vstack([np.zeros((self.steps, 1)), np.tile(np.sqrt(completed.shares_left), (times, 1))])
        self.kriging = BlendedKriging(self.kriging.recipe, rows, self.kriging, shares)

    def with_data_rows(self, rows: NDArray[_Entry]) -> NDArray[_Entry]:
        """Rows for the realisations' steps, with those for the data's steps put before them."""
        if len(rows) == 1:  # it holds for all steps
            return rows
        return np.concatenate([rows[: self.steps], rows])


def _repeated(rows: Floats, times: int) -> Floats:
    """The rows of the steps, so many times over. A single row holds for all steps, and stays single."""
    if len(rows) == 1:
        return rows
    return np.concatenate([rows] * times)


def conditional(
    ensemble: Ensemble, coordinates: list[Floats], covariates: list[Floats], wanted: Booleans, *, reading: Reading
) -> list[Floats]:
    """A chunk of fields (realisation, step, place) that agree with the observations."""
    kriging = ensemble.kriging
    steps = ensemble.steps
    targets = kriging.at_points(
        coordinates, reading.reference, [ensemble.with_data_rows(column) for column in covariates]
    )
    kriged, variance, _ = kriging.predict(targets, ensemble.with_data_rows(wanted))
    fields = ensemble.generator.draw(ensemble.keys, targets.supports, reading.mesh(coordinates))
    fields -= kriged[steps:]
    fields = fields.reshape(-1, steps, len(targets))
    fields += kriging.recipe.mean or 0.0
    # Where the variance is 0, the simulated error is only round-off.
    fields *= variance[:steps] > 0
    if ensemble.rescaled is not None:
        fields *= np.sqrt(ensemble.rescaled.factors_at(targets.supports))
    fields += kriged[:steps]
    return [ensemble.warp.back(fields.swapaxes(0, 1)).swapaxes(0, 1)]
