"""Labelling the coefficients of the trend."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xgeostat._types import DaskArray
from xgeostat.cf.results.labels import Labels
from xgeostat.errors import GeostatError, listing

TERM = "term"
_TERM_UNITS = "term_units"


def with_coefficients(
    result: xr.Dataset,
    labels: Labels,
    step_dims: tuple[Hashable, ...],
    terms: Mapping[str, str],
    arrays: list[DaskArray],
    *,
    transformed: bool,
) -> xr.Dataset:
    """The result with the coefficients and their variances (steps, term). `terms` gives the unit of each one's term."""
    name = f"{labels.name}_coefficient"
    taken = [new for new in (TERM, _TERM_UNITS, name, f"{name}_variance") if new in {*result.variables, *result.dims}]
    if taken:
        raise GeostatError(f"The coefficients need the name {listing(taken)}, which the data or onto have. Rename it.")
    subject = f"transformed {labels.subject}" if transformed else labels.subject
    unit = "1" if transformed else labels.source.attrs.get("units", "the unit of the values")
    values, variances = (array.transpose(-1, *range(len(step_dims))) for array in arrays)
    # CF gives a variable one unit, and each term has another.
    of_values = {
        "long_name": f"coefficient of the trend of {subject}",
        "comment": f"in {unit} for each unit of the term, which {_TERM_UNITS} gives",
        "ancillary_variables": f"{name}_variance",
    }
    of_variances = {
        "long_name": f"variance of the coefficient of the trend of {subject}",
        "comment": "in the square of the coefficient's unit",
    }
    dims = (TERM, *step_dims)
    encoding = result[labels.name].encoding
    variables = {
        name: xr.Variable(dims, values, of_values, encoding),
        f"{name}_variance": xr.Variable(dims, variances, of_variances, encoding),
    }
    coordinates = {
        TERM: (TERM, list(terms), {"long_name": "term of the trend"}),
        _TERM_UNITS: (TERM, list(terms.values()), {"long_name": "unit of the term of the trend"}),
    }
    return result.assign(variables).assign_coords(coordinates)
