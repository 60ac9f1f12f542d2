"""CF's flags, which may be classes, codes among measurements, or the quality of another variable."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat import units
from xgeostat._types import Array
from xgeostat.cf import elementwise, rules
from xgeostat.cf.values.packing import Packing, is_from_file
from xgeostat.errors import GeostatError, warn
from xgeostat.status import is_present

ATTRIBUTES = ("flag_values", "flag_masks", "flag_meanings")
_GOOD = r"(\w+_)?(?<!not_)(?<!no_)(good|ok|pass(ed)?|valid|nominal|best|acceptable)(_\w+)?"
_NO_VALUE = r"missing|fill|no_?data|no_value|invalid|unobserved|not_(observed|available|processed)|mask|hole|error"


def stated_values(variable: xr.Variable) -> Array:
    """The numbers in `flag_values`, which some files give as one string, or signed for unsigned data.

    It is empty if there are none, or if they are not numbers.
    """
    stated = variable.attrs.get("flag_values", [])
    if isinstance(stated, str):
        stated = stated.replace(",", " ").split()
    try:
        numbers = np.asarray(pd.to_numeric(np.ravel(stated)))
    except (TypeError, ValueError):
        return np.empty(0)
    is_marked = any(str(said.get("_Unsigned")).lower() == "true" for said in (variable.attrs, variable.encoding))
    if numbers.dtype.kind != "i" or not (numbers < 0).any() or not (is_marked or variable.dtype.kind == "u"):
        return numbers
    stored_type = Packing.of(variable).stored_type
    if stored_type.kind not in "iu":
        stored_type = numbers.dtype
    return numbers.astype(f"u{stored_type.itemsize}")


def are_codes(variable: xr.Variable) -> bool:
    """Whether the flags mark the places without a measurement, as "land" does in a product of sea ice."""
    flag_values = stated_values(variable)
    if not flag_values.size or "flag_masks" in variable.attrs:
        return False
    if Packing.of(variable).is_scaled:
        return True
    valid = np.ravel(variable.attrs.get("valid_range", []))
    if valid.size == 2 and valid.dtype.kind in "iuf":
        return bool(((flag_values < valid.min()) | (flag_values > valid.max())).all())
    unit = variable.attrs.get("units")
    has_unit = not units.is_blank(unit) and not re.search("class|categ|flag|code|type|index", str(unit).lower())
    says_missing = re.search(_NO_VALUE, str(variable.attrs.get("flag_meanings")).lower()) is not None
    # Classes count from 0 or 1, and codes lie beyond the measurements.
    return has_unit and says_missing and not np.isin(flag_values, [0, 1]).any()


def refusing_classes(variable: xr.Variable, what: str) -> xr.Variable:
    """Raise, now or when the values are read, if they are classes. Zeros and ones pass: they average to a share."""
    classes = stated_values(variable)
    if variable.dtype.kind == "b":
        return variable
    check: _ClassCheck | _BitCheck
    if not np.isin(classes, [0, 1]).all():
        check = _ClassCheck(what, tuple(classes.tolist()))
    elif np.ravel(variable.attrs.get("flag_masks", 1)).tolist() != [1]:
        check = _BitCheck(what)
    else:
        return variable
    if is_from_file(variable):
        raise check.error
    # What was computed from classes may still carry their attributes, so the values decide.
    return elementwise.apply(check, variable, variable.dtype)


@dataclass(frozen=True)
class _ClassCheck:
    what: str
    classes: tuple[float, ...]

    @property
    def error(self) -> GeostatError:
        return GeostatError(
            f"{self.what} holds classes (it has flag_values), whose numbers cannot be averaged. Take one class at a "
            f"time, as in data == {self.classes[-1]:g}, which gives its share, or use aggregate with "
            'how="mode" or "fraction". If these are amounts, delete the attribute.'
        )

    def __call__(self, values: Array) -> Array:
        present = values[is_present(values)]
        if np.isin(present, self.classes).all() and not np.isin(present, [0, 1]).all():
            raise self.error
        return values


def bits_error(what: str) -> GeostatError:
    """The refusal of a variable with `flag_masks`, which holds neither amounts nor classes."""
    return GeostatError(
        f"{what} holds bits (it has flag_masks), of which several can be set at once. Take one at a time, as in "
        "((data & mask) != 0).drop_attrs(deep=False), whose mean is its share."
    )


@dataclass(frozen=True)
class _BitCheck:
    what: str

    @property
    def error(self) -> GeostatError:
        return bits_error(self.what)

    def __call__(self, values: Array) -> Array:
        present = values[is_present(values)]
        if (present == np.round(present)).all() and not np.isin(present, [0, 1]).all():
            raise self.error
        return values


def warn_of_quality_flags(dataset: xr.Dataset, name: Hashable) -> None:
    """Warn of quality flags that speak against some values. Only the user can say which flags to apply."""
    values = dataset.variables[name]
    for other in _quality_names(dataset, name):
        quality = dataset.variables[other]
        good = _good_flags(quality)
        can_be_seen = elementwise.in_memory(quality) and elementwise.in_memory(values)
        if can_be_seen and quality.dtype.kind in "biuf":
            flagged = quality.copy(data=~np.isin(quality.values, good)) & quality.notnull()
            if not (flagged & is_present(values)).any():
                continue
        example = good[0] if good else "..."
        warn(
            f"{name!r} has quality flags in {other!r}, which are not applied. Keep the values that you trust, as in "
            f".where(data[{other!r}] == {example}), then drop {other!r}."
        )


def _quality_names(dataset: xr.Dataset, name: Hashable) -> list[Hashable]:
    """The variables that hold quality flags for this one."""
    linked = (rules.link(dataset[name], "ancillary_variables") or "").split()
    usual_name = rf"{re.escape(str(name))}_(qc|qa|flags?|quality)(_flags?)?"
    found = []
    for other, entry in dataset.variables.items():
        belongs = other in linked or re.fullmatch(usual_name, str(other), re.IGNORECASE)
        holds_flags = any(key in entry.attrs for key in ATTRIBUTES)
        holds_flags |= str(entry.attrs.get("standard_name")).endswith(("status_flag", "quality_flag"))
        # Where the status of one of our own results speaks against a value, that is NaN already.
        is_ours = str(entry.attrs.get("long_name")).startswith(("kriging status", "aggregation status"))
        if belongs and holds_flags and not is_ours:
            found.append(other)
    return found


def _good_flags(quality: xr.Variable) -> list[float]:
    """The flag values whose meaning says that all is well."""
    meanings = str(quality.attrs.get("flag_meanings", "")).lower().split()
    pairs = zip(stated_values(quality).tolist(), meanings, strict=False)
    good = [value for value, meaning in pairs if re.fullmatch(_GOOD, meaning)]
    if not good and "flag_masks" in quality.attrs:
        return [0]
    return good
