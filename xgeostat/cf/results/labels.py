"""Labelling results."""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xgeostat._types import DaskArray
from xgeostat._version import __version__
from xgeostat.cf import rules
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.provenance import INPUT_FILES, source_files
from xgeostat.cf.results import cell_methods
from xgeostat.cf.results.records import FORMAT_VERSION, MODEL, OPTIONS, VERSION, recorded_options
from xgeostat.cf.values import squared_units
from xgeostat.errors import GeostatError, listing
from xgeostat.models.base import Model
from xgeostat.status import Status

CONVENTIONS = "CF-1.11"

#: The attributes of a variable, which xarray leaves untyped.
Attributes: TypeAlias = dict[str, Any]
#: The values and the attributes of a result's variables, by name.
Variables: TypeAlias = Mapping[str, tuple[DaskArray, Attributes]]

# The global attributes of the data that hold for whatever is made from them.
_CREDITS = ("license", "references")
_TEMPERATURE_UNITS = r"k|kelvin|celsius|fahrenheit|deg(rees?)?_?(c|f|k|celsius|fahrenheit|kelvin)"


@dataclass(frozen=True, eq=False)
class Labels:
    """Everything about a result but its numbers."""

    source: xr.DataArray  # the variable that was analysed
    coordinates: xr.Dataset
    dims: tuple[Hashable, ...]
    mapping: Hashable | None
    inputs: tuple[xr.Dataset, ...]  # the data first

    @classmethod
    def join(
        cls,
        source: xr.DataArray,
        steps: xr.Dataset,
        places: xr.Dataset,
        dims: tuple[Hashable, ...],
        *inputs: xr.Dataset,
    ) -> "Labels":
        """Label a result with the steps of the data and the places of the target."""
        twice = {dim for dim in dims if dims.count(dim) > 1}
        if twice:
            raise GeostatError(
                f"{listing(twice)} is a spatial dimension of the target but not of the data. "
                "Rename it in one of them, or make it spatial in both with .geostat.locate."
            )
        steps = steps.drop_vars([name for name in steps.variables if name in places.variables])
        mapping = next(iter(mapping_names(places)), None)
        return cls(source, steps.assign_coords(places.coords), dims, mapping, inputs)

    def with_leading(self, axis: xr.Variable) -> "Labels":
        """These labels with a new first dimension, whose coordinate is `axis`."""
        (dim,) = axis.dims
        if dim in self.dims:
            raise GeostatError(
                f"The result gets a dimension {dim!r}, which the data or the target have too. Rename theirs."
            )
        axis.encoding["_FillValue"] = None
        return replace(self, coordinates=self.coordinates.assign_coords({dim: axis}), dims=(dim, *self.dims))

    @property
    def name(self) -> str:
        return str(self.source.name)

    @property
    def subject(self) -> str:
        return str(self.source.attrs.get("long_name", self.name))

    def value_attributes(self, over_area: str | None = None) -> Attributes:
        """The attributes of the source that still hold for an estimate; packing and valid ranges do not."""
        kept = {
            key: self.source.attrs[key] for key in ("standard_name", "units", "positive") if key in self.source.attrs
        }
        methods = self._inherited_methods()
        if over_area:
            methods = cell_methods.followed_by(methods, "area", over_area)
        if methods:
            kept["cell_methods"] = methods
        return {"long_name": self.subject, **kept, **self._temperature("on_scale")}

    def difference_attributes(self, long_name: str) -> Attributes:
        """The attributes of a difference between two values, such as a residual."""
        units = {key: value for key, value in self.source.attrs.items() if key == "units"}
        return {"long_name": long_name, **units, **self._temperature("difference")}

    def variance_attributes(self, long_name: str) -> Attributes:
        unit = self.source.attrs.get("units")
        squared = {} if unit is None else squared_units.product_attributes(str(unit), str(unit))
        return {"long_name": long_name, **squared, **self._temperature("difference")}

    def _inherited_methods(self) -> str:
        """The source's cell methods, but for those along dimensions that the result lacks."""
        gone = [str(dim) for dim in self.source.dims if dim not in self.dims and dim not in self.coordinates.variables]
        # The standard name "time" may stand in cell methods without a dimension of its own.
        return cell_methods.without(rules.link(self.source, "cell_methods") or "", set(gone) - {"time"})

    def _temperature(self, kind: str) -> dict[str, str]:
        """For a temperature, the attribute that says whether it is "on_scale" or a "difference"."""
        if not re.fullmatch(_TEMPERATURE_UNITS, rules.simplified(self.source.attrs.get("units"))):
            return {}
        # Only its standard name can say that a temperature is not an anomaly or a range.
        known = kind == "difference" or str(self.source.attrs.get("standard_name")).endswith("_temperature")
        stated = self.source.attrs.get("units_metadata")
        if stated and kind == "on_scale":
            return {"units_metadata": stated}
        return {"units_metadata": f"temperature: {kind if known else 'unknown'}"}

    def dataset(
        self, variables: Variables, method: str, options: Mapping[str, object], model: Model | None
    ) -> xr.Dataset:
        """The result. The first variable is the main one, and the others are ancillary, and may lack leading axes."""
        clash = [name for name in variables if name in self.coordinates.variables]
        if clash:
            raise GeostatError(f"The result's {listing(clash)} is also the name of a coordinate. Rename one of them.")
        record = {OPTIONS: json.dumps({"method": method, "variable": self.name, **options}), VERSION: FORMAT_VERSION}
        if model:
            record[MODEL] = model.to_json()
        mapping = {"grid_mapping": self.mapping} if self.mapping else {}
        out = self.coordinates.copy()
        encoding = {INPUT_FILES: source_files(*self.inputs)}
        for name, (data, attrs) in variables.items():
            own_dims = self.dims[len(self.dims) - data.ndim :]
            out[name] = xr.Variable(own_dims, data, {**attrs, **mapping}, encoding)
        main, *ancillary = variables
        if ancillary:
            out[main].attrs["ancillary_variables"] = " ".join(ancillary)
        out[main].attrs |= record
        if method == "downscale":
            self._forget_areas(out[main].attrs)
        credits = {key: value for key, value in self.inputs[0].attrs.items() if key in _CREDITS}
        history = [self.inputs[0].attrs.get("history"), f"xgeostat {__version__}: {method} of {self.name}"]
        out.attrs = {
            "Conventions": CONVENTIONS,
            "title": f"{self.subject} ({method})",
            "source": f"xgeostat {__version__}",
            "history": "\n".join(str(line) for line in history if line),
            **credits,
            **record,
        }
        return out

    def _forget_areas(self, attrs: dict[Hashable, str]) -> None:
        """Take the methods over areas out of the attributes of values at points."""
        areal = {"area", "longitude", "latitude"}
        for name, entry in self.coordinates.variables.items():
            if any(rules.strength(role, name, entry.attrs) is not None for role in rules.RULES):
                areal.add(str(name))
        methods = cell_methods.without(attrs.pop("cell_methods", ""), areal)
        if methods:
            attrs["cell_methods"] = methods


