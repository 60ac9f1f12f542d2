"""The names under which variables are stored, and the attributes that list them."""

import re
from collections.abc import Callable, Collection, Hashable

import xarray as xr

from xgeostat.cf import rules

#: Attributes that name the variable which holds a coordinate's cell limits.
LIMITS = ("bounds", "climatology")


def zarr_name(name: str) -> str:
    """The nearest name that Zarr allows. A slash would start a group, and a leading dot would pass for metadata."""
    return re.sub(r"^\.|[\x00-\x1f\x7f\\]", "_", name.replace("/", " per "))


def netcdf_name(name: str) -> str:
    """The nearest name that NetCDF allows. It refuses what Zarr does, a blank at the end, and most signs in front."""
    legal = zarr_name(name).rstrip()
    if re.match(r"\w|[^\x00-\x7f]", legal):
        return legal
    return f"_{legal}"


def with_storable_names(dataset: xr.Dataset, legal: Callable[[str], str]) -> xr.Dataset:
    """A copy whose names the format allows, and whose links name only variables that it has.

    CF separates the names in a list by blanks, so a variable that stands in one gets underscores for its own.
    """
    present = {str(name) for name in dataset.variables}
    ancillary = {
        name: listed_names(rules.link(entry, "ancillary_variables") or "", present)
        for name, entry in dataset.variables.items()
    }
    listed = {other for others in ancillary.values() for other in others}
    listed |= {str(name) for name in dataset.coords if name not in dataset.dims}

    stored: dict[Hashable, str] = {}
    taken = present | {str(dim) for dim in dataset.dims}
    for name in dict.fromkeys([*dataset.variables, *dataset.dims]):
        wanted = legal(str(name))
        if name in listed:
            wanted = _without_blanks(wanted)
        while wanted != str(name) and wanted in taken:
            wanted += "_"
        taken.add(wanted)
        stored[name] = wanted

    out = dataset.copy()
    for name, entry in out.variables.items():
        if stored[name] != name:
            entry.attrs.setdefault("long_name", str(name))
        entry.attrs.pop("ancillary_variables", None)
        entry.encoding.pop("ancillary_variables", None)
        if ancillary[name]:
            entry.attrs["ancillary_variables"] = " ".join(stored.get(other, other) for other in ancillary[name])
        for attribute in *LIMITS, "grid_mapping":
            linked = rules.link(entry, attribute)
            entry.attrs.pop(attribute, None)
            entry.encoding.pop(attribute, None)
            # As encodings, these keep the variables they name out of the `coordinates` attributes.
            if linked and linked.split(":")[0] in present:
                entry.encoding[attribute] = stored.get(linked, linked)
    return out.rename({name: new for name, new in stored.items() if new != name})


def listed_names(text: str, names: Collection[str]) -> list[str]:
    """Those of the names that stand in a blank-separated list, even if they hold blanks themselves."""
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    if not text or not longest_first:
        return []
    return re.findall(rf"(?<!\S)(?:{'|'.join(map(re.escape, longest_first))})(?!\S)", text)


def companion(dataset: xr.Dataset, name: Hashable, part: str) -> str | None:
    """The name of `<name>_<part>`, such as a variance, in a result or in a file that was written from one."""
    own = f"{name}_{part}"
    if own in dataset.variables:
        return own
    linked = (rules.link(dataset[name], "ancillary_variables") or "").split()
    stored = (other for other in linked if other.rstrip("_") == _without_blanks(own))
    return next((other for other in stored if other in dataset.variables), None)


def _without_blanks(name: str) -> str:
    return re.sub(r"\s+", "_", name)
