"""Fields of a model that changes from place to place, as sums of waves that any chunk evaluates alone.

Each plain term is drawn on its own, in its own coordinates, and multiplied by its standard deviations.
"""

import math

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.geometry.space import Space, chords_and_heights
from xgeostat.geometry.thinning import mix, scrambled
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.waves import Keys, sum_of_packets
from xgeostat.methods.simulation.generators import Mesh, Spectral, white_noise
from xgeostat.models import internal
from xgeostat.models.base import MeasurementError, Model, Nugget, Piece, Structure
from xgeostat.models.numerics.spectra import Spectrum, in_five_dimensions
from xgeostat.models.placement import Placement

_WAVES_PER_OCTAVE = 384
# The share of the variance that is left out with the longest waves.
_LEFT_OUT = 1e-4
# Half the waves go evenly over the logarithm of this tail of the rates, so that short lags are right in each field.
_THINNEST_TAIL = 1e-6
# Beyond this rate, phases would lose their digits. Such waves are noise either way.
_HIGHEST_RATE = 1e14


class NonStationary:
    """A generator for any sum of plain, `Varying` and `Deformed` terms. It needs the traits of the points."""

    def __init__(self, model: Model, space: Space) -> None:
        self.space = space
        pieces = internal.pieces(model, space.frame)
        self.pieces = [piece for piece in pieces if not isinstance(piece.term, MeasurementError)]
        for piece in self.pieces:
            _require_drawable(piece, space)

    def draw(self, keys: Keys, where: Supports, mesh: Mesh | None = None) -> Floats:
        known = np.isfinite(where.nodes).all(axis=1) & np.isfinite(where.traits).all(axis=1)
        out = np.full((len(keys), len(where.nodes)), np.nan)
        if not known.any():
            return out
        points = where.nodes[known]
        traits = where.traits[known]
        total = np.zeros((len(keys), len(points)))
        for index, piece in enumerate(self.pieces):
            fields = self._draw_piece(piece, mix(keys + np.uint64(index + 1)), points, traits)
            total += fields * traits[:, list(piece.placement.deviations)].prod(axis=1)
        out[:, known] = total
        return out

    def _draw_piece(self, piece: Piece, keys: Keys, points: Floats, traits: Floats) -> Floats:
        term, placement = piece
        frame = placement.frame or self.space.frame
        # Single precision lets a target share the noise of a site whose traits differ from its own by round-off.
        places = scrambled(np.hstack([points, traits.astype(np.float32) + 0.0]))
        if isinstance(term, Nugget):
            return white_noise(keys, places, math.sqrt(term.psill), np.zeros((len(keys), len(points))))
        if placement.scale is None and placement.ellipse is None:
            coordinates = _coordinates(placement, frame, points, traits)
            return _DeformedWaves(piece, self.space).at_coordinates(keys, coordinates, 0 * coordinates[:1], places)
        (factor,) = internal.factors(term)
        if placement.ellipse is None:
            coordinates, matrices = _scaled(factor, placement, frame, points, traits)
        else:
            coordinates, matrices = _elliptic(factor, placement, frame, points, traits)
        packets = _Packets(factor, coordinates, matrices)
        return math.sqrt(internal.amplitude(term)) * np.array([packets.draw(key) for key in keys])


def _require_drawable(piece: Piece, space: Space) -> None:
    term, placement = piece
    factors = internal.factors(term)
    if placement.scale is not None or placement.ellipse is not None:
        if len(factors) > 1:
            raise GeostatError("A product whose scale or anisotropy varies cannot be simulated. Use a single family.")
        internal.gaussian_rates(factors[0], np.array([0.5]), np.random.default_rng(0))
        return
    for factor in factors:
        internal.spectrum(factor, 1.0)
        dimensions = len(_linear_map(factor, placement, placement.frame or space.frame))
        if dimensions > 5:
            raise GeostatError(
                f"Fields are simulated in up to 5 dimensions, and this model has {dimensions} (longitude and latitude "
                "count as 3). Use fewer axes."
            )


def _coordinates(placement: Placement, frame: Frame, points: Floats, traits: Floats) -> Floats:
    """The position; with heights on the sphere also its chord and height; and the further axes."""
    if placement.position is not None:
        points = traits[:, placement.position : placement.position + 3]
    parts = [points, chords_and_heights(points)] if frame.layered else [points]
    return np.hstack([*parts, traits[:, list(placement.further_axes)]])


def _linear_map(factor: Structure, placement: Placement, frame: Frame) -> Floats:
    """The matrix that takes `_coordinates` to as few as will do, in which the factor is isotropic with a scale of 1."""
    axes = internal.axes(factor, frame)
    own = np.zeros((4, 7 if frame.layered else 3))
    if frame.layered and factor.anisotropy is not None:
        own[:, 3:] = axes
    else:
        own[:, : frame.dimensions] = axes[:, : frame.dimensions]
    further = len(placement.further_axes)
    whole = np.zeros((4 + further, own.shape[1] + further))
    whole[:4, : own.shape[1]] = own
    whole[4:, own.shape[1] :] = np.eye(further) / internal.length(factor)
    _, sizes, ways = np.linalg.svd(whole, full_matrices=False)
    kept = sizes > 1e-13 * sizes[0]
    return np.asarray(sizes[kept, None] * ways[kept])


def _mapped(coordinates: Floats, matrix: Floats) -> Floats:
    """`coordinates @ matrix.T`, rounded alike for every shape of chunk."""
    return np.asarray((coordinates[:, None, :] * matrix).sum(axis=2))


