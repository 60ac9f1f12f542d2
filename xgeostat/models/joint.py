"""What the models of several variables and of space and time share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, ClassVar, Self

from xgeostat.errors import GeostatError
from xgeostat.geometry.frame import Frame
from xgeostat.models.base import Arguments, Model, Structure, Term, nest, registered_name
from xgeostat.models.report import Report
from xgeostat.models.storage import Entry, Json

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table


class Joint(Model):
    """A model whose covariance depends on more than the lag in space.

    It is made of plain models, its parts. They carry neither a unit nor a report, since the whole has both.
    """

    #: What to do instead, where only a model of one variable in space will do.
    _alternative: ClassVar[str]

    def _arguments(self) -> Arguments:
        """What the constructor needs to build this model again, as hashable values."""
        raise NotImplementedError

    def _with_each_part_in_space(self, change: Callable[[Model], Model]) -> Self:
        """The model with `change` applied to every part that depends on the lag in space."""
        raise NotImplementedError

    def _table(self, frame: Frame | None) -> Table:
        raise NotImplementedError

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        raise NotImplementedError

    @property
    def _terms(self) -> tuple[Term, ...]:
        raise GeostatError(
            f"This needs a model of one variable in space, not a {type(self).__name__}. {self._alternative}"
        )

    @property
    def _stationary(self) -> bool:
        return True

    def _identity(self) -> Hashable:
        return type(self).__name__, tuple(self._arguments().values()), self.length_unit

    def _labeled(self, unit: str | None, report: Report | None) -> Self:
        return self._replace(length_unit=unit, report=report)

    def _stretched(self, factor: float) -> Self:
        return self._with_each_part_in_space(lambda part: part._stretched(factor))

    def _with_each_factor(self, change: Callable[[Structure], Structure]) -> Self:
        return self._with_each_part_in_space(lambda part: part._with_each_factor(change))

    def _entry(self) -> Entry:
        arguments = {name: _written(value) for name, value in self._arguments().items()}
        return {"kind": registered_name(type(self)), "arguments": arguments}


def _written(argument: object) -> Json:
    if isinstance(argument, tuple):
        return [_written(item) for item in argument]
    if isinstance(argument, Model):
        return argument._entry()
    return argument


def require_plain(name: str, part: object) -> Model:
    """Refuse anything but a model of one variable in space that is the same everywhere."""
    model = require_spatial(name, part)
    model._require_stationary("A model of several variables, or of space and time,")
    return model


def require_spatial(name: str, part: object) -> Model:
    """Refuse anything but a model of one variable in space."""
    if isinstance(part, Model) and not isinstance(part, Joint):
        return part
    found = f"a {type(part).__name__}" if isinstance(part, Joint) else repr(part)
    raise GeostatError(
        f"{name} is {found}, but must be a Model of one variable in space, such as xg.Exponential(1, scale=10)."
    )


def common_unit(parts: Iterable[Model]) -> str | None:
    """The length unit of a model with these parts: the first that any of them has."""
    return next((part.length_unit for part in parts if part.length_unit), None)


def unlabeled(part: Model, unit: str | None) -> Model:
    """A part as a joint model keeps it: with its lengths in `unit`, and without unit and report."""
    return nest(part._in_unit(unit)._terms)
