"""The starting models that a user's words stand for, and their free numbers as an optimiser sees them."""

import dataclasses
import itertools
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.models import internal
from xgeostat.models.base import Model, Nugget, Search, Structure, find_registered, nest, registered, registered_name
from xgeostat.models.slots import Slot, slots, value_of, with_values

#: The argument `fixed`, as a user gives it.
Fixed = str | Iterable[str] | Mapping[str, float | None]
#: The names to hold still, each with its value, or None for the value in the starting model.
Pins = Mapping[str, float | None]

_ALIASES = {"exp": "exponential", "gau": "gaussian", "sph": "spherical", "mat": "matern", "matérn": "matern"}
_MOST_STARTS = 600
_FEW_STARTS = 24
_FEW_STARTS_WITH_HEIGHTS = 75
_LENGTHS_OF_ONE_SCALE = {"few": 5, "all": 24}
_LENGTHS_OF_SEVERAL_SCALES = {"few": 4, "all": 9}


@dataclass(frozen=True)
class Candidate:
    """A model to start a fit from."""

    label: str
    model: Model
    given: bool  # its numbers are the user's, not placeholders


def candidates(model: object, automatic: Sequence[str]) -> list[Candidate]:
    """The starting models that the argument `model` stands for.

    A name stands for a nugget plus that family, "a+b" for a nugget plus both, and "auto" for the `automatic` names.
    """
    if isinstance(model, Model):
        if not internal.is_stationary(model):
            raise GeostatError(
                "A model that changes from place to place has no one variogram, and is fitted on its own. "
                f"Use fit_model(model=...) with it alone: {model!r}."
            )
        return [Candidate(_label(model), model, given=True)]
    if isinstance(model, str):
        if model == "auto":
            return candidates(list(automatic), automatic)
        return [named_candidate(model)]
    if isinstance(model, list | tuple) and model:
        return _numbered([candidate for entry in model for candidate in candidates(entry, automatic)])
    raise GeostatError(f'model is {model!r}. Give a family such as "exponential", a list of them, or a Model.')


def named_candidate(words: str) -> Candidate:
    """A nugget plus the families in a text such as "spherical" or "exp+sph", with placeholders for numbers."""
    names = [name.strip() for name in words.lower().split("+")]
    structures = [_placeholder(name) for name in names if name != "nugget"]
    return Candidate(words, nest([Nugget(0), *structures]), given=False)


def _placeholder(name: str) -> Structure:
    family = find_registered(Structure, _ALIASES.get(name, name))
    if family is None:
        raise GeostatError(f"There is no model family {name!r}. Choose from nugget, {listing(registered(Structure))}.")
    return internal.placeholder(family)


def _label(model: Model) -> str:
    names = []
    for term in model.structures:
        names.append(" * ".join(registered_name(type(factor)) for factor in internal.factors(term)))
    return "+".join(names) or "nugget"


def _numbered(found: list[Candidate]) -> list[Candidate]:
    """The candidates, with their place in the list added to the labels that repeat."""
    labels = [candidate.label for candidate in found]
    distinct = []
    for place, candidate in enumerate(found, start=1):
        if labels.count(candidate.label) > 1:
            candidate = dataclasses.replace(candidate, label=f"{candidate.label} ({place})")
        distinct.append(candidate)
    return distinct


def primed(label: str, taken: Container[str]) -> str:
    """A candidate's label in the report of a joint fit: with a prime, if an earlier one has taken it."""
    return f"{label}'" if label in taken else label


def as_pins(fixed: Fixed) -> dict[str, float | None]:
    """The argument `fixed` as a mapping, not yet checked."""
    if isinstance(fixed, Mapping):
        return dict(fixed)
    if isinstance(fixed, str):
        return {fixed: None}
    return dict.fromkeys(fixed)


def slot_names(model: Model, axes: int = 0) -> list[str]:
    """All the words by which `fixed` may name the numbers of a model."""
    return [name for slot in slots(model, axes) for name in (slot.name, slot.label)]


