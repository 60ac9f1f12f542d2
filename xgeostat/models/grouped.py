"""One model for each group of steps, such as the months of the year."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NoReturn, Self, TypeAlias, TypeVar

import numpy as np

from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.frame import Frame
from xgeostat.models.base import Model, Term, register
from xgeostat.models.joint import Joint
from xgeostat.models.placement import Source
from xgeostat.models.report import Report
from xgeostat.models.space_time import SpaceTime
from xgeostat.models.storage import Entry

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table

#: What names a group. A date is its text in ISO 8601.
Label: TypeAlias = bool | int | float | str
Given = TypeVar("Given")


def read_label(value: object) -> Label | None:
    """The plain form of a coordinate's value, or None if it is missing or cannot name a group."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            return None
        unit = "M8[us]" if isinstance(value, np.datetime64) else "m8[us]"
        value = value.astype(unit).item()
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, float | np.floating):
        # By way of its text, a float32 keeps the digits that people see.
        return float(str(value)) if math.isfinite(value) else None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return str(value)
    if value != value:  # pandas' NaT
        return None
    if hasattr(value, "isoformat") and not hasattr(value, "total_seconds"):
        return str(value.isoformat()).removesuffix("T00:00:00")
    if hasattr(value, "total_seconds"):
        return str(value)
    return None


@register("grouped")
class Grouped(Joint):
    """One model for each label of a coordinate along the steps, as `fit_model(by=...)` gives it.

    Each step is kriged with the model of its label. ``grouped[label]`` is that model, and iterating gives the labels.

    Parameters
    ----------
    by
        A coordinate along the steps, or a part of a date such as ``"time.month"`` or ``"time.season"``.
    models
        The model of each label. Each keeps its own report and unit.

    Examples
    --------
    >>> seasons = xg.Grouped("time.season", {"DJF": xg.Exponential(4, 300), "JJA": xg.Exponential(1, 80)})
    >>> seasons["JJA"]
    Exponential(psill=1, scale=80)
    >>> list(seasons)
    ['DJF', 'JJA']
    """

    _alternative = "Take the model of one group, as in model[label]."

    by: str
    _models: dict[Label, Model]

    def __init__(self, by: str, models: Mapping[Hashable, Model]) -> None:
        if not isinstance(by, str) or not by:
            raise GeostatError(f'by is {by!r}. Give the name of a coordinate along the steps, such as "time.month".')
        if not isinstance(models, Mapping) or not models:
            raise GeostatError(f'models is {models!r}. Give a model for each label, as in {{"DJF": winter, ...}}.')
        own: dict[Label, Model] = {}
        for given, model in models.items():
            label = read_label(given)
            if label is None or label in own:
                raise GeostatError(f"{given!r} cannot name a group. Give each a number, a text or a date of its own.")
            if not isinstance(model, Model) or isinstance(model, Grouped):
                raise GeostatError(f"The model for {label!r} is {model!r}. Give a Model that has no groups itself.")
            own[label] = model
        if len({_kind(model) for model in own.values()}) > 1:
            raise GeostatError(
                "The groups' models must all be of space, all of space and time, or of the same variables."
            )
        vars(self).update(by=by, _models=own)

    @property
    def models(self) -> Mapping[Label, Model]:
        """The model of each label."""
        return MappingProxyType(self._models)

    def __getitem__(self, label: Hashable) -> Model:
        plain = read_label(label)
        if plain not in self._models:
            raise GeostatError(f"There is no model for {self.by} = {label!r}, but only for {some_labels(list(self))}.")
        return self._models[plain]

    def __contains__(self, label: object) -> bool:
        return read_label(label) in self._models

    def __iter__(self) -> Iterator[Label]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        lines = [f"Grouped({self.by!r}, {{"]
        for label, model in self._models.items():
            text, mark, note = repr(model).rpartition("  # lengths")
            line = f"{text},{mark}{note}" if mark else f"{note},"
            lines.append(f"    {label!r}: " + line.replace("\n", "\n    "))
        return "\n".join([*lines, "})"])

    def _refuse(self) -> NoReturn:
        raise GeostatError(f"This needs one model, and a Grouped has one for each {self.by}. {self._alternative}")

    @property
    def _terms(self) -> tuple[Term, ...]:
        self._refuse()

    def _table(self, frame: Frame | None) -> Table:
        self._refuse()

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        self._refuse()

    @property
    def _sources(self) -> tuple[Source, ...]:
        return tuple(dict.fromkeys(source for model in self._models.values() for source in model._sources))

    def _with_each_part_in_space(self, change: Callable[[Model], Model]) -> Self:
        self._refuse()

    def _identity(self) -> Hashable:
        return self.by, frozenset(self._models.items())

    def _entry(self) -> Entry:
        groups = [[label, json.loads(model.to_json())] for label, model in self._models.items()]
        return {"kind": "grouped", "by": self.by, "groups": groups}

    @classmethod
    def _from_entry(cls, entry: Entry, unit: str | None, report: Report | None) -> Model:
        models = {label: Model.from_json(json.dumps(document)) for label, document in entry["groups"]}
        return cls(entry["by"], models)


def members(model: Given) -> list[Given | Model]:
    """The models of all groups, or else what was given, alone."""
    return list(model.models.values()) if isinstance(model, Grouped) else [model]


def some_labels(labels: list[Label]) -> str:
    """Labels for a message. Of many, only the first are spelled out."""
    shown = listing(map(repr, labels[:12]))
    return shown if len(labels) <= 12 else f"{shown} and {len(labels) - 12} more"


def _kind(model: Model) -> Hashable:
    """What the models of all groups must share, for their results to be joined."""
    return isinstance(model, SpaceTime), frozenset(getattr(model, "variables", ()))
