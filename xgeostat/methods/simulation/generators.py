"""Unconditional Gaussian fields. A realisation follows from its key alone."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.space import EARTH_RADIUS, Space, chords_and_heights
from xgeostat.geometry.thinning import mix, scrambled
from xgeostat.kernels.covariance import Table, covariance_at, covariance_between
from xgeostat.kernels.search import coincident
from xgeostat.kernels.waves import Keys, normals, sum_at_points, sum_on_grid
from xgeostat.models.anisotropy import stretch
from xgeostat.models.base import Model
from xgeostat.models.families import Structure
from xgeostat.models.numerics.spectra import Spectrum, in_five_dimensions, spectrum
from xgeostat.models.table import factor_axes, tabulate

#: A grid's x and y, and what puts values (y, x) in the order of its points.
Mesh = tuple[Floats, Floats, Callable[[Floats], Floats]]

# With half as many, a field of long range shows a faint weave.
WAVES = 2048
# Steps of a low-discrepancy sequence on the sphere, from the plastic number.
_SPIRAL = np.array([0.7548776662466927, 0.5698402909980532])
# Negative eigenvalues that add up to less than this share of the sill are round-off.
_ROUND_OFF = 1e-9


class Generator(Protocol):
    def draw(self, keys: Keys, points: Floats, mesh: Mesh | None = None) -> Floats:
        """Realisations (key, point) with mean 0, and without measurement error."""


def stream_keys(seed: int, realizations: int, steps: tuple[int, ...]) -> Keys:
    """A key (realisation, *steps) for each field."""
    keys: Keys = np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)
    for count in realizations, math.prod(steps):
        keys = mix(np.add.outer(keys, np.arange(count, dtype=np.uint64)))
    return keys.reshape(realizations, *steps)


def white_noise(keys: Keys, places: Keys, deviation: Floats | float, out: Floats) -> Floats:
    for key, row in zip(keys, out, strict=True):
        row += deviation * normals(places, key)
    return out


class Factorized:
    """Exact at a few places that are known beforehand. A model without a sill is 0 at the first of them."""

    def __init__(self, model: Model, space: Space, points: Floats) -> None:
        self.points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        table, where = tabulate(model, space.frame), supports.from_points(self.points)
        matrix = covariance_between(table, where, where)
        if not table.bounded:
            matrix = matrix - matrix[0] - matrix[:, :1] + matrix[0, 0]
        try:
            self.root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            scales, axes = np.linalg.eigh(matrix)
            self.root = axes * np.sqrt(np.maximum(scales, 0))

    def draw(self, keys: Keys, points: Floats, mesh: Mesh | None = None) -> Floats:
        # One product for each key and all places, so that the rounding is the same in every chunk.
        at = coincident(self.points, points)
        fields = [(self.root @ np.random.default_rng(key).standard_normal(len(self.root)))[at] for key in keys]
        return np.where(at >= 0, fields, np.nan)


class Spectral:
    """A sum of random waves, which any chunk evaluates alone. Over realisations it has the model's covariance.

    A fifth of the waves go where the variance is, and the rest evenly over the logarithm of their length, with
    amplitudes to make up for that. So each single realisation is right at short lags too.
    """

    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space = model, space
        self.layered = tabulate(model, space.frame).layered

    def _coordinates(self, points: Floats) -> Floats:
        """What the waves run through: the points and, for anisotropy with heights, their places and heights too."""
        return np.hstack([points, chords_and_heights(points)]) if self.layered else points

    def _spread(self, factor: Structure) -> tuple[Spectrum, Floats]:
        """A factor's spectrum, and the matrix that takes its wave vectors, in 3 or 5 dimensions, to the coordinates."""
        space = self.space
        bands = spectrum(factor, space.diagonal or 1.0)
        if factor.anisotropy is None or not space.frame.curved:
            axes = stretch(factor.anisotropy)[:, : space.dimensions] @ space.frame.compass[: space.dimensions]
            axes = np.pad(axes / factor._length, ((0, 0), (0, 4 if self.layered else 0)))
        elif not self.layered:
            axes = factor_axes(factor, space.frame)[:3, :3]
        else:
            axes = np.pad(factor_axes(factor, space.frame), ((0, 1), (3, 0)))
            if factor._most_dimensions >= 5:
                return in_five_dimensions(bands, factor), axes
        if bands.flat or len(axes) > 3:
            _, sizes, turned = np.linalg.svd(axes)
            axes = sizes[:3, None] * turned[:3]
        return bands, axes

    def _waves(self, key: np.uint64) -> tuple[Floats, Floats, float]:
        """Rows (k, phase, amplitude) in turns, a linear slope, and the variance of what is too fine for the waves."""
        width = 7 if self.layered else 3
        generator, rows, slope, fine = np.random.default_rng(key), [np.empty((0, width + 2))], np.zeros(width), 0.0
        for term in self.model.structures:
            vectors, shares = np.zeros((WAVES, width)), np.full(WAVES, term._amplitude / WAVES)
            for index, factor in enumerate(term._factors):
                bands, axes = self._spread(factor)
                # A product's wave vectors are the sums of independent ones of its factors.
                own, weights = _wave_vectors(bands, generator, len(axes), even=len(term._factors) == 1)
                vectors, shares = vectors + (generator.permutation(own) if index else own) @ axes, shares * weights
                slope += math.sqrt(term._amplitude * bands.gradient) * generator.standard_normal(len(axes)) @ axes
            fine += term._amplitude * (
                bands.above
                if not term._bounded
                else 1 - math.prod(1 - spectrum(one, 1.0).above for one in term._factors)
            )
            rows.append(np.column_stack([vectors / (2 * math.pi), generator.random(WAVES), np.sqrt(2 * shares)]))
        return np.vstack(rows), slope, fine

    def draw(self, keys: Keys, points: Floats, mesh: Mesh | None = None) -> Floats:
        out, places, origin = np.empty((len(keys), len(points))), scrambled(points), self.space.center[None]
        if self.layered:  # the centre of global data has no place or height
            origin = EARTH_RADIUS * self.space.frame.compass[2:]
        points, origin = self._coordinates(points), self._coordinates(origin)
        for key, row in zip(keys, out, strict=True):
            waves, slope, fine = self._waves(key)
            row[:] = sum_at_points(waves, points) if mesh is None else mesh[2](sum_on_grid(waves, *mesh[:2]))
            if not self.model._bounded:  # such a field has no level of its own
                row += ((points - origin) * slope).sum(axis=1) - sum_at_points(waves, origin)
            white_noise(key[None], places, math.sqrt(self.model.nugget + fine), row[None])
        return out


