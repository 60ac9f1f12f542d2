"""Variogram fits to data with heights, whose vertical scale may be a thousandth of the level one.

Bins of plain distance cannot show both. So likelihood finds the vertical ratio first, and heights are divided by it
while the pairs are binned.
"""

import dataclasses
from collections.abc import Mapping, Sequence

from xgeostat.graph.tasks import serial_blas
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Models
from xgeostat.methods.fitting.maximum_likelihood import vertical_ratio
from xgeostat.methods.fitting.parameters import Candidate, Fixed
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.variography.fits.fit_sample import load_sample

# Plain bins do well enough unless the vertical and the level scale differ by this factor.
_UNLIKE = 5.0


@dataclasses.dataclass(frozen=True)
class Heights:
    """How a fit treats the vertical axis."""

    gain: float = 1.0  # what heights are multiplied by in the variogram
    ignored_ratio: float | None = None  # a vertical ratio that the data call for, and the fit may not have

    @classmethod
    def for_fit(
        cls,
        variables: Sequence[Observed],
        starts: Sequence[Candidate],
        method: str,
        fixed: Fixed,
        anisotropic: bool | None,
    ) -> "Heights":
        """How to treat heights. The first variable that calls for a vertical ratio settles it, unless one is given."""
        start_is_turned = any(internal.has_anisotropy(start.model) for start in starts)
        ratio_is_fixed = isinstance(fixed, Mapping) and "vertical_ratio" in fixed
        if variables[0].space.reference.axes < 3 or start_is_turned or ratio_is_fixed:
            return cls()
        allowed = settled_anisotropy(anisotropic, method, starts) is not False
        for observed in variables:
            with serial_blas():
                ratio = vertical_ratio(load_sample(observed, None, map, bounded=True, standardized=False))
            if ratio is not None and not 1 / _UNLIKE < ratio < _UNLIKE:
                if allowed:
                    return cls(gain=1 / ratio)
                return cls(ignored_ratio=ratio)
        return cls()

    def restored(self, model: Model) -> Model:
        """A fitted model in terms of the true heights, with a warning in its report if it misses their scale."""
        assert model.report is not None
        report = model.report
        if self.ignored_ratio is not None:
            warning = (
                f"The model is the same in all directions, but the data's vertical scale is {self.ignored_ratio:.2g} "
                "times their level one, so the map will be flat along one of the two. Leave method and anisotropic at "
                '"auto" and give no starting Model, or give one with Anisotropy(vertical_ratio=...).'
            )
            return internal.with_report(model, dataclasses.replace(report, warnings=(*report.warnings, warning)))
        if self.gain == 1:
            return model
        note = f"Heights were multiplied by {self.gain:.4g} in the variogram, as their likelihood suggested."
        model = internal.with_vertical_ratios_divided(model, self.gain)
        return internal.with_report(model, dataclasses.replace(report, notes=(*report.notes, note)))


def settled_anisotropy(anisotropic: bool | None, method: str, starts: Sequence[Candidate]) -> bool | None:
    """Whether to fit anisotropy; None leaves it to the data. Whoever names a method or a start wants just that."""
    if anisotropic is None and (method != "auto" or any(one.given for one in starts)):
        return False
    return anisotropic


def valid_families(families: Models, observed: Observed) -> Models:
    """What "auto" stands for in a fit that may be anisotropic, if it cannot be the usual families."""
    if isinstance(families, str) and families == "auto" and observed.space.frame.layered:
        return ["exponential", "pentaspherical"]
    return families
