"""Fitting a Markov model to observations. Its resolution and domain stay as they are given."""

import dataclasses

import numpy as np

from xgeostat.errors import GeostatError, warn
from xgeostat.graph.tasks import serial_blas
from xgeostat.inputs.areas import lattices
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.markov import fit_on_lattice, longest_scale
from xgeostat.methods.fitting.parameters import Candidate, Fixed
from xgeostat.methods.solvers.markov.field import Placement
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.markov import markov_term, with_domain_in
from xgeostat.variography.fits import fit_bins
from xgeostat.variography.fits.fit_checks import checked_for_flatness
from xgeostat.variography.fits.fit_sample import load_sample


def of_observed(
    observed: Observed, start: Model, method: str, fixed: Fixed, anisotropic: bool | None, mean: float | None
) -> Model:
    """The likeliest psill, scale and noise."""
    if method == "wls":
        raise GeostatError('A variogram knows nothing of barriers, so a Markov model needs method="reml" or "ml".')
    if anisotropic:
        raise GeostatError("A Markov model is the same in all directions. Leave out anisotropic=True.")
    lattices.require_suited(observed)
    space = observed.space
    given_in = observed.spatial_axes.reference
    start = with_domain_in(lattices.in_space(start, space), given_in)
    term = markov_term(start)
    assert term is not None

    with serial_blas():
        sample = load_sample(observed, mean, map, bounded=False, standardized=False)
        data = sample.data.of_sites(np.flatnonzero(sample.data.valid.any(axis=0)))
        if not data.values.size:
            raise GeostatError("The values do not vary, so they have no likelihood. Give the model as it is.")
        longest = longest_scale(sample, term.resolution)
        lattice = lattices.lay_lattice(term, data.supports.nodes, space, given_in, longest)
        placement = Placement.of(data.supports.nodes, lattice)
        for remark in placement.remarks(np.ones(len(placement.points), bool)):
            warn(remark)
        placed = np.flatnonzero(placement.placed)
        rows = lattice.matrix(placement.stencils)[placed]
        sample = dataclasses.replace(sample, data=data.of_sites(placed))
        candidate = Candidate("markov", start, given=True)
        model, report = fit_on_lattice(sample, candidate, fixed, method != "ml", lattice, rows)
    model = internal.as_fitted(model, space.reference.length_unit, dataclasses.replace(report, **observed.options()))
    return fit_bins.announced(checked_for_flatness(model, observed))
