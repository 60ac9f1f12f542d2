"""The pair sums of a regular grid with gaps, by FFT.

With m the mask and z the values (0 in the gaps), the pairs at a lag number m ⋆ m, and their Σ Δz² is
z² ⋆ m + m ⋆ z² − 2 z ⋆ z, where ⋆ is cross-correlation.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from xgeostat._types import Floats, Integers
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.methods.variograms.binning import Rings, Squares, binned

#: A Fourier transform, which is real where it stands for a symmetric array.
Spectrum: TypeAlias = NDArray[np.inexact]


def _spectra(values: Floats, origin: Floats | float, sizes: list[int]) -> list[Spectrum]:
    """The transforms of m, z and z² along the last axes. Done axis by axis, the padding is never transformed."""
    valid = ~np.isnan(values)
    centered = np.where(valid, values - origin, 0.0)
    spectra = []
    for array in valid.astype(float), centered, centered**2:
        spectrum = fft.rfft(array, sizes[-1])
        for axis in range(-2, -len(sizes) - 1, -1):
            spectrum = fft.fft(spectrum, sizes[axis], axis, overwrite_x=True)
        spectra.append(spectrum)
    return spectra


def _at_shifts(spectrum: Spectrum, sizes: list[int], shifts: tuple[Integers, ...]) -> Floats:
    """The inverse transform, with the rows that are not wanted dropped before the next axis."""
    for axis, wanted in enumerate(shifts[:-1]):
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True).take(wanted.ravel(), axis)
    return np.asarray(fft.irfft(spectrum, sizes[-1]).take(shifts[-1].ravel(), -1))


def _origin(values: Floats) -> float:
    """The middle of the values' range, or 0 if there are none. Measured from it, differences keep their digits."""
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return float(np.nan_to_num((lowest + highest) / 2))


def _real_product(one: Spectrum, other: Spectrum) -> Floats:
    """Re(one* · other), without temporary arrays."""
    as_pairs = [spectrum.view(float).reshape(*spectrum.shape, 2) for spectrum in (one, other)]
    return np.asarray(np.einsum("...k,...k->...", *as_pairs))


