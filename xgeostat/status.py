"""Why a value is missing, or is what it is."""

from enum import IntEnum
from typing import Any

#: What netCDF leaves in a float that was never written. xarray masks it only if the file declares it.
UNWRITTEN = 9.9e36


def is_present(values: Any) -> Any:
    """Neither NaN, infinite nor unwritten. It takes numpy, dask and xarray arrays."""
    return abs(values) < UNWRITTEN


class Status(IntEnum):
    """The CF flags of `<var>_status`. They are stored in users' files: add to them, never renumber."""

    OK = 0
    MASKED = 1
    TOO_FEW_NEIGHBORS = 2
    TREND_DROPPED = 3
    REGULARIZED = 4
    MISSING_COVARIATE = 5
    INVALID_POSITION = 6
    COARSE_DISCRETIZATION = 7
    EXTRAPOLATED = 8
    TOO_MANY_NEIGHBORS = 9
    NO_WEIGHT = 10
    OUTSIDE_DOMAIN = 11
