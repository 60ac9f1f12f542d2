"""The attributes that record how a result was made."""

import json
from typing import Any

import xarray as xr

from xgeostat.errors import GeostatError
from xgeostat.models.base import Model

#: The version of the names and attributes in results and variograms.
FORMAT_VERSION = 1
MODEL = "geostat_model"
OPTIONS = "geostat_options"
VERSION = "geostat_format_version"


def recorded(dataset: xr.Dataset, key: str) -> str | None:
    """A record of how a result was made. Variables come first: a merge keeps only one dataset's attributes."""
    holders = [entry.attrs for entry in dataset.values() if key in entry.attrs] or [dataset.attrs]
    if max(int(attrs.get(VERSION, 1)) for attrs in holders) > FORMAT_VERSION:
        raise GeostatError("This result was written by a newer xgeostat, in a format that is not known here. Upgrade.")
    texts = {attrs.get(key) for attrs in holders}
    if len(texts) > 1:
        raise GeostatError('This dataset merges several results. Choose one first, for example ds["name"].geostat.')
    return texts.pop()


def recorded_options(dataset: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(recorded(dataset, OPTIONS) or "{}"))


def recorded_model(dataset: xr.Dataset) -> Model:
    text = recorded(dataset, MODEL)
    if text is None:
        raise GeostatError(
            "No model is recorded here: this is not a kriging result, or it has lost its attributes. "
            "To get a model from observations, use .geostat.variogram(...).geostat.fit_variogram()."
        )
    return Model.from_json(text)
