"""Unconditional Gaussian fields. A realisation follows from its key alone."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.space import EARTH_RADIUS, Space, chords_and_heights
from xgeostat.geometry.thinning import mix, scrambled
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import coincident
from xgeostat.kernels.waves import Keys, normals, sum_at_points, sum_on_grid
from xgeostat.models import internal
from xgeostat.models.anisotropy import stretch
from xgeostat.models.base import Model, Structure, Term
from xgeostat.models.covariance import Covariance, bind
from xgeostat.models.numerics.spectra import Spectrum, in_five_dimensions

# With half as many, a field of long range shows a faint weave.
WAVES = 2048
# Steps of a low-discrepancy sequence on the sphere, from the plastic number.
_SPIRAL = np.array([0.7548776662466927, 0.5698402909980532])
# Negative eigenvalues that add up to less than this share of the sill are round-off.
_ROUND_OFF = 1e-9
_LAGS_AT_ONCE = 2**16
_USE_AUTO = 'Use method="auto".'


class Mesh(NamedTuple):
    """Points that form a grid on the plane."""

    x: Floats
    y: Floats
    x_comes_first: bool  # the points are ordered (x, y)

    def in_order(self, values: Floats) -> Floats:
        """Values (y, x) in the order of the points."""
        if self.x_comes_first:
            values = values.T
        return values.ravel()


class Generator(Protocol):
    """A way to draw fields of one model, chunk by chunk."""

    def draw(self, keys: Keys, where: Supports, mesh: Mesh | None = None) -> Floats:
        """Realisations (key, point) with mean 0, and without measurement error."""


def stream_keys(seed: int, realizations: int, steps: tuple[int, ...]) -> Keys:
    """A key (realisation, *steps) for each field."""
    keys: Keys = np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)
    for count in realizations, math.prod(steps):
        keys = mix(np.add.outer(keys, np.arange(count, dtype=np.uint64)))
    return keys.reshape(realizations, *steps)


def white_noise(keys: Keys, places: Keys, deviation: Floats | float, out: Floats) -> Floats:
    """Add to `out` (key, place) independent normal values that follow from the key and the place alone."""
    for key, row in zip(keys, out, strict=True):
        row += deviation * normals(places, key)
    return out


class Factorized:
    """Exact fields at a few places that are known beforehand, from a root of their covariance matrix.

    The field of a model without a sill is 0 at the first of them.
    """

    def __init__(self, covariance: Covariance, where: Supports) -> None:
        known = np.isfinite(where.nodes).all(axis=1)
        if len(where.sources):
            known &= np.isfinite(where.sources).all(axis=1)
        self.points, first = np.unique(where.nodes[known], axis=0, return_index=True)
        where = covariance.attach(supports.take(where, np.flatnonzero(known)[first]))
        matrix = covariance.between(where, where)
        if not covariance.bounded:
            matrix = matrix - matrix[0] - matrix[:, :1] + matrix[0, 0]
        try:
            self.root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            scales, axes = np.linalg.eigh(matrix)
            self.root = axes * np.sqrt(np.maximum(scales, 0))

    def draw(self, keys: Keys, where: Supports, mesh: Mesh | None = None) -> Floats:
        # One product for each key and all places, so that the rounding is the same in every chunk.
        at = coincident(self.points, where.nodes)
        fields = [(self.root @ np.random.default_rng(key).standard_normal(len(self.root)))[at] for key in keys]
        return np.where(at >= 0, fields, np.nan)


def require_spectral(model: Model, space: Space) -> None:
    """Refuse a model whose fields cannot be made of waves."""
    bind(model, space.frame).require_stationary("Simulation by waves", _USE_AUTO)
    for factor in internal.factors(model):
        internal.spectrum(factor, 1.0)


class _Waves(NamedTuple):
    """One realisation of the structures of a model."""

    rows: Floats  # (wave, column): its vector and its phase, both in turns, and its amplitude
    slope: Floats  # stands for the waves that are too long to be drawn
    fine_variance: float  # of the waves that are too short


class Spectral:
    """A sum of random waves, which any chunk evaluates alone. Over realisations it has the model's covariance.

    A fifth of the waves go where the variance is, and the rest evenly over the logarithm of their length, with
    amplitudes to make up for that. So each single realisation is right at short lags too.
    """

    def __init__(self, model: Model, space: Space) -> None:
        require_spectral(model, space)
        self.model = model
        self.space = space
        self.layered = bind(model, space.frame).table.layered

    def draw(self, keys: Keys, where: Supports, mesh: Mesh | None = None) -> Floats:
        origin = self.space.center[None]
        if self.layered:  # the centre of global data has no place or height
            origin = EARTH_RADIUS * self.space.frame.compass[2:]
        points = self._coordinates(where.nodes)
        return self.at_coordinates(keys, points, self._coordinates(origin), scrambled(where.nodes), mesh)

    def at_coordinates(
        self, keys: Keys, points: Floats, origin: Floats, places: Keys, mesh: Mesh | None = None
    ) -> Floats:
        """Realisations where the waves have these coordinates. `places` are the keys of the white noise there."""
        out = np.empty((len(keys), len(points)))
        for key, row in zip(keys, out, strict=True):
            waves = self._waves(key, points.shape[1])
            if mesh is None:
                row[:] = sum_at_points(waves.rows, points)
            else:
                row[:] = mesh.in_order(sum_on_grid(waves.rows, mesh.x, mesh.y))
            if not internal.is_bounded(self.model):  # such a field has no level of its own
                row += ((points - origin) * waves.slope).sum(axis=1) - sum_at_points(waves.rows, origin)
            white_noise(key[None], places, math.sqrt(self.model.nugget + waves.fine_variance), row[None])
        return out

    def _coordinates(self, points: Floats) -> Floats:
        """What the waves run through: the points and, for anisotropy with heights, their places and heights too."""
        return np.hstack([points, chords_and_heights(points)]) if self.layered else points

    def _spread(self, factor: Structure) -> tuple[Spectrum, Floats]:
        """A factor's spectrum, and the matrix that takes its wave vectors, in 3 or 5 dimensions, to the coordinates."""
        space = self.space
        bands = internal.spectrum(factor, space.diagonal or 1.0)
        if factor.anisotropy is None or not space.frame.curved:
            axes = stretch(factor.anisotropy)[:, : space.dimensions] @ space.frame.compass[: space.dimensions]
            axes = axes / internal.length(factor)
            if self.layered:
                axes = np.pad(axes, ((0, 0), (0, 4)))
        elif not self.layered:
            axes = internal.axes(factor, space.frame)[:3, :3]
        else:
            axes = np.pad(internal.axes(factor, space.frame), ((0, 1), (3, 0)))
            if internal.most_dimensions(factor) >= 5:
                return in_five_dimensions(bands), axes
        if bands.flat or len(axes) > 3:
            _, sizes, turned = np.linalg.svd(axes)
            axes = sizes[:3, None] * turned[:3]
        return bands, axes

    def _waves(self, key: np.uint64, width: int) -> _Waves:
        generator = np.random.default_rng(key)
        rows = [np.empty((0, width + 2))]
        slope = np.zeros(width)
        fine_variance = 0.0
        for term in self.model.structures:
            amplitude = internal.amplitude(term)
            factors = internal.factors(term)
            vectors = np.zeros((WAVES, width))
            variances = np.full(WAVES, amplitude / WAVES)
            spectra = []
            # A product's wave vectors are the sums of independent ones of its factors.
            for index, factor in enumerate(factors):
                bands, axes = self._spread(factor)
                spectra.append(bands)
                own, weights = _wave_vectors(bands, generator, len(axes), even=len(factors) == 1)
                if index:
                    own = generator.permutation(own)
                vectors = vectors + own @ axes
                variances = variances * weights
                slope += math.sqrt(amplitude * bands.gradient) * generator.standard_normal(len(axes)) @ axes
            fine_variance += amplitude * _fine_share(term, spectra)
            phases = generator.random(WAVES)
            rows.append(np.column_stack([vectors / (2 * math.pi), phases, np.sqrt(2 * variances)]))
        return _Waves(np.vstack(rows), slope, fine_variance)


