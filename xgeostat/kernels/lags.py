"""The array in which lags are handed to the covariance kernel: one column for each lag."""

from xgeostat._types import Floats
from xgeostat.kernels.machine.jit import inline
from xgeostat.kernels.machine.simd import WIDTH, Lanes, absolute, load, store, where

# The rows of an array of lags, after x, y and z.
#: The lag between two tags.
KEY = 3
PRODUCT = 4
DISTANCE = 5
#: The first of three rows for the point from which each lag starts. They are read only for a layered table.
ORIGIN = 6
#: The first of two rows that `evaluate` leaves to its caller.
SPARE = 9
#: Its first entry is the address of the compiled code that evaluates them.
ROUTINE = 11
#: From here on, two rows for each trait: its value where the lag starts, and where it ends.
TRAITS = 12


@inline
def store_origin(lags: Floats, count: int, axis: int, origin: Lanes) -> None:
    """Note where the first `count` lags start."""
    for at in range(0, count, WIDTH):
        store(lags, (ORIGIN + axis) * lags.shape[1] + at, origin)


@inline
def store_trait(lags: Floats, count: int, trait: int, start: Lanes, ends: Floats, offset: int) -> None:
    """Note a trait of the first `count` lags. Its values at their ends stand in `ends`, from `offset` on."""
    row = (TRAITS + 2 * trait) * lags.shape[1]
    for at in range(0, count, WIDTH):
        store(lags, row + at, start)
        store(lags, row + lags.shape[1] + at, load(ends, offset + at))


@inline
def if_same_place(lags: Floats, at: int, traits: int, value: Lanes | float) -> Lanes:
    """`value` where a lag is 0 and its ends have the same traits, and else 0. Only such ends share a nugget."""
    stride = lags.shape[1]
    x = load(lags, at)
    y = load(lags, stride + at)
    z = load(lags, 2 * stride + at)
    shared = where(x * x + y * y + z * z == 0.0, value, 0.0)
    for trait in range(traits):
        start = load(lags, (TRAITS + 2 * trait) * stride + at)
        end = load(lags, (TRAITS + 2 * trait + 1) * stride + at)
        shared = where(absolute(end - start) <= absolute(start) * 1e-12, shared, 0.0)
    return shared
