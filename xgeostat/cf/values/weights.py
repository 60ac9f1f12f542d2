"""Whether weights are counts in each cell, such as people, or hold at each place, such as people per km²."""

import re
from typing import NamedTuple

import xarray as xr

from xgeostat.cf import rules

_LENGTH = r"(k?m|mi|(kilo)?met(er|re)s?|miles?)"
_AREA = rf"({_LENGTH}(\^|\*\*)?[23²³]|(sq(uare)?\.?|cubic)[ _]*{_LENGTH}|ha|hectares?|acres?)"
_PER_AREA = rf"(/|per[ _])[ (]*{_AREA}\b|(?<![a-z])({_LENGTH}(\^|\*\*)?\(?[-−⁻][23²³]|ha(\^|\*\*)?[-−⁻][1¹])"
_SHARE_UNITS = r"%|percent|fraction|\(?0 ?- ?1\)?"
_PEOPLE = r"people|persons?|inhabitants?|residents?|households?|births?|capita"
_COUNT_UNITS = (
    rf"(number[ _]of[ _])?({_PEOPLE})|counts?|number|{_AREA}|kg|t|tonnes?|.*(per[ _]|/ ?)(grid[ _]?)?(cell|pixel)"
)
_DENSITY_WORDS = r"dens(ity|ities)?|fraction|frac|share|mask|per_(sq|square|km2|hectare|ha)"
_COUNT_WORDS = r"counts?|number_of|per_(grid_?)?(cell|pixel)|cell_area"
_LIKELY_COUNTS = rf"(world)?pop(ulation)?\d*|ppp|{_PEOPLE}"


class Meaning(NamedTuple):
    are_counts: bool
    is_guessed: bool


def read_meaning(weights: xr.DataArray) -> Meaning:
    """What the weights' units say; else their cell methods; else their names, which may leave only a guess."""
    unit = str(weights.attrs.get("units", "")).strip().lower()
    methods = rules.link(weights, "cell_methods") or ""
    texts = [weights.name or "", weights.attrs.get("standard_name", ""), weights.attrs.get("long_name", "")]
    names = rules.simplified(" ".join(map(str, texts)))

    def mentions(words: str) -> bool:
        return re.search(rf"(^|_)({words})(_|$)", names) is not None

    if weights.dtype == bool or re.search(_PER_AREA, unit) or re.fullmatch(_SHARE_UNITS, unit):
        return Meaning(are_counts=False, is_guessed=False)
    if re.fullmatch(_COUNT_UNITS, unit) or re.search(r"area:\s*sum", methods):
        return Meaning(are_counts=True, is_guessed=False)
    if re.search(r"area:\s*mean", methods) or mentions(_DENSITY_WORDS):
        return Meaning(are_counts=False, is_guessed=False)
    if mentions(_COUNT_WORDS):
        return Meaning(are_counts=True, is_guessed=False)
    return Meaning(are_counts=mentions(_LIKELY_COUNTS), is_guessed=True)
