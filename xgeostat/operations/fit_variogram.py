"""The `fit_variogram` verb."""

from xgeostat.inputs.options import Data, Fixed, Models, Weights
from xgeostat.models.base import Model
from xgeostat.variography.fits.fit_bins import announced, fitted


def run(data: Data, model: Models, *, weights: Weights, fixed: Fixed, anisotropic: bool) -> Model:
    """Fit a model to the bins of a variogram, and warn of what its report holds."""
    return announced(fitted(data, model, weights=weights, fixed=fixed, anisotropic=anisotropic))
