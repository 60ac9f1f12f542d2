"""The results of cross-validation as datasets."""

import xarray as xr

from xgeostat._types import DaskArray
from xgeostat.cf.names import companion
from xgeostat.cf.results.labels import Labels, Variables
from xgeostat.errors import GeostatError, listing

_PARTS = ("observed", "residual", "zscore", "crps")


def validation_variables(
    labels: Labels,
    predicted: DaskArray,
    variance: DaskArray,
    zscore: DaskArray,
    crps: DaskArray,
    observed: DaskArray,
    residual: DaskArray,
) -> Variables:
    name = labels.name
    subject = labels.subject
    values = labels.value_attributes()
    return {
        name: (predicted, values | {"long_name": f"{subject}, predicted from other observations"}),
        f"{name}_variance": (variance, labels.variance_attributes(f"variance of the residual of {subject}")),
        f"{name}_observed": (observed, values),
        f"{name}_residual": (residual, labels.difference_attributes(f"observed minus predicted {subject}")),
        f"{name}_zscore": (zscore, {"long_name": f"standardised residual of {subject}", "units": "1"}),
        f"{name}_crps": (crps, labels.difference_attributes(f"continuous ranked probability score of {subject}")),
    }


def validated_names(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name in dataset if all(companion(dataset, name, part) for part in _PARTS)]


def require_validation(dataset: xr.Dataset) -> list[str]:
    """The names of the validated variables. There must be some."""
    names = validated_names(dataset)
    if not names:
        raise GeostatError(
            f"This is not the result of a cross-validation; it has {listing(dataset.data_vars)}. "
            "Make one first, with .geostat.cross_validate(...)."
        )
    return names


def read_validation(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """The variables under the names of their parts, with "predicted" for the main one."""
    parts = {part: dataset[companion(dataset, name, part)] for part in _PARTS}
    return xr.Dataset({"predicted": dataset[name], **parts}, attrs={"variable": name})
