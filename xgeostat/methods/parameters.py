"""The numbers in a model that a fit may change, and the starting model that a user's words stand for."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.models.base import MeasurementError, Model, Nugget, Term, nest
from xgeostat.models.families import FAMILIES, FAMILY_NAMES, Bounded, Structure

Fixed = str | Iterable[str] | Mapping[str, float | None]

_ALIASES = {"exp": "exponential", "gau": "gaussian", "sph": "spherical", "mat": "matern", "matérn": "matern"}
_MOST_STARTS = 600


@dataclass(frozen=True)
class Candidate:
    label: str
    model: Model
    given: bool  # its numbers are the user's, not placeholders


def candidates(model: object, automatic: Sequence[str]) -> list[Candidate]:
    """A name stands for a nugget plus that family, and "a+b" for a nugget plus both."""
    if isinstance(model, Model):
        names = (" * ".join(FAMILY_NAMES[type(factor)] for factor in term._factors) for term in model.structures)
        return [Candidate("+".join(names) or "nugget", model, True)]
    if isinstance(model, str):
        if model == "auto":
            return candidates(list(automatic), automatic)
        names = (name.strip() for name in model.lower().split("+"))
        terms = [_placeholder(name) for name in names if name != "nugget"]
        return [Candidate(model, nest([Nugget(0), *terms]), False)]
    if isinstance(model, list | tuple) and model:
        found = [candidate for entry in model for candidate in candidates(entry, automatic)]
        labels = [candidate.label for candidate in found]
        return [
            Candidate(f"{one.label} ({at + 1})", one.model, one.given) if labels.count(one.label) > 1 else one
            for at, one in enumerate(found)
        ]
    raise GeostatError(f'model is {model!r}. Give a family such as "exponential", a list of them, or a Model.')


def _placeholder(name: str) -> Structure:
    known = {key.replace("_", ""): family for key, family in FAMILIES.items()}
    family: Any = known.get(re.sub(r"[ _-]", "", _ALIASES.get(name, name)))
    if family is None:
        raise GeostatError(f"There is no model family {name!r}. Choose from nugget, {listing(FAMILIES)}.")
    arguments = {"scale": 1.0} if issubclass(family, Bounded) else {}
    shape = {family._shape.name: family._shape.fit_starts[0]} if family._shape else {}
    structure: Structure = family(1.0, **arguments, **shape)
    return structure


@dataclass(frozen=True)
class Slot:
    """One number of a model. `factor` is None for a term's amplitude."""

    term: int
    factor: int | None
    name: str
    label: str  # the name with the index of its structure, such as scale[1]


def slots(model: Model) -> Iterator[Slot]:
    structure = -1
    for at, term in enumerate(model._terms):
        if not term._factors:
            name = "error_variance" if isinstance(term, MeasurementError) else "nugget"
            yield Slot(at, None, name, name)
            continue
        structure += 1
        yield Slot(at, None, term._amplitude_name, f"{term._amplitude_name}[{structure}]")
        for index, factor in enumerate(term._factors):
            for name in ["scale"] * isinstance(factor, Bounded) + ([factor._shape.name] if factor._shape else []):
                yield Slot(at, index, name, f"{name}[{structure}]")


def value_of(model: Model, slot: Slot) -> float:
    term = model._terms[slot.term]
    return term._amplitude if slot.factor is None else float(getattr(term._factors[slot.factor], slot.name))


def with_values(model: Model, values: Iterable[tuple[Slot, float]]) -> Model:
    terms: list[Term] = list(model._terms)
    for slot, value in values:
        term = terms[slot.term]
        if slot.factor is None:
            terms[slot.term] = term._with_amplitude(value)
        else:
            factors = list(term._factors)
            changed = {**factors[slot.factor]._arguments(), slot.name: value}
            factors[slot.factor] = type(factors[slot.factor])(**changed)
            terms[slot.term] = term._with_factors(factors)
    return nest(terms)


def pinned(fixed: Fixed, choices: list[Candidate]) -> dict[str, float | None]:
    """The names to hold still, each with its value, or None for the value in the starting model."""
    if isinstance(fixed, Mapping):
        pins: dict[str, float | None] = {
            name: None if value is None else require_positive(f"fixed[{name!r}]", value, zero=True)
            for name, value in fixed.items()
        }
    else:
        pins = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed)
    known = {name: None for choice in choices for slot in slots(choice.model) for name in (slot.name, slot.label)}
    if unknown := [name for name in pins if name not in known]:
        raise GeostatError(f"fixed names {listing(map(repr, unknown))}, but the model has only: {listing(known)}.")
    return pins


class Parameters:
    """The free numbers of one candidate. Scales and shapes are handled as logarithms in `reach`'s terms."""

    def __init__(self, candidate: Candidate, pins: Mapping[str, float | None], shortest: float, reach: float) -> None:
        self.candidate, self.shortest, self.reach = candidate, shortest, reach
        free, held = [], []
        for slot in slots(candidate.model):
            key = slot.label if slot.label in pins else slot.name
            if key not in pins:
                # Two constants cannot be told apart, so beside a nugget the error is taken as known.
                known_error = slot.name == "error_variance" and "nugget" not in pins and _has_nugget(candidate.model)
                free += [] if known_error else [slot]
            elif (value := pins[key]) is not None:
                held.append((slot, value))
            elif not candidate.given and slot.name != "nugget":
                raise GeostatError(
                    f"fixed names {key!r}, but a family's name gives it no value. "
                    f"Write fixed={{{key!r}: value}}, or start from a Model."
                )
        self.start = with_values(candidate.model, held)
        self.amplitudes = [slot for slot in free if slot.factor is None]
        self.shapes = [slot for slot in free if slot.factor is not None]
        self.units = np.array([reach if slot.name == "scale" else 1.0 for slot in self.shapes])

    def _structure(self, slot: Slot) -> Any:
        return self.start._terms[slot.term]._factors[slot.factor or 0]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        limits = [
            (self.shortest / 50, self.reach * 1000) if slot.name == "scale" else self._structure(slot)._shape.fit_bounds
            for slot in self.shapes
        ]
        low, high = np.log(np.reshape(limits, (-1, 2)).T / self.units)
        return low, high

    def starts(self) -> list[Floats]:
        """A lattice of scales and shapes, and the user's own values."""
        scales = sum(slot.name == "scale" for slot in self.shapes)
        lengths = np.geomspace(self.shortest / 2, self.reach * 3, 24 if scales == 1 else 9)
        axes = [lengths if slot.name == "scale" else self._structure(slot)._shape.fit_starts for slot in self.shapes]
        if math.prod(map(len, axes)) <= _MOST_STARTS:
            points = list(itertools.product(*axes))
        else:
            generator = np.random.default_rng(0)
            points = list(zip(*(generator.choice(axis, _MOST_STARTS) for axis in axes), strict=True))
        if self.candidate.given:
            points.append(tuple(value_of(self.start, slot) for slot in self.shapes))
        return [np.clip(np.log(np.array(point) / self.units), *self.bounds) for point in points]

    def model(self, logs: Floats, amplitudes: Iterable[float]) -> Model:
        shapes = zip(self.shapes, np.exp(logs) * self.units, strict=True)
        return with_values(self.start, [*shapes, *zip(self.amplitudes, amplitudes, strict=True)])

    def at_bounds(self, logs: Floats) -> list[Slot]:
        low, high = self.bounds
        return [
            slot for slot, near in zip(self.shapes, np.minimum(logs - low, high - logs) < 1e-2, strict=True) if near
        ]


def _has_nugget(model: Model) -> bool:
    return any(isinstance(term, Nugget) for term in model._terms)