def _wave_vectors(
    bands: Spectrum, generator: np.random.Generator, dimensions: int, *, even: bool
) -> tuple[Floats, Floats]:
    """Stratified in length and direction, with the weight of each."""
    total = bands.masses.sum()
    odds = bands.masses / total
    if even:
        by_variance = 0.0 if bands.gradient else 0.2
        odds = by_variance * odds + (1 - by_variance) / len(odds)
    cumulative, levels = np.append(0, np.cumsum(odds)), (np.arange(WAVES) + generator.random(WAVES)) / WAVES
    band = np.minimum(np.searchsorted(cumulative, levels, "right") - 1, len(odds) - 1)
    lengths = np.interp(levels, cumulative, bands.edges)
    turn, height = ((generator.random(2) + np.arange(WAVES)[:, None] * _SPIRAL) % 1).T
    height = height * (not bands.flat)
    level = np.sqrt(1 - height**2)
    ways = np.column_stack([level * np.cos(2 * math.pi * turn), level * np.sin(2 * math.pi * turn), height])
    if dimensions > 3:
        ways = generator.standard_normal((WAVES, dimensions))
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    return lengths[:, None] * ways, bands.masses[band] / np.maximum(odds[band], 1e-300)


class Embedding(NamedTuple):
    """A periodic grid in whose corner a regular one has exactly the model's covariance."""

    roots: Floats  # of its eigenvalues
    sizes: tuple[int, ...]
    shape: tuple[int, ...]

    def draw(self, key: np.uint64) -> Floats:
        noise = fft.rfftn(np.random.default_rng(key).standard_normal(self.sizes))
        return np.array(fft.irfftn(noise * self.roots, self.sizes)[tuple(map(slice, self.shape))])


def embed(table: Table, shape: tuple[int, ...], steps: Floats, most: int) -> Embedding | None:
    """Pad until the embedding is valid. None if that takes more than `most` cells."""
    lengths = np.linalg.norm(steps, axis=1)
    sizes = np.array([fft.next_fast_len(2 * size, True) for size in shape])
    while math.prod(sizes.tolist()) <= most:
        shifts = np.ix_(*(fft.fftfreq(size, 1 / size) for size in sizes))
        row = np.empty(sizes)
        for start in range(0, sizes[0], rows := max(1, 2**16 // math.prod(sizes[1:].tolist()))):
            own = (shifts[0][start : start + rows], *shifts[1:])
            lags = sum(shift[..., None] * step for shift, step in zip(own, steps, strict=True))
            row[start : start + rows] = covariance_at(table, np.reshape(lags, (-1, 3))).reshape(np.shape(lags)[:-1])
        row.flat[0] += table.nugget
        eigenvalues = fft.rfftn(row).real
        if 2 * np.minimum(eigenvalues, 0).sum() >= -_ROUND_OFF * row.flat[0] * row.size:
            return Embedding(np.sqrt(np.maximum(eigenvalues, 0)), tuple(sizes.tolist()), shape)
        shortest = sizes * lengths < 1.5 * (sizes * lengths).min()
        sizes = np.where(shortest, 2 * sizes, sizes)
    return None
