"""The pair sums of a regular grid with gaps, by FFT.

With m the mask and z the values (0 in the gaps), the pairs at a lag number m ⋆ m, and their Σ Δz² is
z² ⋆ m + m ⋆ z² − 2 z ⋆ z, where ⋆ is cross-correlation.
"""

from typing import Any

import numpy as np
from scipy import fft

from xgeostat._types import Floats, Integers
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.methods.variograms.binning import Rings, Squares, binned


def _spectra(values: Floats, origin: Floats | float, sizes: list[int]) -> list[Any]:
    """Those of m, z and z² along the last axes. Axis by axis, the padding is never transformed."""
    valid = ~np.isnan(values)
    centered, spectra = np.where(valid, values - origin, 0.0), []
    for array in valid.astype(float), centered, centered**2:
        spectrum = fft.rfft(array, sizes[-1])
        for axis in range(-2, -len(sizes) - 1, -1):
            spectrum = fft.fft(spectrum, sizes[axis], axis, overwrite_x=True)
        spectra.append(spectrum)
    return spectra


def _at_shifts(spectrum: Any, sizes: list[int], shifts: tuple[Integers, ...]) -> Floats:
    """The inverse transform, with the rows that are not wanted dropped before the next axis."""
    for axis, wanted in enumerate(shifts[:-1]):
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True).take(wanted.ravel(), axis)
    return np.asarray(fft.irfft(spectrum, sizes[-1]).take(shifts[-1].ravel(), -1))


def _origin(values: Floats) -> float:
    """Differences keep their digits if the values are measured from one of them."""
    return float(np.nan_to_num((np.fmin.reduce(values, axis=None) + np.fmax.reduce(values, axis=None)) / 2))


def _real_product(one: Any, other: Any) -> Floats:
    """Re(one* · other), without temporary arrays."""
    return np.asarray(np.einsum("...k,...k->...", *(part.view(float).reshape(*part.shape, 2) for part in (one, other))))


def _settled(counts: Floats, squares: Floats) -> tuple[Floats, Floats]:
    counts = np.rint(counts)
    return counts, np.where(counts > 0, np.maximum(squares, 0.0), 0.0)


def plane_sums(
    one: Floats, other: Floats | None, offset: Integers, steps: Floats, binning: Rings | Squares, pool: bool
) -> Floats:
    """Binned sums over the pairs within a tile (step, ...), or between it and another that starts `offset` cells on.

    `steps` holds the vector (axis, 3) from one cell to the next.
    """
    reach = np.floor(binning.reach / np.linalg.norm(steps, axis=1)).astype(int)
    if other is not None:  # only what lies within reach of the other tile matters
        first = np.maximum(0, offset - reach), np.minimum(one.shape[1:], offset + other.shape[1:] + reach)
        second = np.maximum(0, -offset - reach), np.minimum(other.shape[1:], -offset + one.shape[1:] + reach)
        one, other = one[:, *map(slice, *first)], other[:, *map(slice, *second)]
        offset = offset + second[0] - first[0]
    here, there = np.array(one.shape[1:]), np.array((one if other is None else other).shape[1:])
    low, high = np.maximum(1 - here, -reach - offset), np.minimum(there - 1, reach - offset)
    sizes = [fft.next_fast_len(int(size), True) for size in np.maximum(high + here, there - low)]
    if other is None:
        low[0] = 0  # the other half mirrors this one
    shifts = np.ix_(*map(np.arange, low, high + 1))
    lags = [
        sum(
            (shift + start) * step[axis] for shift, start, step in zip(shifts, offset, steps, strict=True) if step[axis]
        )
        + np.zeros([1] * len(here))
        for axis in range(3)
    ]
    distances, out = np.sqrt(sum(lag**2 for lag in lags)), []

    for members in [range(len(one))] if pool else [[step] for step in range(len(one))]:
        pairs: Any = 0.0
        squares: Any = 0.0
        for step in members:
            origin = _origin(one[step]) if not np.isnan(one[step]).all() else 0.0
            m, z, zz = _spectra(one[step], origin, sizes)
            if other is None:
                pairs, squares = pairs + _real_product(m, m), squares + 2 * (_real_product(zz, m) - _real_product(z, z))
            else:
                n, w, ww = _spectra(other[step], origin, sizes)
                pairs, squares = pairs + m.conj() * n, squares + zz.conj() * n + m.conj() * ww - 2 * z.conj() * w
            del m, z, zz
        counts, sums = _settled(*(_at_shifts(spectrum, sizes, shifts) for spectrum in (pairs, squares)))
        if other is None:
            counts[0], sums[0] = counts[0] / 2, sums[0] / 2
            counts[distances == 0] = sums[distances == 0] = 0
        out.append(binned(binning, lags, distances, counts[None], sums[None])[0])
    return np.array(out)


def sphere_sums(
    one: Floats, other: Floats | None, latitudes: tuple[Floats, Floats], step: float, binning: Rings, pool: bool
) -> Floats:
    """The same for bands (step, latitude, longitude) of evenly spaced longitudes, one pair of parallels at a time."""
    columns, origins = one.shape[2], np.array([_origin(band) for band in one])[:, None, None]
    size = fft.next_fast_len(2 * columns - 1, True)
    here = _spectra(one, origins, [size])
    there = here if other is None else _spectra(other, origins, [size])
    turns, others = np.sin(np.radians(step) * np.arange(columns) / 2) ** 2, np.radians(latitudes[1])
    out, pattern = np.zeros((1 if pool else len(one), *binning.shape, 3)), "sf,srf->" + ("rf" if pool else "srf")
    for row, latitude in enumerate(np.radians(latitudes[0])):
        rise = np.sin((others - latitude) / 2) ** 2
        rows = np.flatnonzero(
            (2 * EARTH_RADIUS * np.sqrt(rise) <= binning.reach) & (np.arange(len(others)) >= row * (other is None))
        )
        if not len(rows):
            continue
        (m, z, zz), (n, w, ww) = (
            [part[:, row].conj() for part in here],
            [part[:, rows[0] : rows[-1] + 1] for part in there],
        )
        rows = np.arange(rows[0], rows[-1] + 1)
        pairs = np.einsum(pattern, m, n)
        squares = np.einsum(pattern, zz, n) + np.einsum(pattern, m, ww) - 2 * np.einsum(pattern, z, w)
        # A lag to the east and the same to the west have one distance, and together only a real spectrum.
        counts, sums = _settled(
            *(
                fft.irfft(2 * spectrum.real, size)[..., :columns].reshape(len(out), len(rows), -1)
                for spectrum in (pairs, squares)
            )
        )
        for array in counts, sums:
            array[..., 0] /= 2
            if other is None:
                array[:, 0] /= 2
                array[:, 0, 0] = 0
        distances = 2 * EARTH_RADIUS * np.sqrt(rise[rows, None] + np.cos(latitude) * np.cos(others[rows, None]) * turns)
        out += binned(binning, [], distances, counts, sums)
    return out