def _settled(counts: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """Counts and sums of squares without the round-off of the transforms."""
    counts = np.rint(counts)
    return counts, np.where(counts > 0, np.maximum(squares, 0.0), 0.0)


def plane_sums(
    one: Floats, other: Floats | None, offset: Integers, steps: Floats, binning: Rings | Squares, pool: bool
) -> Floats:
    """Binned sums over the pairs within a tile (step, ...), or between it and another that starts `offset` cells on.

    `steps` holds the vector (axis, 3) from one cell to the next.
    """
    reach = np.floor(binning.reach / np.linalg.norm(steps, axis=1)).astype(int)
    here = np.array(one.shape[1:])
    there = here
    if other is not None:
        one, other, offset = _facing_parts(one, other, offset, reach)
        here = np.array(one.shape[1:])
        there = np.array(other.shape[1:])
    low = np.maximum(1 - here, -reach - offset)
    high = np.minimum(there - 1, reach - offset)
    sizes = [fft.next_fast_len(int(size), True) for size in np.maximum(high + here, there - low)]
    if other is None:
        low[0] = 0  # the other half mirrors this one
    shifts = np.ix_(*map(np.arange, low, high + 1))
    lags = _lags(shifts, offset, steps)
    distances = np.sqrt(sum(lag**2 for lag in lags))

    groups = [slice(None)] if pool else [slice(step, step + 1) for step in range(len(one))]
    out = []
    for group in groups:
        if other is None:
            pairs, squares = _spectra_within(one[group], sizes)
        else:
            pairs, squares = _spectra_between(one[group], other[group], sizes)
        counts, sums = _settled(_at_shifts(pairs, sizes, shifts), _at_shifts(squares, sizes, shifts))
        if other is None:
            # The first row of shifts holds both a lag and its opposite, and a cell makes no pair with itself.
            for array in counts, sums:
                array[0] /= 2
                array[distances == 0] = 0
        out.append(binned(binning, lags, distances, counts[None], sums[None])[0])
    return np.array(out)


def _facing_parts(one: Floats, other: Floats, offset: Integers, reach: Integers) -> tuple[Floats, Floats, Integers]:
    """The parts of two tiles that lie within reach of the other tile, and the offset between those parts."""
    start = np.maximum(0, offset - reach)
    stop = np.minimum(one.shape[1:], offset + other.shape[1:] + reach)
    other_start = np.maximum(0, -offset - reach)
    other_stop = np.minimum(other.shape[1:], -offset + one.shape[1:] + reach)
    part = one[:, *map(slice, start, stop)]
    other_part = other[:, *map(slice, other_start, other_stop)]
    return part, other_part, offset + other_start - start


def _lags(shifts: tuple[Integers, ...], offset: Integers, steps: Floats) -> list[Floats]:
    """The x, y and z of the lag at each shift. Each spans only the axes along which it varies."""
    lags = []
    for component in range(3):
        lag = np.zeros([1] * len(shifts))
        for shift, start, step in zip(shifts, offset, steps[:, component], strict=True):
            if step:
                lag = lag + (shift + start) * step
        lags.append(lag)
    return lags


def _spectra_within(tile: Floats, sizes: list[int]) -> tuple[Spectrum, Spectrum]:
    """The transforms of the number of pairs and of Σ Δz² within a tile, summed over its steps."""
    pairs: Spectrum = np.zeros(())
    squares: Spectrum = np.zeros(())
    for values in tile:
        m, z, zz = _spectra(values, _origin(values), sizes)
        pairs = pairs + _real_product(m, m)
        squares = squares + 2 * (_real_product(zz, m) - _real_product(z, z))
        del m, z, zz  # so that two steps are never in memory at once
    return pairs, squares


def _spectra_between(one: Floats, other: Floats, sizes: list[int]) -> tuple[Spectrum, Spectrum]:
    """The transforms of the number of pairs and of Σ Δz² between two tiles, summed over their steps."""
    pairs: Spectrum = np.zeros(())
    squares: Spectrum = np.zeros(())
    for values, other_values in zip(one, other, strict=True):
        origin = _origin(values)
        m, z, zz = _spectra(values, origin, sizes)
        n, w, ww = _spectra(other_values, origin, sizes)
        pairs = pairs + m.conj() * n
        squares = squares + zz.conj() * n + m.conj() * ww - 2 * z.conj() * w
        del m, z, zz, n, w, ww
    return pairs, squares


def sphere_sums(
    one: Floats, other: Floats | None, latitudes: tuple[Floats, Floats], step: float, binning: Rings, pool: bool
) -> Floats:
    """Binned sums over the pairs within a band (step, latitude, longitude), or between it and another.

    Longitudes are `step` degrees apart. Distance depends on latitude, so each pair of parallels has its own FFT.
    """
    columns = one.shape[2]
    origins = np.array([_origin(band) for band in one])[:, None, None]
    size = fft.next_fast_len(2 * columns - 1, True)
    here = _spectra(one, origins, [size])
    there = here if other is None else _spectra(other, origins, [size])
    other_latitudes = np.radians(latitudes[1])
    # The two terms of the haversine formula are `northward` and this one.
    eastward = np.sin(np.radians(step) * np.arange(columns) / 2) ** 2
    if pool:
        groups = 1
        pattern = "sf,srf->rf"
    else:
        groups = len(one)
        pattern = "sf,srf->srf"
    out = np.zeros((groups, *binning.shape, 3))

    def at_eastward_lags(spectrum: Spectrum) -> Floats:
        # A lag to the east and the same to the west have one distance, and together only a real spectrum.
        both_ways = fft.irfft(2 * spectrum.real, size)
        return np.asarray(both_ways[..., :columns].reshape(groups, -1, columns))

    for row, latitude in enumerate(np.radians(latitudes[0])):
        northward = np.sin((other_latitudes - latitude) / 2) ** 2
        in_reach = 2 * EARTH_RADIUS * np.sqrt(northward) <= binning.reach
        if other is None:
            in_reach[:row] = False  # these parallels have been paired with this one already
        if not in_reach.any():
            continue
        first, last = np.flatnonzero(in_reach)[[0, -1]]
        rows = slice(first, last + 1)
        m, z, zz = (spectrum[:, row].conj() for spectrum in here)
        n, w, ww = (spectrum[:, rows] for spectrum in there)
        pairs = np.einsum(pattern, m, n)
        squares = np.einsum(pattern, zz, n) + np.einsum(pattern, m, ww) - 2 * np.einsum(pattern, z, w)
        counts, sums = _settled(at_eastward_lags(pairs), at_eastward_lags(squares))
        # Pairs on one meridian were counted twice, and so were those on one parallel.
        for array in counts, sums:
            array[..., 0] /= 2
            if other is None:
                array[:, 0] /= 2
                array[:, 0, 0] = 0
        haversines = northward[rows, None] + np.cos(latitude) * np.cos(other_latitudes[rows, None]) * eastward
        out += binned(binning, [], 2 * EARTH_RADIUS * np.sqrt(haversines), counts, sums)
    return out