def _scaled(
    factor: Structure, placement: Placement, frame: Frame, points: Floats, traits: Floats
) -> tuple[Floats, Floats]:
    """The coordinates (point, axis) and the matrices (point, axis, axis) of a scale that varies."""
    matrix = _linear_map(factor, placement, frame)
    matrix = np.pad(matrix, ((0, placement.dimensions - len(matrix)), (0, 0)))
    coordinates = _mapped(_coordinates(placement, frame, points, traits), matrix)
    return coordinates, np.multiply.outer(traits[:, placement.scale] ** 2, np.eye(placement.dimensions))


def _elliptic(
    factor: Structure, placement: Placement, frame: Frame, points: Floats, traits: Floats
) -> tuple[Floats, Floats]:
    """The same for an ellipse at each place. Heights are stretched first, so that few waves are wasted."""
    own = traits[:, placement.ellipse :]
    matrices = np.zeros((len(points), 4, 4))
    rows, columns = np.triu_indices(3)
    matrices[:, rows, columns] = own[:, :6]
    matrices[:, columns, rows] = own[:, :6]
    matrices[:, 3, 3] = own[:, 7]
    coordinates = chords_and_heights(points) if frame.layered else points[:, : frame.dimensions]
    size = coordinates.shape[1]
    gains = np.ones(size)
    if frame.axes == 3 and factor.anisotropy is not None:
        gains[-1] = 1 / factor.anisotropy.vertical_ratio
    return coordinates * gains / internal.length(factor), matrices[:, :size, :size] * np.outer(gains, gains)


class _DeformedWaves(Spectral):
    """The waves of one stationary term, in the coordinates of `_coordinates`."""

    def __init__(self, piece: Piece, space: Space) -> None:
        self.model = piece.term
        self.placement = piece.placement
        self.space = space

    def _spread(self, factor: Structure) -> tuple[Spectrum, Floats]:
        axes = _linear_map(factor, self.placement, self.placement.frame or self.space.frame)
        bands = internal.spectrum(factor, self.space.diagonal or 1.0)
        size = 3
        if len(axes) > 3:
            bands = in_five_dimensions(bands)
            size = 5
        return bands, np.pad(axes, ((0, size - len(axes)), (0, 0)))


class _Packets:
    """Fields with Paciorek and Schervish's covariance, by the spectral method of Emery and Arroyo (2018).

    A Gaussian correlation with the matrix S has the spectral density f(u) ∝ |S|^½ exp(−uᵀSu / 2). Waves whose amplitude
    at each place is √f of that place have the right covariance, and a mixture over rates gives the other families.
    The waves come in octaves of |u|, each from a random stream of its own, and a place feels only those that matter
    to it. So no chunk has to know the scales of another.
    """

    def __init__(self, factor: Structure, coordinates: Floats, matrices: Floats) -> None:
        self.factor = factor
        self.coordinates = coordinates
        self.size = coordinates.shape[1]
        self.pairs = np.triu_indices(self.size)
        self.features = matrices[:, self.pairs[0], self.pairs[1]]
        eigenvalues = np.linalg.eigvalsh(matrices)
        self.heights = eigenvalues.prod(axis=1) ** 0.25
        # uᵀSu follows a χ² distribution.
        lowest = 2 * (_LEFT_OUT * math.gamma(self.size / 2 + 1)) ** (2 / self.size)
        highest = 24.0 + 2 * self.size
        self.span = lowest / 4, highest / 4
        first = math.floor(math.log2(lowest / eigenvalues.max()) / 2)
        last = math.floor(math.log2(highest / eigenvalues.min()) / 2)
        self.octaves = range(first, last + 1)

    def draw(self, key: np.uint64) -> Floats:
        waves = np.vstack([self._waves(key, octave) for octave in self.octaves])
        return np.asarray(self.heights * sum_of_packets(waves, self.coordinates, self.features, self.span))

    def _waves(self, key: np.uint64, octave: int) -> Floats:
        generator = np.random.default_rng([int(key), octave + 2**16])
        count = _WAVES_PER_OCTAVE
        radii = 2.0 ** (octave + _stratified(generator, count))
        ways = generator.standard_normal((count, self.size))
        vectors = ways * (radii / np.linalg.norm(ways, axis=1))[:, None]

        half = count // 2
        tails = np.append(_stratified(generator, half), _THINNEST_TAIL ** _stratified(generator, half))
        tails = np.clip(tails, 1e-300, 1 - 1e-16)
        density = 0.5 + 0.5 * (tails > _THINNEST_TAIL) / (tails * -math.log(_THINNEST_TAIL))
        rates = np.minimum(internal.gaussian_rates(self.factor, tails, generator), _HIGHEST_RATE)

        sphere = 2 * math.pi ** (self.size / 2) / math.gamma(self.size / 2)
        volumes = sphere * radii**self.size * math.log(2) / count
        amplitudes = np.sqrt(2 * volumes / density / (2 * math.pi) ** (self.size / 2))
        rows, columns = self.pairs
        damping = vectors[:, rows] * vectors[:, columns] * np.where(rows == columns, 0.25, 0.5)
        turns = vectors * np.sqrt(2 * rates)[:, None] / (2 * math.pi)
        return np.column_stack([turns, damping, generator.random(count), amplitudes])


def _stratified(generator: np.random.Generator, count: int) -> Floats:
    """One uniform number from each of `count` equal parts of (0, 1), in random order."""
    return np.asarray((generator.permutation(count) + generator.random(count)) / count)
