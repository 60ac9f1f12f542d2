"""The JSON text around a model: its version, unit and report, and the limits on what is read.

Each class of model writes and reads its own entry. Users keep these texts, so every version of the format stays
readable.
"""

import json
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xgeostat.errors import GeostatError
from xgeostat.models.report import Report

FORMAT_VERSION = 1

#: Whatever `json` reads or writes.
Json: TypeAlias = Any
#: A JSON object that describes a model or one of its terms.
Entry: TypeAlias = dict[str, Json]
Built = TypeVar("Built")

_LONGEST_TEXT = 10_000_000
_MOST_TERMS = 10_000
_DEEPEST = 32
# An integer of more digits is no float.
_MOST_DIGITS = 308


def to_json(entry: Entry, length_unit: str | None, report: Report | None) -> str:
    """The text of a model with this entry."""
    document = {
        "format_version": FORMAT_VERSION,
        **entry,
        "length_unit": length_unit,
        "report": report and report._as_dict(),
    }
    return json.dumps(_spell_out_non_finite(document), allow_nan=False)


def from_json(text: str | bytes, build: Callable[[Entry, str | None, Report | None], Built]) -> Built:
    """What `build` makes of the entry, length unit and report in a text. Any fault becomes a `GeostatError`."""
    try:
        document = _parse(text)
        if document["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise GeostatError(
                f"This model has format version {document['format_version']!r}, and this xgeostat reads versions "
                f"up to {FORMAT_VERSION}. Upgrade xgeostat."
            )
        unit = document.get("length_unit")
        if not isinstance(unit, str | None):
            raise ValueError("it needs text or null as length_unit")
        with np.errstate(over="raise"):
            return build(document, unit, _read_report(document.get("report")))
    except GeostatError:
        raise
    except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise GeostatError(
            f"This is not a model's JSON ({type(error).__name__}: {error}). "
            "Pass the text that model.to_json() gave; for a file, Path(name).read_text()."
        ) from error


def _parse(text: str | bytes) -> Json:
    """The document, if it is small and shallow enough to be a model."""
    if len(text) > _LONGEST_TEXT:
        raise GeostatError(
            f"This text has {len(text):,} characters, and a model's JSON may have {_LONGEST_TEXT:,}. Check the file."
        )
    if isinstance(text, str):
        text = text.lstrip("\ufeff")
    document = json.loads(text, object_hook=_read_non_finite, parse_int=_read_integer)
    terms = 0
    level = [document]
    for _ in range(_DEEPEST):
        objects = [value for value in level if isinstance(value, dict)]
        terms += sum("family" in entry for entry in objects)
        level = [item for value in level if isinstance(value, list) for item in value]
        level += [item for entry in objects for item in entry.values()]
    if level:
        raise ValueError(f"it is nested more than {_DEEPEST} deep")
    if terms > _MOST_TERMS:
        raise GeostatError(f"This model has {terms:,} terms, and the limit is {_MOST_TERMS:,}. Use fewer.")
    return document


def _read_integer(digits: str) -> int:
    if len(digits) > _MOST_DIGITS:
        raise ValueError(f"it holds a number of {len(digits):,} digits")
    return int(digits)


def _read_report(entry: Entry | None) -> Report | None:
    if not entry:
        return None
    for name, value in entry.items():
        if isinstance(value, dict) and not all(isinstance(item, int | float) for item in value.values()):
            raise ValueError(f"the report needs numbers in {name}")
    return Report(**entry)


def _spell_out_non_finite(value: Json) -> Json:
    """The value with its infinities and NaN as text. JSON has none, and strict parsers refuse Python's."""
    if isinstance(value, dict):
        return {key: _spell_out_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_out_non_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def _read_non_finite(entry: Entry) -> Entry:
    return {key: float(value) if value in ("inf", "-inf", "nan") else value for key, value in entry.items()}
