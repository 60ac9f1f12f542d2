"""The numbers in a model that a fit may change, and the starting model that a user's words stand for."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.base import MeasurementError, Model, Nugget, Term, nest
from xgeostat.models.families import FAMILIES, FAMILY_NAMES, Bounded, Structure

Fixed = str | Iterable[str] | Mapping[str, float | None]

_ALIASES = {"exp": "exponential", "gau": "gaussian", "sph": "spherical", "mat": "matern", "matérn": "matern"}
_MOST_STARTS = 600
_DIRECTIONAL = ("azimuth", "ratio", "vertical_ratio")
_ISOTROPIC = Anisotropy(0, 1)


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
    """One number of a model. `factor` is None for a term's amplitude, and `term` is −1 for the common anisotropy."""

    term: int
    factor: int | None
    name: str
    label: str  # the name with the index of its structure, such as scale[1]


def slots(model: Model, axes: int = 0) -> Iterator[Slot]:
    """`axes` is the number of dimensions in which anisotropy is fitted."""
    yield from (Slot(-1, 0, name, name) for name in _DIRECTIONAL[: axes * bool(model.structures)])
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
    if slot.term < 0:
        return float(getattr(model.structures[0]._factors[0].anisotropy or _ISOTROPIC, slot.name))
    term = model._terms[slot.term]
    return term._amplitude if slot.factor is None else float(getattr(term._factors[slot.factor], slot.name))


def with_values(model: Model, values: Iterable[tuple[Slot, float]]) -> Model:
    terms: list[Term] = list(model._terms)
    for slot, value in values:
        term = terms[slot.term]
        if slot.term < 0:
            terms = [one._with_factors(_turned(factor, slot.name, value) for factor in one._factors) for one in terms]
        elif slot.factor is None:
            terms[slot.term] = term._with_amplitude(value)
        else:
            factors = list(term._factors)
            changed = {**factors[slot.factor]._arguments(), slot.name: value}
            factors[slot.factor] = type(factors[slot.factor])(**changed)
            terms[slot.term] = term._with_factors(factors)
    return nest(terms)


def _turned(structure: Structure, name: str, value: float) -> Structure:
    return structure._replace(anisotropy=dataclasses.replace(structure.anisotropy or _ISOTROPIC, **{name: value}))


def pinned(fixed: Fixed, choices: list[Candidate], axes: int = 0) -> dict[str, float | None]:
    """The names to hold still, each with its value, or None for the value in the starting model."""
    if isinstance(fixed, Mapping):
        pins: dict[str, float | None] = {
            name: None if value is None else require_positive(f"fixed[{name!r}]", value, zero=True)
            for name, value in fixed.items()
        }
    else:
        pins = dict.fromkeys([fixed] if isinstance(fixed, str) else fixed)
    known = {name: None for choice in choices for slot in slots(choice.model, axes) for name in (slot.name, slot.label)}
    if unknown := [name for name in pins if name not in known]:
        raise GeostatError(f"fixed names {listing(map(repr, unknown))}, but the model has only: {listing(known)}.")
    return pins


