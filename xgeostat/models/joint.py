"""What the models of several variables and of space and time share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from xgeostat import units
from xgeostat.errors import GeostatError
from xgeostat.models.base import Model, Term, nest

if TYPE_CHECKING:
    from xgeostat.geometry.frame import Frame
    from xgeostat.kernels.covariance import Table


class Joint(Model):
    """A model whose covariance depends on more than the lag in space."""

    #: What to do instead, where only a model of one variable in space will do.
    _alternative: ClassVar[str]

    @property
    def _terms(self) -> tuple[Term, ...]:
        raise GeostatError(
            f"This needs a model of one variable in space, not a {type(self).__name__}. {self._alternative}"
        )

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to build this model again, as hashable values."""
        raise NotImplementedError

    def _table(self, frame: Frame | None) -> Table:
        raise NotImplementedError

    def _require_valid(self, dimensions: int) -> None:
        raise NotImplementedError

    def _stretched(self, factor: float) -> Self:
        raise NotImplementedError

    def _identity(self) -> Hashable:
        return type(self).__name__, tuple(self._arguments().values()), self.length_unit

    def _in_unit(self, unit: str | None) -> Self:
        if unit is None or self.length_unit in (None, unit):
            return self
        stretched = self._stretched(units.length_factor(self.length_unit, unit))
        return stretched._replace(length_unit=unit, report=self.report)

    def _adopt_unit(self, parts: Iterable[Model]) -> Callable[[Model], Model]:
        """Take the first length unit among the parts. Gives what converts a part to it, and strips its label."""
        unit = vars(self)["length_unit"] = next((part.length_unit for part in parts if part.length_unit), None)
        return lambda part: nest(part._in_unit(unit)._terms)

    def _part(self, part: Model) -> Model:
        return nest(part._terms, self.length_unit)


def shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def require_plain(name: str, part: object) -> Model:
    if not isinstance(part, Model) or isinstance(part, Joint):
        found = f"a {type(part).__name__}" if isinstance(part, Joint) else repr(part)
        raise GeostatError(
            f"{name} is {found}, but must be a Model of one variable in space, such as xg.Exponential(1, scale=10)."
        )
    return part


def stretched(model: Model, factor: float) -> Model:
    return nest(term._stretched(factor) for term in model._terms)
