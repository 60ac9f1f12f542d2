"""The numbers in a model that a fit may change: listing, reading and setting them.

Each family lists its own, with the bounds of their search, in `Structure._slots`.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from xgeostat.models.anisotropy import ISOTROPIC
from xgeostat.models.base import Model, Search, Structure, Term, nest

# The anisotropy that all structures of a fitted model share. Data in n dimensions show the first n of its numbers.
_ANISOTROPY = {
    "azimuth": Search(-720.0, 720.0, starts=(0, 45, 90, 135)),
    "ratio": Search(0.01, 100.0, starts=(0.6,)),
    "vertical_ratio": Search(1e-6, 100.0, starts=(1, 0.1, 0.01)),
}
_ALL_TERMS = -1


@dataclass(frozen=True)
class Slot:
    """One number of a model of one variable in space."""

    term: int  # the index of its term, or −1 for the anisotropy of all of them
    factor: int | None  # the index of its factor in that term, or None for the term's amplitude
    name: str
    label: str  # the name with the index of its structure, such as scale[1]
    search: Search | None = None  # None for amplitudes and lengths, whose bounds follow from the data

    @property
    def is_amplitude(self) -> bool:
        return self.factor is None

    @property
    def is_length(self) -> bool:
        return not self.is_amplitude and self.search is None


def slots(model: Model, axes: int = 0) -> list[Slot]:
    """All the numbers of a model. `axes` is the number of dimensions in which anisotropy is fitted."""
    found = []
    if model.structures:
        found += [Slot(_ALL_TERMS, 0, name, name, search) for name, search in _ANISOTROPY.items()][:axes]
    structure = 0
    for at, term in enumerate(model._terms):
        amplitude = term._amplitude_slot
        if not term._factors:
            found.append(Slot(at, None, amplitude, amplitude))
            continue
        found.append(Slot(at, None, amplitude, f"{amplitude}[{structure}]"))
        for index, factor in enumerate(term._factors):
            found += [Slot(at, index, name, f"{name}[{structure}]", search) for name, search in factor._slots.items()]
        structure += 1
    return found


def value_of(model: Model, slot: Slot) -> float:
    """The number that a model has in a slot."""
    if slot.term == _ALL_TERMS:
        anisotropy = model.structures[0]._factors[0].anisotropy or ISOTROPIC
        return float(getattr(anisotropy, slot.name))
    term = model._terms[slot.term]
    if slot.factor is None:
        return term._amplitude
    return float(getattr(term._factors[slot.factor], slot.name))


def with_values(model: Model, values: Iterable[tuple[Slot, float]]) -> Model:
    """The model with other numbers in some slots, and without its unit and report."""
    terms = list(model._terms)
    for slot, value in values:
        if slot.term == _ALL_TERMS:
            terms = [_with_anisotropy(term, slot.name, value) for term in terms]
        elif slot.factor is None:
            terms[slot.term] = terms[slot.term]._with_amplitude(value)
        else:
            factors = list(terms[slot.term]._factors)
            factors[slot.factor] = _rebuilt(factors[slot.factor], slot.name, value)
            terms[slot.term] = terms[slot.term]._with_factors(factors)
    return nest(terms)


def _rebuilt(factor: Structure, name: str, value: float) -> Structure:
    """The factor with one other argument, which its constructor checks."""
    return type(factor)(**factor._arguments() | {name: value})


def _with_anisotropy(term: Term, name: str, value: float) -> Term:
    """The term with one number changed in the anisotropy of each factor."""
    factors = []
    for factor in term._factors:
        anisotropy = dataclasses.replace(factor.anisotropy or ISOTROPIC, **{name: value})
        factors.append(factor._replace(anisotropy=anisotropy))
    return term._with_factors(factors)
