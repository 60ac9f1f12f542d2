"""A chunk of steps at the sites, cleaned once for every method."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.errors import GeostatError
from xgeostat.geometry import supports
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports
from xgeostat.status import is_present

_Entry = TypeVar("_Entry", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Observations:
    """Values at the sites, with their error variances and drift columns. Only `values` holds NaN.

    `errors` and `drift` have one row if they are the same at every step.
    """

    supports: Supports
    values: Floats  # (step, site)
    errors: Floats  # (step or 1, site)
    drift: Floats  # (step or 1, site, column)
    steps: Integers | None = None  # where each step stands among all of the data's, if that is known

    def __sizeof__(self) -> int:
        """A cluster goes by this to place tasks, and to spill to disk."""
        return sum(array.nbytes for array in (*self.supports, self.values, self.errors, self.drift))

    @functools.cached_property
    def valid(self) -> Booleans:
        return np.asarray(~np.isnan(self.values))

    def select(self, steps: Integers, sites: Integers) -> "Observations":
        takes_all = np.array_equal(sites, np.arange(self.values.shape[1]))

        def cut(array: Floats) -> Floats:
            rows = of_steps(array, steps)
            return rows if takes_all else rows.take(sites, axis=1)

        return Observations(
            self.supports if takes_all else supports.take(self.supports, sites),
            self.values[steps] if takes_all else self.values[steps].take(sites, axis=1),
            cut(self.errors),
            cut(self.drift),
            None if self.steps is None else self.steps[steps],
        )

    def of_steps(self, steps: Integers) -> "Observations":
        return self.select(steps, np.arange(self.values.shape[1]))

    def of_sites(self, sites: Integers) -> "Observations":
        return self.select(np.arange(len(self.values)), sites)

    def alike(self, steps: Integers) -> Iterator[tuple[Integers, Integers]]:
        """Groups of these steps that have the same gaps, errors and drift, each with the sites that report."""
        for members, sites in alike_steps(self.valid[steps], of_steps(self.errors, steps), of_steps(self.drift, steps)):
            yield steps[members], sites


def of_steps(array: NDArray[_Entry], steps: Integers | slice) -> NDArray[_Entry]:
    """The rows for these steps, of an array that has one row if it is the same at every step."""
    return array if len(array) == 1 else array[steps]


def variable_spans(sites: Supports) -> dict[int, slice]:
    """Where each variable's sites lie. They follow each other, and without tags all are of variable 0."""
    if not len(sites.tags):
        return {0: slice(0, supports.count(sites))}
    variables, starts = np.unique(sites.tags[:, 0], return_index=True)
    ends = [*starts[1:], supports.count(sites)]
    return {int(at): slice(int(start), int(end)) for at, start, end in zip(variables, starts, ends, strict=True)}


def polynomial(space: Space, degree: int | None, where: Supports) -> Floats:
    """The means (support, term) of the trend's terms. A degree of None leaves out even the constant."""
    if not degree:
        return np.ones((supports.count(where), int(degree == 0)))
    return supports.average(where, space.monomials(where.nodes, degree))


def drift_columns(polynomial: Floats, covariates: list[Floats]) -> Floats:
    """Join polynomial terms (place, term) and covariates (step or 1, place) to (step or 1, place, column)."""
    terms = polynomial.shape[1]
    drift = np.empty((max(map(len, covariates), default=1), len(polynomial), terms + len(covariates)))
    drift[:, :, :terms] = polynomial
    for column, covariate in enumerate(covariates, terms):
        drift[:, :, column] = covariate
    return drift


def split_sources(columns: list[Floats], count: int) -> tuple[list[Floats], Floats]:
    """Part the covariates (step or 1, place) from the last `count` columns, which are the sources of a model.

    Those come as (place, column), with NaN where they are missing. They are the same at all steps of a chunk.
    """
    if not count:
        return columns, np.zeros((0, 0))
    sources = np.column_stack([column[0] for column in columns[-count:]])
    return columns[:-count], np.where(is_present(sources), sources, np.nan)