def _fine_share(term: Term, spectra: list[Spectrum]) -> float:
    """The variance above the highest band of a term with an amplitude of 1, whose factors have these spectra."""
    if not internal.is_bounded(term):
        (bands,) = spectra
        return bands.above
    return 1 - math.prod(1 - internal.spectrum(factor, 1.0).above for factor in internal.factors(term))


def _wave_vectors(
    bands: Spectrum, generator: np.random.Generator, dimensions: int, *, even: bool
) -> tuple[Floats, Floats]:
    """Wave vectors that are stratified in length and direction, and the weight of each.

    With `even`, most are spread evenly over the bands, whatever variance those hold.
    """
    odds = bands.masses / bands.masses.sum()
    if even:
        by_variance = 0.0 if bands.gradient else 0.2
        odds = by_variance * odds + (1 - by_variance) / len(odds)
    cumulative = np.append(0, np.cumsum(odds))
    levels = (np.arange(WAVES) + generator.random(WAVES)) / WAVES
    band = np.minimum(np.searchsorted(cumulative, levels, "right") - 1, len(odds) - 1)
    lengths = np.interp(levels, cumulative, bands.edges)
    ways = _spiral(generator, bands.flat)
    if dimensions > 3:
        ways = generator.standard_normal((WAVES, dimensions))
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    return lengths[:, None] * ways, bands.masses[band] / np.maximum(odds[band], 1e-300)