def status_attributes(subject: str) -> Attributes:
    return {
        "long_name": f"kriging status of {subject}",
        "standard_name": "status_flag",
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }


def kriging_variables(
    labels: Labels, over: Sequence[str], estimate: DaskArray, variance: DaskArray, status: DaskArray
) -> dict[str, tuple[DaskArray, Attributes]]:
    """The estimate with its variance and status. `over` names what it is a mean over."""
    attrs = labels.value_attributes()
    for name in over:
        attrs["cell_methods"] = cell_methods.followed_by(attrs.get("cell_methods", ""), name, "mean")
    return {
        labels.name: (estimate, attrs),
        f"{labels.name}_variance": (variance, labels.variance_attributes(f"kriging variance of {labels.subject}")),
        f"{labels.name}_status": (status, status_attributes(labels.subject)),
    }


def with_quantiles(result: xr.Dataset, labels: Labels, values: DaskArray, levels: Sequence[float]) -> xr.Dataset:
    """The result with quantiles along a new first dimension."""
    main = result[labels.name]
    name = f"{labels.name}_quantile"
    shared = ("units", "units_metadata", "cell_methods", "grid_mapping")
    attrs = {key: main.attrs[key] for key in shared if key in main.attrs}
    main.attrs["ancillary_variables"] += f" {name}"
    labels = labels.with_leading(xr.Variable("quantile", list(levels), {"long_name": "probability", "units": "1"}))
    variable = xr.Variable(labels.dims, values, {"long_name": f"quantile of {labels.subject}", **attrs})
    return result.assign({name: variable}).assign_coords(quantile=labels.coordinates.variables["quantile"])


def merged(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """The results for several variables as one."""
    if len(results) == 1:
        return results[0]
    names = [name for result in results for name in result.data_vars]
    twice = {name for name in names if names.count(name) > 1}
    if twice:
        raise GeostatError(f"The result would have {listing(twice)} twice. Rename that variable.")
    out = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    options = recorded_options(results[0])
    subject = listing(options["variable"])
    history = out.attrs["history"].rpartition(" of ")[0]
    return out.assign_attrs(title=f"{subject} ({options['method']})", history=f"{history} of {subject}")


def with_error_covariance(result: xr.Dataset, one: Labels, other: Labels, values: DaskArray) -> xr.Dataset:
    """The result with the covariance between the kriging errors of two of its variables."""
    name = f"{one.name}_{other.name}_covariance"
    variance = result[f"{one.name}_variance"].variable
    attrs = {key: variance.attrs[key] for key in ("grid_mapping", "units_metadata") if key in variance.attrs}
    attrs["long_name"] = f"covariance of the kriging errors of {one.subject} and {other.subject}"
    units = [labels.source.attrs.get("units") for labels in (one, other)]
    if None not in units:
        attrs |= squared_units.product_attributes(*map(str, units))
    for labels in one, other:
        result[labels.name].attrs["ancillary_variables"] += f" {name}"
    return result.assign({name: xr.Variable(one.dims, values, attrs, variance.encoding)})