def clean(
    where: Supports, values: Floats, errors: Floats, drift: Floats, steps: Integers | None = None
) -> Observations:
    """Observations from raw arrays. One counts only if its value, error, drift and sources are all present."""
    usable = is_present(values) & is_present(errors) & is_present(drift).all(axis=2)
    if len(where.sources):
        usable &= np.isfinite(where.sources).all(axis=1)
    if (usable & (errors < 0)).any():
        raise GeostatError(
            f"error_variance is negative in places (down to {np.nanmin(errors):g}). "
            "Give variances, with NaN for missing ones."
        )
    errors, drift = (np.where(is_present(array), array, 0.0) for array in (errors, drift))
    return Observations(where, np.where(usable, values, np.nan), errors, drift, steps)


def merge_coincident(data: Observations, repeats: Integers) -> Observations:
    """Average, step by step, the error-free observations at one place. Noisy ones each keep their say."""
    if not len(repeats):
        return data
    members = np.union1d(repeats - 1, repeats)
    starts = np.flatnonzero(~np.isin(members, repeats))
    valid = data.valid[:, members]
    exact = valid & (data.errors[:, members] == 0)
    counts = np.add.reduceat(exact, starts, axis=1, dtype=int)
    steps, places = np.nonzero(counts)
    # The mean goes to the same site at every step if it can, so that steps share their systems.
    free = np.where(valid & ~exact, len(members), np.arange(len(members)))
    homes = members[np.minimum.reduceat(free, starts, axis=1)[steps, places]]

    def merged(array: Floats) -> Floats:
        full = np.array(np.broadcast_to(array, (len(valid), *array.shape[1:])))
        weights = exact.reshape(exact.shape + (1,) * (array.ndim - 2))
        sums = np.add.reduceat(np.where(weights, full[:, members], 0.0), starts, axis=1)[steps, places]
        if array is data.values:
            full[:, members] = np.where(exact, np.nan, full[:, members])
        full[steps, homes] = (sums.T / counts[steps, places]).T
        return full

    def merged_unless_alike(array: Floats) -> Floats:
        return array if (array[:, repeats] == array[:, repeats - 1]).all() else merged(array)

    return dataclasses.replace(
        data, values=merged(data.values), errors=merged_unless_alike(data.errors), drift=merged_unless_alike(data.drift)
    )


def alike_steps(valid: Booleans, *arrays: Floats) -> Iterator[tuple[Integers, Integers]]:
    """The steps, and their sites, that have the same gaps and the same entries in `arrays` at those sites."""
    varying = [array for array in arrays if len(array) > 1]
    groups: dict[bytes, list[int]] = {}
    for step, present in enumerate(valid):
        key = np.packbits(present).tobytes() + b"".join(array[step][present].tobytes() for array in varying)
        groups.setdefault(key, []).append(step)
    for steps in groups.values():
        yield np.array(steps), np.flatnonzero(valid[steps[0]])


def join(*parts: Observations) -> Observations:
    """The sites of all the parts, which have the same steps."""

    def side_by_side(arrays: list[Floats]) -> Floats:
        steps = max(map(len, arrays))
        return np.concatenate([np.broadcast_to(array, (steps, *array.shape[1:])) for array in arrays], axis=1)

    if len(parts) == 1:
        return parts[0]
    return Observations(
        supports.join([part.supports for part in parts]),
        side_by_side([part.values for part in parts]),
        side_by_side([part.errors for part in parts]),
        side_by_side([part.drift for part in parts]),
        parts[0].steps,
    )


def stack(parts: Sequence[Observations]) -> Observations:
    """The steps of all the parts, which have the same sites."""
    filled = [part for part in parts if len(part.values)] or parts[:1]

    def in_turn(arrays: list[Floats]) -> Floats:
        if all(len(array) == 1 and np.array_equal(array, arrays[0]) for array in arrays):
            return arrays[0]
        shapes = [(len(part.values), *array.shape[1:]) for part, array in zip(filled, arrays, strict=True)]
        return np.concatenate(list(map(np.broadcast_to, arrays, shapes)))

    steps = [part.steps for part in filled if part.steps is not None]
    return Observations(
        parts[0].supports,
        np.concatenate([part.values for part in filled]),
        in_turn([part.errors for part in filled]),
        in_turn([part.drift for part in filled]),
        np.concatenate(steps) if len(steps) == len(filled) else None,
    )