def _spiral(generator: np.random.Generator, flat: bool) -> Floats:
    """Unit vectors that cover the upper half of the sphere evenly or, if `flat`, its equator."""
    sequence = (generator.random(2) + np.arange(WAVES)[:, None] * _SPIRAL) % 1
    turn, height = sequence.T
    if flat:
        height = np.zeros(WAVES)
    level = np.sqrt(1 - height**2)
    return np.column_stack([level * np.cos(2 * math.pi * turn), level * np.sin(2 * math.pi * turn), height])


class Embedding(NamedTuple):
    """A periodic grid in whose corner a regular one has exactly the model's covariance."""

    roots: Floats  # of its eigenvalues
    sizes: tuple[int, ...]
    shape: tuple[int, ...]

    def draw(self, key: np.uint64) -> Floats:
        noise = fft.rfftn(np.random.default_rng(key).standard_normal(self.sizes))
        periodic = fft.irfftn(noise * self.roots, self.sizes)
        corner = tuple(slice(size) for size in self.shape)
        return np.array(periodic[corner])


def embed(covariance: Covariance, shape: tuple[int, ...], steps: Floats, most: int) -> Embedding | None:
    """The embedding of a grid with these steps (axis, 3), padded until it is valid.

    None if that takes more than `most` cells.
    """
    covariance.require_stationary("Simulation by circulant embedding", _USE_AUTO)
    step_lengths = np.linalg.norm(steps, axis=1)
    sizes = np.array([fft.next_fast_len(2 * size, True) for size in shape])
    while math.prod(sizes.tolist()) <= most:
        periodic = _periodic_covariances(covariance, sizes, steps)
        eigenvalues = fft.rfftn(periodic).real
        negative_sum = 2 * np.minimum(eigenvalues, 0).sum()
        if negative_sum >= -_ROUND_OFF * periodic.flat[0] * periodic.size:
            return Embedding(np.sqrt(np.maximum(eigenvalues, 0)), tuple(sizes.tolist()), shape)
        sides = sizes * step_lengths
        sizes = np.where(sides < 1.5 * sides.min(), 2 * sizes, sizes)
    return None


def _periodic_covariances(covariance: Covariance, sizes: Integers, steps: Floats) -> Floats:
    """The covariance of each cell of a periodic grid with the first."""
    first_shifts, *other_shifts = np.ix_(*(fft.fftfreq(size, 1 / size) for size in sizes))
    out = np.empty(sizes)
    rows_at_once = max(1, _LAGS_AT_ONCE // math.prod(sizes[1:].tolist()))
    for start in range(0, sizes[0], rows_at_once):
        rows = slice(start, start + rows_at_once)
        shifts = (first_shifts[rows], *other_shifts)
        lags = sum(shift[..., None] * step for shift, step in zip(shifts, steps, strict=True))
        out[rows] = covariance.at_lags(np.reshape(lags, (-1, 3))).reshape(np.shape(lags)[:-1])
    out.flat[0] += covariance.table.nugget
    return out
