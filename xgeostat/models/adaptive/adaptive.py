"""What `model="adaptive"` gives: a model together with all else that was chosen for it."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, NoReturn, Self

from xgeostat.errors import GeostatError, require_count, require_flag, require_positive
from xgeostat.geometry.frame import Frame
from xgeostat.models.adaptive.record import SeriesRecord
from xgeostat.models.base import Model, register
from xgeostat.models.joint import Joint, require_spatial
from xgeostat.models.placement import Source
from xgeostat.models.report import Report
from xgeostat.models.storage import Entry

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table


class Learnt(NamedTuple):
    """What only a fit sets."""

    floor: bool = False  # the data are never negative, and no estimate or quantile may be
    dry: float = 0.0  # a value of 0 lies this far below 0 on the Gaussian scale
    inflation: float = 1.0  # multiplies rescaled variances, so that intervals hold at the targets' distances


@register("adaptive")
class Adaptive(Joint):
    """A model with the options that were chosen for it, as ``model="adaptive"`` gives it.

    Passed as `model`, it needs no further options, and the call reads no data. Its `report` says what was chosen.

    Parameters
    ----------
    model
        The model in space, of the transformed values.
    transform, rescale, trend
        As in `krige`.
    covariates
        Their names. Give `covariates` to the call only to say in which grids they are.

    Attributes
    ----------
    record
        What a fit has learnt from each place's own series, or None.

    Examples
    --------
    >>> model = xg.datasets.meuse().geostat.fit_model("zinc", model="adaptive")
    >>> model.transform
    'log'
    """

    _alternative = "Take the model inside, which is its attribute `model`."

    model: Model
    transform: str | tuple[str, float] | None
    rescale: bool | str
    trend: int
    covariates: tuple[str, ...]
    record: SeriesRecord | None = None
    _learnt: Learnt = Learnt()

    def __init__(
        self,
        model: Model,
        *,
        transform: str | tuple[str, float] | None = None,
        rescale: bool | str = False,
        trend: int = 0,
        covariates: Sequence[str] = (),
    ) -> None:
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        if not all(isinstance(name, str) for name in names):
            raise GeostatError(f'covariates is {covariates!r}. Give their names, as in ["elevation"].')
        vars(self).update(
            model=require_spatial("model", model),
            transform=_read_transform(transform),
            rescale=read_rescale(rescale),
            trend=require_count("trend", trend, 0),
            covariates=names,
            length_unit=model.length_unit,
        )

    @property
    def error_variance(self) -> float:
        return self.model.error_variance

    def __repr__(self) -> str:
        inner = repr(self.model).partition("  # lengths")[0]
        options = [f"{name}={value!r}" for name, value in self._options().items() if value]
        if self.record is not None:
            options.append(f"record={self.record!r}")
        return f"Adaptive({', '.join([inner, *options])}){self._unit_note}"

    def _options(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("transform", "rescale", "trend", "covariates")}

    def _refuse(self) -> NoReturn:
        raise GeostatError(f"This needs a model alone, and an Adaptive has options too. {self._alternative}")

    def _table(self, frame: Frame | None) -> Table:
        self._refuse()

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        self._refuse()

    def _with_each_part_in_space(self, change: Callable[[Model], Model]) -> Self:
        self._refuse()

    @property
    def _sources(self) -> tuple[Source, ...]:
        return self.model._sources

    def _identity(self) -> Hashable:
        return self.model, tuple(self._options().values()), self._learnt, self.record

    def _entry(self) -> Entry:
        return {
            "kind": "adaptive",
            "model": json.loads(self.model.to_json()),
            "options": self._options(),
            "learnt": self._learnt._asdict(),
            "record": self.record and self.record.to_entry(),
        }

    @classmethod
    def _from_entry(cls, entry: Entry, unit: str | None, report: Report | None) -> Model:
        stored = entry["learnt"]
        learnt = Learnt(
            require_flag("floor", stored["floor"]),
            require_positive("dry", stored["dry"], zero=True),
            require_positive("inflation", stored["inflation"]),
        )
        model = cls(Model.from_json(json.dumps(entry["model"])), **entry["options"])
        record = SeriesRecord.from_entry(entry["record"]) if entry.get("record") else None
        return fitted(model, learnt, report, record)


def fitted(model: Adaptive, learnt: Learnt, report: Report | None, record: SeriesRecord | None = None) -> Adaptive:
    """The model with what a fit has learnt."""
    return model._replace(_learnt=learnt, report=report, record=record)


def learnt_by(model: Adaptive) -> Learnt:
    return model._learnt


def is_asked_for(model: object) -> bool:
    """Whether the argument `model` is the word that asks for an adaptive fit."""
    return isinstance(model, str) and model.lower() == "adaptive"


def read_rescale(rescale: object) -> bool | str:
    """The option `rescale`, checked."""
    if not isinstance(rescale, str):
        return require_flag("rescale", rescale)
    if rescale != "local":
        raise GeostatError(f'rescale must be True or False, or "local", but is {rescale!r}.')
    return rescale


def _read_transform(transform: object) -> str | tuple[str, float] | None:
    if transform is None or transform in ("log", "sqrt"):
        return None if transform is None else str(transform)
    if isinstance(transform, tuple | list) and len(transform) == 2 and transform[0] == "boxcox":
        return "boxcox", require_positive("Box-Cox's λ", transform[1], zero=True)
    raise GeostatError(f'An adaptive model takes "log", "sqrt" or ("boxcox", λ) as transform, but not {transform!r}.')