def refuse_unknown(unknown: list[str], known: Iterable[str]) -> None:
    """Refuse the names in `fixed` that no candidate has, if there are any."""
    if unknown:
        choices = listing(dict.fromkeys(known))
        raise GeostatError(f"fixed names {listing(map(repr, unknown))}, but the model has only: {choices}.")


def pinned(fixed: Fixed, choices: list[Candidate], axes: int = 0) -> dict[str, float | None]:
    """The argument `fixed`, checked against the candidates."""
    pins = as_pins(fixed)
    for name, value in pins.items():
        if value is not None:
            pins[name] = require_positive(f"fixed[{name!r}]", value, zero=True)
    known = [name for choice in choices for name in slot_names(choice.model, axes)]
    refuse_unknown([name for name in pins if name not in known], known)
    return pins


class Parameters:
    """The free numbers of one candidate: its `amplitudes`, and its `shapes`, which are all the others.

    An optimiser sees the shapes as a vector `logs`. It holds their logarithms, and the azimuth in radians.
    """

    def __init__(
        self,
        candidate: Candidate,
        pins: Pins,
        shortest: float,
        reach: float,
        axes: int = 0,
        longest: float = 1000.0,
        thickness: float | None = None,
    ) -> None:
        """Scales are sought from a fiftieth of `shortest` to `longest` times `reach`.

        `axes` is the number of dimensions in which anisotropy is fitted. A vertical ratio is sought around
        `thickness`, the data's height over their width, if that is known.
        """
        self.candidate = candidate
        self.shortest = shortest
        self.reach = reach
        self.longest = longest
        self.thickness = thickness
        free, held = _free_and_held(candidate, pins, axes)
        self.start = with_values(candidate.model, held.items())
        self.amplitudes = [slot for slot in free if slot.is_amplitude]
        self.shapes = [slot for slot in free if not slot.is_amplitude]
        self._holds_a_scale = any(name.startswith("scale") for name in pins)
        self._terms_set = {slot.term for slot in held if slot.is_amplitude}
        self._angles = np.array([slot.name == "azimuth" for slot in self.shapes], bool)
        self._units = np.array([reach if slot.is_length else 1.0 for slot in self.shapes])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest `logs`."""
        searches = [self._search(slot) for slot in self.shapes]
        low = self._encoded([search.low for search in searches])
        high = self._encoded([search.high for search in searches])
        return low, high

    def is_set(self, term: int) -> bool:
        """Whether `fixed` gives this term's amplitude a number."""
        return term in self._terms_set

    def shape_named(self, name: str) -> Slot | None:
        """The first of the free shapes with this name, if there is one."""
        return next((slot for slot in self.shapes if slot.name == name), None)

    def encode(self, model: Model) -> Floats:
        """The `logs` of a model, within the bounds."""
        return np.clip(self._encoded([value_of(model, slot) for slot in self.shapes]), *self.bounds)

    def model(self, logs: Floats, amplitudes: Iterable[float]) -> Model:
        """The candidate with these free numbers."""
        shapes = np.where(self._angles, np.degrees(logs), np.exp(logs) * self._units)
        values = [*zip(self.shapes, shapes, strict=True), *zip(self.amplitudes, amplitudes, strict=True)]
        return with_values(self.start, values)

    def starts(self, *, few: bool = False) -> list[Floats]:
        """The `logs` of a lattice of scales and shapes and, last, the user's own, unless `few` are wanted."""
        if not few:
            most = _MOST_STARTS
        elif self.shape_named("vertical_ratio"):
            most = _FEW_STARTS_WITH_HEIGHTS
        else:
            most = _FEW_STARTS
        lengths = self._starting_lengths(few)
        axes = [lengths if slot.is_length else self._search(slot).starts for slot in self.shapes]
        if math.prod(map(len, axes)) <= most:
            points = list(itertools.product(*axes))
        else:
            generator = np.random.default_rng(0)
            points = list(zip(*(generator.choice(axis, most) for axis in axes), strict=True))
        low, high = self.bounds
        starts = [np.clip(self._encoded(point), low, high) for point in points]
        if self.candidate.given and not few:
            starts.append(self.encode(self.start))
        return starts

    def normalized(self, model: Model) -> Model:
        """The same model with the longer axis as the major one, and its azimuth between 0 and 180."""
        azimuth_slot = self.shape_named("azimuth")
        if azimuth_slot is None:
            return model
        azimuth = value_of(model, azimuth_slot)
        ratio_slot = self.shape_named("ratio")
        if ratio_slot and not self._holds_a_scale and value_of(model, ratio_slot) > 1:
            model = self._with_axes_swapped(model, ratio_slot)
            azimuth += 90
        dips = any(factor.anisotropy and factor.anisotropy.dip for factor in internal.factors(model))
        period = 360 if dips else 180
        return with_values(model, [(azimuth_slot, azimuth % period)])

    def at_bounds(self, logs: Floats) -> list[Slot]:
        """The shapes that lie within about 1% of a bound."""
        low, high = self.bounds
        margins = np.minimum(logs - low, high - logs)
        return [slot for slot, margin in zip(self.shapes, margins, strict=True) if margin < 1e-2]

    def _encoded(self, values: ArrayLike) -> Floats:
        ratios = np.asarray(values, float) / self._units
        return np.where(self._angles, np.radians(ratios), np.log(np.where(self._angles, 1.0, ratios)))

    def _search(self, slot: Slot) -> Search:
        """Where a shape is looked for: as the model says, unless the data know better."""
        if slot.search is None:
            return Search(self.shortest / 50, self.reach * self.longest, starts=())
        if slot.name == "vertical_ratio" and self.thickness is not None:
            return Search(
                min(slot.search.low, 1e-4 * self.thickness),
                max(slot.search.high, 1e3 * self.thickness),
                starts=tuple(self.thickness * factor for factor in (0.02, 0.15, 1, 7, 50)),
            )
        return slot.search

    def _starting_lengths(self, few: bool) -> Floats:
        one_scale = sum(slot.is_length for slot in self.shapes) == 1
        # The lattice holds every combination, so with several scales each gets fewer values.
        counts = _LENGTHS_OF_ONE_SCALE if one_scale else _LENGTHS_OF_SEVERAL_SCALES
        if few:
            return np.geomspace(self.shortest, self.reach, counts["few"])
        return np.geomspace(self.shortest / 2, self.reach * 3, counts["all"])

    def _with_axes_swapped(self, model: Model, ratio_slot: Slot) -> Model:
        """The model with its scales and ratios stated for the minor axis. The azimuth is left to the caller."""
        ratio = value_of(model, ratio_slot)
        values = [(ratio_slot, 1 / ratio)]
        vertical_slot = self.shape_named("vertical_ratio")
        if vertical_slot:
            values.append((vertical_slot, value_of(model, vertical_slot) / ratio))
        return with_values(internal.stretched(model, ratio), values)


def _free_and_held(candidate: Candidate, pins: Pins, axes: int) -> tuple[list[Slot], dict[Slot, float]]:
    """The slots that are fitted, and those to which the pins give a value. The others keep the candidate's."""
    has_nugget = any(isinstance(term, Nugget) for term in internal.terms(candidate.model))
    # Two constants cannot be told apart, so beside a free nugget the error is taken as known.
    error_is_known = has_nugget and "nugget" not in pins
    free = []
    held = {}
    for slot in slots(candidate.model, axes):
        key = slot.label if slot.label in pins else slot.name
        if key not in pins:
            if not (slot.name == "error_variance" and error_is_known):
                free.append(slot)
            continue
        value = pins[key]
        if value is not None:
            held[slot] = value
        elif not candidate.given and slot.name != "nugget":
            raise GeostatError(
                f"fixed names {key!r}, but a family's name gives it no value. "
                f"Write fixed={{{key!r}: value}}, or start from a Model."
            )
    return free, held
