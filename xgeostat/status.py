"""Why a kriged value is what it is."""

from enum import IntEnum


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