class Parameters:
    """The free numbers of one candidate. Scales and shapes are handled as logarithms, and the azimuth in radians."""

    def __init__(
        self,
        candidate: Candidate,
        pins: Mapping[str, float | None],
        shortest: float,
        reach: float,
        axes: int = 0,
        longest: float = 1000.0,
        thickness: float | None = None,
    ) -> None:
        """Scales are sought from a fiftieth of `shortest` to `longest` times `reach`.

        A vertical ratio is sought around `thickness`, the data's height over their width, if that is known.
        """
        self.thickness = thickness
        self.candidate, self.shortest, self.reach, self.longest = candidate, shortest, reach, longest
        free, held = [], []
        for slot in slots(candidate.model, axes):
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
        self.start, self._held = with_values(candidate.model, held), {slot.name for slot, _ in held} | set(pins)
        self._set = {slot.term for slot, _ in held if slot.factor is None}
        self.amplitudes = [slot for slot in free if slot.factor is None]
        self.shapes = [slot for slot in free if slot.factor is not None]
        self._angles = np.array([slot.name == "azimuth" for slot in self.shapes], bool)
        self._units = np.array([reach if slot.name == "scale" else 1.0 for slot in self.shapes])

    def is_set(self, term: int) -> bool:
        """Whether `fixed` gives this term's amplitude a number."""
        return term in self._set

    def _encoded(self, values: Any) -> Floats:
        ratios = np.asarray(values, float) / self._units
        return np.where(self._angles, np.radians(ratios), np.log(np.where(self._angles, 1.0, ratios)))

    def encode(self, model: Model) -> Floats:
        return np.clip(self._encoded([value_of(model, slot) for slot in self.shapes]), *self.bounds)

    def _range(self, slot: Slot) -> tuple[tuple[float, float], Sequence[float]]:
        """A shape's bounds, and the values to start from."""
        if slot.name == "scale":
            return (self.shortest / 50, self.reach * self.longest), ()
        if slot.name == "azimuth":
            return (-720.0, 720.0), (0, 45, 90, 135)
        if slot.name == "ratio":
            return (0.01, 100.0), (0.6,)
        if slot.name == "vertical_ratio":
            if self.thickness is None:
                return (1e-6, 100.0), (1, 0.1, 0.01)
            bounds = min(1e-6, 1e-4 * self.thickness), max(100.0, 1e3 * self.thickness)
            return bounds, [self.thickness * factor for factor in (0.02, 0.15, 1, 7, 50)]
        shape = self.start._terms[slot.term]._factors[slot.factor or 0]._shape
        assert shape is not None
        return shape.fit_bounds, shape.fit_starts

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = self._encoded(np.reshape([self._range(slot)[0] for slot in self.shapes], (-1, 2)).T)
        return low, high

    def starts(self, *, few: bool = False) -> list[Floats]:
        """A lattice of scales and shapes and, unless `few` are wanted, the user's own values."""
        scales, most = sum(slot.name == "scale" for slot in self.shapes), 24 if few else _MOST_STARTS
        if few and any(slot.name == "vertical_ratio" for slot in self.shapes):
            most = 75
        lengths = np.geomspace(self.shortest / 2, self.reach * 3, 24 if scales == 1 else 9)
        lengths = np.geomspace(self.shortest, self.reach, 5 if scales == 1 else 4) if few else lengths
        axes = [lengths if slot.name == "scale" else self._range(slot)[1] for slot in self.shapes]
        if math.prod(map(len, axes)) <= most:
            points = list(itertools.product(*axes))
        else:
            generator = np.random.default_rng(0)
            points = list(zip(*(generator.choice(axis, most) for axis in axes), strict=True))
        own = [self.encode(self.start)] * (self.candidate.given and not few)
        return [np.clip(self._encoded(point), *self.bounds) for point in points] + own

    def model(self, logs: Floats, amplitudes: Iterable[float]) -> Model:
        shapes = zip(self.shapes, np.where(self._angles, np.degrees(logs), np.exp(logs) * self._units), strict=True)
        return with_values(self.start, [*shapes, *zip(self.amplitudes, amplitudes, strict=True)])

    def normalized(self, model: Model) -> Model:
        """The same model with the longer axis as the major one, and its azimuth between 0 and 180."""
        named = {slot.name: slot for slot in self.shapes}
        if "azimuth" not in named:
            return model
        azimuth = value_of(model, named["azimuth"])
        if (
            "ratio" in named
            and not any(name.startswith("scale") for name in self._held)
            and (ratio := value_of(model, named["ratio"])) > 1
        ):
            inverse = [
                (named[name], value_of(model, named[name]) / ratio) for name in named.keys() & {"vertical_ratio"}
            ]
            model = with_values(
                nest(term._stretched(ratio) for term in model._terms), [(named["ratio"], 1 / ratio), *inverse]
            )
            azimuth += 90
        level = not any(
            factor.anisotropy and factor.anisotropy.dip for term in model.structures for factor in term._factors
        )
        return with_values(model, [(named["azimuth"], azimuth % (180 if level else 360))])

    def at_bounds(self, logs: Floats) -> list[Slot]:
        low, high = self.bounds
        return [
            slot for slot, near in zip(self.shapes, np.minimum(logs - low, high - logs) < 1e-2, strict=True) if near
        ]


def _has_nugget(model: Model) -> bool:
    return any(isinstance(term, Nugget) for term in model._terms)
