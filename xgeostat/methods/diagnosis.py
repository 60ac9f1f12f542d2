"""What a user should be told about a fitted model."""

import numpy as np
from scipy.special import chdtri

from xgeostat._types import Floats
from xgeostat.methods.parameters import Slot, value_of
from xgeostat.models.base import Model

# A structure that moves the variogram by less than this share of its height does nothing.
_IDLE_SHARE = 1e-3
ALL_NUGGET = (
    "The fit is all nugget, or cannot be told from it: the data are too few, or show too little spatial correlation. "
    "With a nugget alone, the map will be flat between the stations, apart from its trend. Use more places or steps, "
    "try another trend or transform, or give a model."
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
    dispersion = min(1.0, 10 * scatter / (len(gamma) - free)) if len(gamma) > free else 1.0
    return bool(gain <= dispersion * chdtri(max(free - 1, 1), 0.01) + 1e-12)


def diagnose(model: Model, curves: list[Floats], flat: bool, at_bounds: list[Slot], converged: bool) -> list[str]:
    """`curves` holds each term's γ at the distances that were fitted."""
    warnings = []
    height = float(np.max(np.sum(curves, axis=0)))
    structures = [at for at, term in enumerate(model._terms) if term._factors]
    idle = [at for at in structures if np.abs(curves[at]).max() <= _IDLE_SHARE * height]
    if structures and (flat or idle == structures):
        warnings.append(ALL_NUGGET)
    else:
        idle += [at for at in structures if at not in idle and _repeats_another(at, curves, idle, height)][-1:]
        warnings += [
            f"structures[{structures.index(at)}], {model._terms[at]._describe()}, is idle: it adds nothing that "
            "the rest of the model lacks. Leave it out."
            for at in idle
        ]
        warnings += [_bound_warning(model, slot) for slot in at_bounds if slot.term not in idle]
    if not converged:
        warnings.append(NOT_CONVERGED)
    return warnings


def _repeats_another(term: int, curves: list[Floats], idle: list[int], height: float) -> bool:
    """Whether a multiple of one other term, the nugget included, would do this one's work."""
    own = curves[term]
    others = [curve for at, curve in enumerate(curves) if at != term and at not in idle and curve.any()]
    return any(np.abs(own - other * (own @ other) / (other @ other)).max() <= _IDLE_SHARE * height for other in others)


def _bound_warning(model: Model, slot: Slot) -> str:
    advice = (
        "The variogram does not show this length; if it never levels off, remove a trend or use Linear or Power."
        if slot.name == "scale"
        else "Fix it, or try another family."
    )
    return f"{slot.label} = {value_of(model, slot):.6g} is at a bound of the fit. {advice}"
