"""How a variable is recognised as a coordinate: a table of rules, the strongest first."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from xgeostat import units

#: The attribute by which `locate` marks a coordinate as "x", "y" or "z".
MARK = "geostat_axis"

#: As xarray has them. The keys are left open because a `Mapping` does not accept narrower ones.
Attributes: TypeAlias = Mapping[Any, object]
#: Says from a name and attributes whether a variable has a role.
Rule: TypeAlias = Callable[[str, Attributes], bool]


def _attribute(name: str, *values: str) -> Rule:
    return lambda _, attrs: str(attrs.get(name, "")).strip().lower() in map(str.lower, values)


def simplified(name: object) -> str:
    """A name in lower case, with single underscores between its words."""
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def _named(pattern: str) -> Rule:
    def matches(name: str, _: Attributes) -> bool:
        words_apart = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)  # as in lonCell
        return any(re.fullmatch(pattern, simplified(spelling)) for spelling in (name, words_apart))

    return matches


def _angle(kind: str, short: str, compass: str) -> list[Rule]:
    """The rules for longitude or latitude."""
    return [
        _attribute("standard_name", kind),
        _attribute("units", *coordinate_criteria[kind]["units"], f"degrees {compass}", f"deg_{compass}"),
        _named(rf"{short}|{kind}s?"),
        _named(rf"(\w+_)?(([xytuvc]|geo)?{short[:3]}[sg]?|{kind}s?)(_(?!err|unc|std|sd|flag|qc)\w+)?"),
    ]


def _axis(letter: str, rotated: str, *names: str) -> list[Rule]:
    """The rules for x or y. `names` are patterns for what else the axis may be called."""
    with_suffix = rf"{letter}_?(c|coord(inate)?s?|loc(ation)?|pos|utm\w*|k?m)"
    with_prefix = rf"(utm|coords?)_?{letter}"
    return [
        _attribute(
            "standard_name",
            f"projection_{letter}_coordinate",
            f"projection_{letter}_angular_coordinate",
            f"grid_{rotated}",
        ),
        _attribute("axis", letter),
        _named(letter),
        _named("|".join([*names, with_suffix, with_prefix])),
    ]


RULES: dict[str, list[Rule]] = {
    "longitude": _angle("longitude", "lon|long|lng", "east"),
    "latitude": _angle("latitude", "lat", "north"),
    "x": _axis("x", "longitude", "rlon", r"(\w+_)?eastings?(_\w+)?", "east", "utm_?e"),
    "y": _axis("y", "latitude", "rlat", r"(\w+_)?northings?(_\w+)?", "north", "utm_?n"),
}
#: The first rules of each role read CF attributes; the rest guess from the name.
ATTRIBUTE_RULES = 2


def is_rotated(name: Hashable, attrs: Attributes) -> bool:
    return str(attrs.get("standard_name", "")).startswith("grid_l") or str(name).lower() in ("rlon", "rlat")


def in_degrees(attrs: Attributes) -> bool:
    return str(attrs.get("units", "")).strip().lower().startswith(("deg", "°"))


def is_height(name: Hashable, attrs: Attributes) -> bool:
    pattern = r"(\w+_)?(elev(ation)?|alt(itude)?|height|orog(raphy)?)(_\w+)?"
    return any(re.fullmatch(pattern, simplified(text)) for text in (name, attrs.get("standard_name", "")))


def points_down(name: Hashable, attrs: Attributes) -> bool | None:
    """Whether a vertical coordinate grows downwards, or None if neither its attributes nor its name say."""
    if "positive" in attrs:
        return str(attrs["positive"]).lower() == "down"
    if any("depth" in simplified(text) for text in (name, attrs.get("standard_name", ""))):
        return True
    if is_height(name, attrs):
        return False
    return None


def is_label(name: Hashable) -> bool:
    """Whether a column's numbers name things, and so must keep their leading zeros."""
    return re.fullmatch(r"(\w+_)?(id|code|zip|postcode|name)", simplified(name)) is not None


def strength(role: str, name: Hashable, attrs: Attributes) -> int | None:
    """The index of the first rule that gives the variable this role, or None."""
    if role in ("longitude", "latitude"):
        if is_rotated(name, attrs) or units.length_unit(attrs.get("units")):
            return None
    elif is_longitude_or_latitude(name, attrs):
        return None
    return next((rank for rank, rule in enumerate(RULES[role]) if rule(str(name), attrs)), None)


def is_position(name: Hashable, attrs: Attributes) -> bool:
    """Whether any rule takes the variable for a horizontal coordinate."""
    return any(strength(role, name, attrs) is not None for role in RULES)


def is_longitude_or_latitude(name: Hashable, attrs: Attributes) -> bool:
    return any(strength(role, name, attrs) is not None for role in ("longitude", "latitude"))


def link(variable: xr.Variable | xr.DataArray, attribute: str) -> str | None:
    """An attribute that names other variables. xarray moves these to the encoding when it decodes them."""
    value = variable.attrs.get(attribute) or variable.encoding.get(attribute)
    return value if isinstance(value, str) else None


def bounds_names(dataset: xr.Dataset) -> set[Hashable]:
    """The variables that hold the bounds of cells, by a coordinate's link to them or by their name."""
    linked = {link(variable, "bounds") for variable in dataset.variables.values()}
    usual = re.compile(r"(^|_)(bnds|bounds|vertices|corners?)(_|$)|_b$", re.IGNORECASE)
    return {
        name for name in dataset.variables if name in linked or (usual.search(str(name)) and dataset[name].ndim > 1)
    }
