"""Transforms towards a Gaussian field, as the user names them. `warps.py` applies them."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from xgeostat._types import Booleans, Floats
from xgeostat.errors import GeostatError, require_number

_SPELLINGS = {"auto": "auto", "log": "log", "sqrt": "sqrt", "boxcox": "boxcox", "normalscore": "normal_score"}
# With zeros in the data, a smaller power would set them far apart from the rest.
_LEAST_POWER_WITH_ZEROS = 0.25


@dataclass(frozen=True)
class Transform:
    kind: str  # as the user spells it; "auto" until one is chosen; "floor" only keeps values from going below 0
    power: float | None = None  # Box-Cox's λ; None until it is estimated
    dry: float = 0.0  # a value of 0 lies this far below 0 on the Gaussian scale

    @classmethod
    def parse(cls, given: object) -> "Transform | None":
        if given is None:
            return None
        name, *rest = given if isinstance(given, tuple | list) and given else [given]
        kind = _SPELLINGS.get(str(name).lower().replace("_", "").replace("-", ""))
        most_parameters = 1 if kind == "boxcox" else 0
        if kind is None or len(rest) > most_parameters:
            raise GeostatError(
                f'transform is {given!r}. Choose "log", "sqrt", "boxcox", ("boxcox", λ), "normal_score" or "auto".'
            )
        power = require_number("Box-Cox's λ", rest[0]) if rest else None
        if power is not None and not 0 <= power <= 3:
            raise GeostatError(f"Box-Cox's λ is {power:g}. Use 0 to 3: below 0, the way back has no mean.")
        return cls(kind, power)

    @property
    def is_logarithm(self) -> bool:
        return self.kind == "log" or self.power == 0

    @property
    def spelled(self) -> str | tuple[str, float] | None:
        """As the option `transform`, for which a floor is none."""
        if self.kind == "floor":
            return None
        return self.kind if self.power is None else (self.kind, self.power)

    @property
    def undetermined(self) -> bool:
        return self.kind == "boxcox" and self.power is None

    def estimated(self, values: Floats) -> "Transform":
        """The same transform with the λ that makes values (step, site) most nearly normal about each step's mean."""
        rows = values[~steady_steps(values) & ((values > 0).sum(axis=1) > 1)]
        if not len(rows):
            return dataclasses.replace(self, power=1.0)
        logs = np.log(np.where(rows > 0, rows, np.nan))
        logs -= np.nanmean(logs, axis=1, keepdims=True)
        counts = np.isfinite(logs).sum(axis=1)

        def deviance(power: float) -> float:
            return float(counts @ np.log(np.nanvar(np.expm1(power * logs) / power, axis=1) + 1e-300))

        least = _LEAST_POWER_WITH_ZEROS if (rows == 0).any() else 1e-4
        return dataclasses.replace(self, power=round(float(minimize_scalar(deviance, bounds=(least, 2)).x), 2))

    def require_possible(self, values: Floats, *, alone: bool = True) -> None:
        """Refuse values that the transform cannot take. A steady step that is kriged `alone` may hold zeros."""
        if self.kind in ("normal_score", "auto"):
            return
        lowest = np.fmin.reduce(values, axis=None, initial=np.inf)
        if lowest < 0 and self.kind == "floor":
            raise GeostatError(
                f"The model was fitted to values that are never negative, and these go down to {lowest:g}. "
                "Fit it again, to data that include them."
            )
        if lowest < 0:
            raise GeostatError(
                f'transform="{self.kind}" cannot take negative values, such as {lowest:g}. Use "normal_score".'
            )
        if lowest != 0 or not self.is_logarithm:
            return
        if not alone or (values[~steady_steps(values)] == 0).any():
            raise GeostatError(
                'A logarithm cannot take the zeros in these data. Use transform="sqrt" or "normal_score".'
            )


def steady_steps(values: Floats) -> Booleans:
    """The steps at which all of several stations read the same, or all read 0, as on a dry day."""
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    several = (~np.isnan(values)).sum(axis=1) > 1
    return np.asarray((low == high) & ((low == 0) | several))


def ends(values: Floats) -> Floats:
    """The lowest and highest (step, 2) of values (step, site). The second is NaN if a step has only one.

    They are steady and possible just where all the values are, and the ends of several parts have those of the whole.
    """
    low = np.fmin.reduce(values, axis=1, initial=np.nan)
    high = np.fmax.reduce(values, axis=1, initial=np.nan)
    several = (~np.isnan(values)).sum(axis=1) > 1
    return np.column_stack([low, np.where(several, high, np.nan)])
