"""The units of variances and covariances."""

import re

# Decibels and bels with any reference (but not decibars), nepers, and spelled-out logarithms.
_LOGARITHMIC = re.compile(
    r"(?<![A-Za-z])((?i:db(?!ar)\w*|(deci)?bels?|nepers?)|B(Z|_SPL|W|m|V|v|µV)|Np)(?![A-Za-z])"
    r"|(?<![A-Za-z])(lg|ln|lb|log\d*)\s*\("
)
_NO_UNIT = ("", "1", "-", "none", "no_unit", "unitless", "dimensionless")


def product_attributes(one: str, other: str) -> dict[str, str]:
    """The attributes that give the product of two units, as UDUNITS reads it.

    It cannot multiply a logarithmic unit. A difference of two such levels is a pure number, so that factor is left
    out of `units`, and a comment gives the whole.
    """
    units = [one.strip(), other.strip()]
    linear = ["1" if _LOGARITHMIC.search(unit) else unit for unit in units]
    attrs = {"units": _product(*linear)}
    if linear != units:
        attrs["comment"] = f"in units of {units[0]} times {units[1]}"
    return attrs


def _product(one: str, other: str) -> str:
    factors = [unit for unit in (one, other) if unit.lower() not in _NO_UNIT]
    if not one and not other:
        return ""
    if not factors:
        return "1"
    if one != other:
        return " ".join(f"({factor})" for factor in factors)
    if one == "unknown":
        return one
    is_one_word = re.fullmatch(r"[A-Za-z_]+", one)
    if is_one_word:
        return f"{one}^2"
    return f"({one})^2"
