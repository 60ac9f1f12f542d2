"""The graph of the coefficients of each step's trend, and the names of their terms."""

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray
from xgeostat.errors import GeostatError, listing
from xgeostat.graph.kriging import LazyTargets, over_targets
from xgeostat.inputs.observed import Observed
from xgeostat.methods.kriging.coefficients import CoefficientJob, polynomial_terms
from xgeostat.methods.solvers.factor import MOST_EXACT
from xgeostat.methods.solvers.recipe import Recipe


def terms(observed: Observed) -> dict[str, str]:
    """The name of each term, as in the report of a fit, with its unit. That is empty if it is not known."""
    units = {name: _unit_of_monomial(name, observed) for name in polynomial_terms(observed.space, observed.trend)}
    for covariate in observed.covariates:
        taken = [name for name in covariate.column_names if name in units]
        if taken:
            raise GeostatError(f"The covariate {listing(taken)} has the name of another term of the trend. Rename it.")
        is_plain = covariate.classes is None and covariate.circle is None
        units |= dict.fromkeys(covariate.column_names, str(covariate.units or "") if is_plain else "1")
    return units


def _unit_of_monomial(name: str, observed: Observed) -> str:
    """The unit of a term such as "x*y". On a sphere, all but longitude and latitude count in its radius."""
    length = observed.space.reference.length_unit or ""
    of_axes = {"x": length, "y": length, "z": length, "lon": "degree", "lat": "degree"}
    return " ".join(of_axes[axis] for axis in name.split("*") if axis in of_axes).strip() or _without_unit(name)


def _without_unit(name: str) -> str:
    return "" if name[0] in "xyz" else "1"


def graph(recipe: Recipe, prepared: DaskArray, observed: Observed) -> list[DaskArray]:
    """The coefficients and their variances (steps, term), from what was prepared for the map."""
    if not recipe.covariance.bounded and observed.site_count > max(MOST_EXACT, recipe.all_up_to):
        raise GeostatError(
            f'The coefficients of more than {MOST_EXACT:,} places need a model with a sill, or neighbors="all".'
        )
    classes = []
    start = 0
    for covariate in observed.covariates:
        if covariate.classes is not None:
            classes.append(range(start, start + len(covariate.columns)))
        start += len(covariate.columns)
    job = CoefficientJob(tuple(polynomial_terms(observed.space, observed.trend)), tuple(classes))
    count = len(terms(observed))
    # The terms stand in for the places of a target.
    everywhere = da.ones((*np.ones(prepared.ndim, int), count), chunks=-1)
    return over_targets(prepared, job, LazyTargets(((count,),), [everywhere], everywhere, []), [float, float])
