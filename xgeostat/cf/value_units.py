"""The units of variances and covariances."""

import re


def squared(units: str) -> str:
    """The units of a variance, as UDUNITS reads them."""
    if units in ("", "1"):
        return units
    return f"{units}^2" if re.fullmatch(r"[A-Za-z_]+", units) else f"({units})^2"


def product(one: str, other: str) -> str:
    return squared(one) if one == other else " ".join(f"({part})" for part in (one, other) if part not in ("", "1"))
