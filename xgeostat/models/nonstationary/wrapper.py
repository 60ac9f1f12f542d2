"""What `Varying` and `Deformed` share: each is one term that holds another model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, ClassVar, Self

from xgeostat.errors import GeostatError
from xgeostat.models.base import Arguments, Model, Structure, Term, nest, read_model, registered_name, shown
from xgeostat.models.joint import require_spatial
from xgeostat.models.nonstationary.surfaces import Fitted, Knots, read_fitted
from xgeostat.models.storage import Entry, Json

if TYPE_CHECKING:
    from xgeostat.geometry.reference import Reference


class Wrapper(Term):
    """A term that changes another model from place to place. A subclass lists its `_options`."""

    _wraps = True
    #: The keywords of the constructor, with their defaults.
    _options: ClassVar[dict[str, object]]
    _inner: Model  # without a unit or a report

    def _hold(self, model: Model) -> None:
        model = require_spatial("model", model)
        vars(self)["_inner"] = nest(model._terms)
        vars(self)["length_unit"] = model.length_unit

    @property
    def model(self) -> Model:
        """The model that is changed from place to place."""
        return nest(self._inner._terms, self.length_unit)

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return tuple(factor for term in self._inner._terms for factor in term._factors)

    @property
    def _amplitude(self) -> float:
        return math.fsum(term._amplitude for term in self._unwrapped())

    @property
    def _knots(self) -> list[Knots]:
        """The knots of all that was fitted in space, here and further inside."""
        own = [value.knots for value in self._arguments().values() if isinstance(value, Fitted) and value.knots]
        return own + [knots for term in self._inner._terms if isinstance(term, Wrapper) for knots in term._knots]

    def _unwrapped(self) -> tuple[Term, ...]:
        return self._inner._typical_terms

    def _scaled(self, factor: float) -> Self:
        return self._replace(_inner=self._inner * factor)

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        remaining = iter(factors)
        return self._replace(_inner=self._inner._with_each_factor(lambda _: next(remaining)))

    def _stretched(self, factor: float) -> Self:
        arguments = self._arguments().items()
        fitted = {name: value.stretched(factor) for name, value in arguments if isinstance(value, Fitted)}
        return self._replace(_inner=self._inner._stretched(factor), **fitted)

    def _arguments(self) -> Arguments:
        """The options that are not at their default."""
        values = {name: getattr(self, name) for name in self._options}
        return {name: value for name, value in values.items() if value != self._options[name]}

    def _key(self) -> Hashable:
        return type(self).__name__, self._inner._identity(), tuple(self._arguments().items())

    def _describe(self) -> str:
        options = [f"{name}={shown(value)}" for name, value in self._arguments().items()]
        return f"{type(self).__name__}({', '.join([repr(self._inner), *options])})"

    def _term_entry(self) -> Entry:
        options = {name: _stored(value) for name, value in self._arguments().items()}
        return {"family": registered_name(type(self)), "model": self._inner._entry(), **options}

    @classmethod
    def _from_term_entry(cls, arguments: Entry) -> Self:
        options = {name: _restored(value) for name, value in arguments.items() if name != "model"}
        return cls(read_model(arguments["model"]), **options)  # type: ignore[call-arg]


def is_wrapped(model: Model) -> bool:
    """Whether a model has a `Varying` or a `Deformed` among its terms."""
    return not model._stationary and any(isinstance(term, Wrapper) for term in model._terms)


def fitted_knots(model: Model) -> list[Knots]:
    """The knots of everything in a model that was fitted in space."""
    if model._stationary:
        return []
    return [knots for term in model._terms if isinstance(term, Wrapper) for knots in term._knots]


def require_same_space(model: Model, reference: Reference) -> None:
    """Refuse places in other coordinates than those in which a model's surfaces were fitted."""
    from xgeostat.geometry.reference import parse_crs

    for knots in fitted_knots(model):
        both_known = knots.crs is not None and reference.crs is not None
        if knots.angular != reference.angular or (both_known and parse_crs(knots.crs) != parse_crs(reference.crs)):
            fitted_in = "longitude and latitude" if knots.angular else "other plane coordinates"
            raise GeostatError(
                f"The model varies in space, and was fitted in {fitted_in}, but these places are in "
                f"{reference.describe()}. Give them in the coordinates of the fit, or fit the model again."
            )


def _stored(value: object) -> Json:
    if isinstance(value, Fitted):
        return {"fitted": value.stored_name, **dataclasses.asdict(value)}
    return value


def _restored(value: Json) -> object:
    if isinstance(value, dict) and "fitted" in value:
        return read_fitted(value)
    return value
