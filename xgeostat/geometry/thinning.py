"""Even samples of points, in which a point's lot depends on nothing but the points near it."""

import numpy as np

from xgeostat._types import Floats, Integers

#: Each level has cubes of twice the side of the one before.
LEVELS = 4


def scrambled(numbers: Floats) -> np.typing.NDArray[np.uint64]:
    """A well-mixed number for each row, from its bits alone."""
    mixed = np.zeros(len(numbers), np.uint64)
    for column in np.ascontiguousarray(numbers.T).view(np.uint64):
        mixed = mix(mixed + column)
    return mixed


def mix(numbers: np.typing.NDArray[np.uint64]) -> np.typing.NDArray[np.uint64]:
    """One round of the SplitMix64 generator."""
    numbers = numbers + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers ^ (numbers >> np.uint64(31))


def thinned(points: Floats, cell: float) -> Integers:
    """One point from each occupied cube of this side, ascending. Unlike a random sample, it keeps lone points."""
    marks = scrambled(points)
    order = np.argsort(marks)
    # The first of the points at one place stands for it. A stable sort would do as much, but slowly.
    tied = np.flatnonzero(np.diff(marks[order]) == 0)
    if tied.size:
        order = np.minimum.reduceat(order, np.delete(np.arange(len(order)), tied + 1))
    cubes = np.floor(points[order] / cell) + 0.0  # no negative zero
    _, first_in_cube = np.unique(scrambled(cubes), return_index=True)
    return np.sort(order[first_in_cube])
