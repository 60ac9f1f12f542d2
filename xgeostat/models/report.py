"""What a fit has to say about the model it gave."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType


@dataclass(frozen=True, repr=False)
class Report:
    """The account of a fit, found at `Model.report`.

    Attributes
    ----------
    method
        ``"wls"``, ``"ml"`` or ``"reml"``; ``"assumed"`` if the data were too few for a fit.
    weights
        The weights of a least-squares fit.
    objective
        The value that the fit minimised.
    converged
        Whether the optimiser reached its tolerance.
    warnings
        What the fit warned of.
    candidates
        The score of each model that was tried; the lowest wins.
    trend, covariates, transform
        How the data were treated for the fit. Kriging warns if it treats them otherwise.
    log_likelihood, aic, standard_errors
        Of a likelihood fit. A parameter on a bound has no standard error.
    coefficients
        Of the trend in a likelihood fit, averaged over the steps.
    notes
        What was approximated, and how the candidates were scored.
    """

    method: str
    objective: float
    converged: bool
    weights: str | None = None
    warnings: tuple[str, ...] = ()
    candidates: Mapping[str, float] = field(default_factory=dict)
    trend: int = 0
    covariates: tuple[str, ...] = ()
    transform: str | tuple[str, float] | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    coefficients: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))
            elif isinstance(value, Mapping):
                object.__setattr__(self, name, MappingProxyType(dict(value)))

    def _as_dict(self) -> dict[str, object]:
        return {name: dict(value) if isinstance(value, Mapping) else value for name, value in vars(self).items()}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), tuple(self._as_dict().values())

    def __repr__(self) -> str:
        return "\n".join(line for entry in fields(self) for line in _lines(entry.name, getattr(self, entry.name)))


def _lines(name: str, value: object) -> list[str]:
    """How the repr of a report shows one attribute. An empty one is left out."""
    if value is None:
        return []
    if isinstance(value, float):
        return [f"{name}: {value:.6g}"]
    if isinstance(value, Mapping):
        items = [f"  {key}: {item:.6g}" for key, item in value.items()]
    elif isinstance(value, tuple) and name != "transform":
        items = [f"  {item}" for item in value]
    else:
        return [f"{name}: {value}"]
    if not items:
        return []
    return [f"{name}:", *items]
