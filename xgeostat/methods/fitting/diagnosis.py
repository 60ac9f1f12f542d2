"""What a user should be told about a fitted model."""

import numpy as np
from scipy.special import chdtri

from xgeostat._types import Floats
from xgeostat.geometry.frame import PLANE
from xgeostat.kernels import forms
from xgeostat.models import internal
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.covariance import bind
from xgeostat.models.slots import Slot, value_of

# A structure that moves the variogram by less than this share of its height does nothing.
_IDLE_SHARE = 1e-3
# A map is flat where less than this correlation is left.
_FAINTEST = 0.02
# A map is striped under an ellipse this many times as long as wide.
_STRIPED = 20
# A curve that starts at this share of its height is level.
_LEVEL_SHARE = 0.85
ALL_NUGGET = (
    "The fit is all nugget, or cannot be told from it: the data are too few, or show too little spatial correlation. "
    "With a nugget alone, the map will be flat between the stations, apart from its trend. Use more places or steps, "
    "try another trend or transform, or give a model."
)
FLAT = (
    "The fitted correlation is gone within {gap:.3g}, the usual distance to the nearest station, "
    "so the map will be flat between them, apart from its trend. Try another trend or transform, or give a model."
)
NOT_CONVERGED = "The fit has not converged. Try a simpler model, or fix some parameters."


def looks_flat(gamma: Floats, count: Floats, fitted: Floats, free: int) -> bool:
    """Whether noise without spatial structure would fit as well, at the 1% level.

    For such noise, γ from N pairs has a relative variance near 2 / N.
    """
    level = np.average(gamma, weights=count)
    if level == 0:
        return True
    scatter = float(np.sum(count / 2 * ((gamma - fitted) / level) ** 2))
    gain = float(np.sum(count / 2 * (gamma / level - 1) ** 2)) - scatter
    # A variogram far smoother than sampling allows was not sampled, and its counts say nothing.
    dispersion = 1.0
    if len(gamma) > free:
        dispersion = min(1.0, 10 * scatter / (len(gamma) - free))
    return bool(gain <= dispersion * chdtri(max(free - 1, 1), 0.01) + 1e-12)


def is_level(gamma: Floats, count: Floats, fitted: Floats, free: int) -> bool:
    """Whether a joint fit is flat. It draws on other bins too, so its curve must also fail to rise in these."""
    return bool(fitted.min() >= _LEVEL_SHARE * fitted.max()) and looks_flat(gamma, count, fitted, free)


def reaches(model: Model, gap: float) -> bool:
    """Whether any correlation is left at this distance, in some level direction. A nugget alone is not meant to."""
    if isinstance(model, Coregionalization):
        return any(reaches(model[name], gap) for name in model.variables)
    covariance = bind(model, PLANE)
    table = covariance.table
    has_one_reach = covariance.bounded and covariance.stationary
    if not has_one_reach or (table.forms == forms.NUGGET).all():
        return True
    lags = gap * np.array([direction(azimuth) for azimuth in range(0, 180, 5)])
    variance = covariance.at_lags(np.zeros((1, 3)))[0] + table.nugget
    return bool(covariance.at_lags(lags).max() >= _FAINTEST * variance)


def shape_warnings(model: Model, free: list[Slot], at_bounds: list[Slot]) -> list[str]:
    """The warnings of stripes, and of the other `free` numbers that ended on a bound."""
    ratio = next((value_of(model, slot) for slot in free if slot.name == "ratio"), 1.0)
    if 1 / _STRIPED < ratio < _STRIPED:
        return [_bound_warning(model, slot) for slot in at_bounds]
    bound = ""
    if any(slot.name == "ratio" for slot in at_bounds):
        bound = ", at a bound of the fit"
    stripes = (
        f"The fitted anisotropy is {max(ratio, 1 / ratio):.0f} to 1{bound}, so the map will be striped. A few "
        "outliers in a line, or a trend, can cause that. Try a transform or a trend, or fit with anisotropic=False."
    )
    return [stripes, *(_bound_warning(model, slot) for slot in at_bounds if slot.name != "ratio")]


def diagnose(
    model: Model, curves: list[Floats], flat: bool, free: list[Slot], at_bounds: list[Slot], converged: bool
) -> list[str]:
    """The warnings about a fitted model.

    `curves` holds each term's γ at the distances that were fitted, and `flat` says that noise would fit as well.
    `free` are the shapes that were fitted, and `at_bounds` those of them that ended on a bound.
    """
    warnings = []
    height = float(np.max(np.sum(curves, axis=0)))
    terms = internal.terms(model)
    structures = [at for at, term in enumerate(terms) if term.structures]
    idle = [at for at in structures if np.abs(curves[at]).max() <= _IDLE_SHARE * height]
    if structures and (flat or idle == structures):
        warnings.append(ALL_NUGGET)
    else:
        repeated = [at for at in structures if at not in idle and _repeats_another(at, curves, idle, height)]
        if repeated:  # of two that repeat each other, one is needed
            idle.append(repeated[-1])
        warnings += [
            f"structures[{structures.index(at)}], {internal.describe(terms[at])}, is idle: it adds nothing that "
            "the rest of the model lacks. Leave it out."
            for at in idle
        ]
        warnings += shape_warnings(model, free, [slot for slot in at_bounds if slot.term not in idle])
    if not converged:
        warnings.append(NOT_CONVERGED)
    return warnings


def _repeats_another(term: int, curves: list[Floats], idle: list[int], height: float) -> bool:
    """Whether a multiple of one other term, the nugget included, would do this one's work."""
    own = curves[term]
    for at, other in enumerate(curves):
        if at == term or at in idle or not other.any():
            continue
        best_multiple = other * (own @ other) / (other @ other)
        if np.abs(own - best_multiple).max() <= _IDLE_SHARE * height:
            return True
    return False


def _bound_warning(model: Model, slot: Slot) -> str:
    if slot.is_length:
        advice = (
            "The variogram does not show this length; if it never levels off, remove a trend or use Linear or Power."
        )
    else:
        advice = "Fix it, or try another family."
    return f"{slot.label} = {value_of(model, slot):.6g} is at a bound of the fit. {advice}"
