"""Models as JSON. Users keep these texts, so every version of the format stays readable."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from xgeostat.errors import GeostatError, require_choice
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.base import MeasurementError, Model, Nugget, Product, Term, nest
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.families import FAMILIES, Bounded
from xgeostat.models.joint import Joint
from xgeostat.models.report import Report
from xgeostat.models.space_time import SPACE_TIME_FAMILIES

FORMAT_VERSION = 1

_LONGEST_TEXT = 10_000_000
_MOST_TERMS = 10_000
_DEEPEST = 32
# An integer of more digits is no float.
_MOST_DIGITS = 308

_KINDS: dict[str, type[Term]] = {
    "nugget": Nugget,
    "measurement_error": MeasurementError,
    "product": Product,
    **FAMILIES,
}
_JOINT_KINDS: dict[str, type[Joint]] = {"coregionalization": Coregionalization, **SPACE_TIME_FAMILIES}
_NAMES: dict[type[Model], str] = {kind: name for name, kind in (*_KINDS.items(), *_JOINT_KINDS.items())}


def to_json(model: Model) -> str:
    document = {
        "format_version": FORMAT_VERSION,
        **_write_model(model),
        "length_unit": model.length_unit,
        "report": model.report and model.report._as_dict(),
    }
    return json.dumps(_spell_out_non_finite(document), allow_nan=False)


def from_json(text: str | bytes) -> Model:
    try:
        document = _parse(text)
        if document["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise GeostatError(
                f"This model has format version {document['format_version']!r}, and this xgeostat reads versions "
                f"up to {FORMAT_VERSION}. Upgrade xgeostat."
            )
        unit, report = document.get("length_unit"), document.get("report")
        if not isinstance(unit, str | None):
            raise ValueError("it needs text or null as length_unit")
        with np.errstate(over="raise"):
            return _read_model(document, unit, _read_report(report) if report else None)
    except GeostatError:
        raise
    except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise GeostatError(
            f"This is not a model's JSON ({type(error).__name__}: {error}). "
            "Pass the text that model.to_json() gave; for a file, Path(name).read_text()."
        ) from error


def _parse(text: str | bytes) -> Any:
    """The document, if it is small and shallow enough to be a model."""
    if len(text) > _LONGEST_TEXT:
        raise GeostatError(
            f"This text has {len(text):,} characters, and a model's JSON may have {_LONGEST_TEXT:,}. Check the file."
        )
    text = text.lstrip("\ufeff") if isinstance(text, str) else text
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


def _read_report(entry: dict[str, Any]) -> Report:
    for name, value in entry.items():
        if isinstance(value, dict) and not all(isinstance(item, int | float) for item in value.values()):
            raise ValueError(f"the report needs numbers in {name}")
    return Report(**entry)


def _write_model(model: Model) -> dict[str, Any]:
    def written(value: Any) -> Any:
        if isinstance(value, tuple):
            return [written(item) for item in value]
        return _write_model(value) if isinstance(value, Model) else value

    if not isinstance(model, Joint):
        return {"terms": [_write_term(term) for term in model._terms]}
    return {"kind": _NAMES[type(model)], "arguments": {key: written(item) for key, item in model._arguments().items()}}


def _read_model(entry: dict[str, Any], unit: str | None = None, report: Report | None = None) -> Model:
    def read(value: Any) -> Any:
        if isinstance(value, list):
            return [read(item) for item in value]
        return _read_model(value) if isinstance(value, dict) else value

    if "kind" in entry:
        kind = _JOINT_KINDS[require_choice("kind", entry["kind"], _JOINT_KINDS)]
        model = kind(**{key: read(item) for key, item in entry["arguments"].items()})
        return model._replace(length_unit=unit, report=report)
    if not entry["terms"]:
        raise ValueError("it has no terms")
    return nest(map(_read_term, entry["terms"]), unit, report)


def _write_term(term: Term) -> dict[str, Any]:
    entry = {"family": _NAMES[type(term)], **term._arguments()}
    if "anisotropy" in entry:
        entry["anisotropy"] = dataclasses.asdict(entry["anisotropy"])
    if isinstance(term, Product):
        entry["factors"] = [_write_term(factor) for factor in term.factors]
    return entry


def _read_term(entry: dict[str, Any]) -> Term:
    arguments = dict(entry)
    kind = _KINDS[require_choice("family", arguments.pop("family"), _KINDS)]
    if arguments.get("anisotropy") is not None:
        arguments["anisotropy"] = Anisotropy(**arguments["anisotropy"])
    if kind is Product:
        factors = arguments["factors"] = [_read_term(factor) for factor in arguments["factors"]]
        if len(factors) < 2 or not all(isinstance(factor, Bounded) and factor.psill == 1 for factor in factors):
            raise ValueError("a product needs two or more structures with a psill of 1 as its factors")
    return kind(**arguments)


def _spell_out_non_finite(value: Any) -> Any:
    """JSON has no infinity, and strict parsers refuse Python's."""
    if isinstance(value, dict):
        return {key: _spell_out_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_out_non_finite(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _read_non_finite(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: float(value) if value in ("inf", "-inf", "nan") else value for key, value in entry.items()}
