"""Variables that hold classes, such as land cover: as CF flags, as whole numbers or as text."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat._types import Array, Floats
from xgeostat.cf import elementwise
from xgeostat.cf.description import Description, read_axes, read_variable
from xgeostat.cf.values import flags
from xgeostat.cf.variables import as_dataset, choose_variable, is_numeric
from xgeostat.errors import GeostatError, WarnOnce
from xgeostat.status import is_present

CATEGORY = "category"
_MOST_CATEGORIES = 1000


class Classified(NamedTuple):
    """A variable that may hold classes. Text has been replaced by its position among the `words`."""

    layout: Description
    words: NDArray[np.str_] | None

    @property
    def is_declared(self) -> bool:
        """Whether the variable itself says that it holds classes."""
        attrs = self.layout.values.attrs
        return self.words is not None or "flag_values" in attrs or "flag_masks" in attrs

    @property
    def listed(self) -> Floats | None:
        """The numbers of all classes, if they are known without reading the values."""
        if self.words is not None:
            return np.arange(len(self.words), dtype=float)
        if self.layout.values.dtype == bool:
            return np.array([0.0, 1.0])
        stated = _stated_values(self.layout.values)
        return None if stated is None else stated.astype(float)

    def flag_attributes(self) -> dict[str, object]:
        """The CF attributes that explain the classes in a result, which holds floats so that it can have gaps."""
        values = self.layout.values
        attrs: dict[str, object] = {key: values.attrs[key] for key in flags.ATTRIBUTES if key in values.attrs}
        stated = _stated_values(values)
        if stated is not None:
            attrs["flag_values"] = stated.astype(float)
        return attrs

    def with_words(self, result: xr.Dataset, name: Hashable) -> xr.Dataset:
        """The result with text in the place of the numbers in `name`, if the classes were text. A gap is empty."""
        if self.words is None:
            return result
        return result.assign({name: elementwise.apply(_Spelling(self.words), result.variables[name], self.words.dtype)})

    def categories(self, classes: Floats) -> xr.Dataset:
        """The coordinates along the dimension `category`, for these classes."""
        values = self.layout.values
        attrs: dict[str, object] = {"long_name": f"class of {values.attrs.get('long_name', values.name)}"}
        if self.words is not None:
            return xr.Dataset(coords={CATEGORY: (CATEGORY, self.words, attrs)})
        labels = _stated_values(values)
        if labels is None:
            return xr.Dataset(coords={CATEGORY: (CATEGORY, classes.astype(np.int64), attrs)})
        attrs["flag_values"] = labels
        meanings = str(values.attrs.get("flag_meanings", "")).split()
        if len(meanings) != len(labels):
            return xr.Dataset(coords={CATEGORY: (CATEGORY, labels, attrs)})
        attrs["flag_meanings"] = " ".join(meanings)
        names = (CATEGORY, meanings, {"long_name": "name of the class"})
        return xr.Dataset(coords={CATEGORY: (CATEGORY, labels, attrs), f"{CATEGORY}_name": names})


def describe_classes(data: xr.Dataset | xr.DataArray, var: Hashable | None) -> Classified:
    """Read a variable whose values will not be averaged. Text is read now, to find its classes."""
    dataset = as_dataset(data, "the data")
    words = None
    if var is not None or len(dataset.data_vars) == 1:
        name = choose_variable(dataset, var)
        if not is_numeric(dataset[name]) and dataset[name].dtype.kind in "OSUT":
            numbers, words = _numbered(dataset.variables[name])
            dataset = dataset.assign({name: numbers})
    dataset, name = read_variable(dataset, var, classes=True)
    return Classified(Description(dataset, name, read_axes(dataset, name, None, "the data")), words)


def _numbered(text: xr.Variable) -> tuple[xr.Variable, NDArray[np.str_]]:
    """Text as positions among its sorted words, with NaN where it is empty, and those words."""
    entries = np.asarray(text.values).ravel()
    if entries.dtype.kind == "S":
        entries = np.char.decode(entries, "utf-8", "replace")
    positions, words = pd.factorize(pd.Series(entries, dtype=object).replace("", None), sort=True)
    numbers = np.where(positions >= 0, positions, np.nan).reshape(text.shape)
    return xr.Variable(text.dims, numbers, text.attrs, text.encoding), np.array(words.tolist(), str)


def _stated_values(values: xr.DataArray) -> Array | None:
    """The numbers in `flag_values`, or None without that attribute."""
    if values.attrs.get("flag_values") is None:
        return None
    numbers = flags.stated_values(values.variable)
    if not numbers.size:
        raise GeostatError(f"The flag_values of {values.name!r} are not numbers. Correct or delete them.")
    return numbers


@dataclass(frozen=True, eq=False)
class _Spelling:
    words: NDArray[np.str_]

    def __call__(self, numbers: Floats) -> NDArray[np.str_]:
        with_gap = np.append(self.words, "")
        return np.asarray(with_gap[np.nan_to_num(numbers, nan=-1).astype(int)])


def find_categories(classified: Classified, values: xr.DataArray) -> Floats:
    """The numbers of all classes. Unless the variable lists them, its `values` are read to find them."""
    classes = classified.listed
    if classes is None:
        found = np.asarray(np.unique(values.data), float)
        classes = np.unique(found[is_present(found)])
    if not 0 < len(classes) <= _MOST_CATEGORIES:
        raise GeostatError(
            f'{values.name!r} has {len(classes)} classes, and how="fraction" takes 1 to {_MOST_CATEGORIES:,}. '
            'Merge classes, list them in flag_values, or use how="mode".'
        )
    return classes


def checked(classified: Classified) -> xr.DataArray:
    """The values, which refuse to be amounts. Those that are not among the listed classes count as missing."""
    values = classified.layout.values
    what = repr(values.name)
    if "flag_masks" in values.attrs:
        raise flags.bits_error(what)
    listed = classified.listed
    if listed is not None and len(np.unique(listed)) < len(listed):
        raise GeostatError(f"The flag_values of {what} name a class twice. Correct the attribute.")
    if classified.words is not None or values.dtype == bool:
        return values
    check = _ClassCheck(what, listed, WarnOnce())
    dtype = np.result_type(values.dtype, np.float32)
    return xr.DataArray(elementwise.apply(check, values.variable, dtype), values.coords, name=values.name)


@dataclass(frozen=True, eq=False)
class _ClassCheck:
    what: str
    listed: Floats | None
    warn: WarnOnce

    def __call__(self, values: Array) -> Array:
        found = pd.unique(values.ravel())
        found = found[is_present(found.astype(float))]
        if self.listed is not None:
            found = found[~np.isin(found, self.listed)]
        fractional = found[found != np.round(found)]
        if len(fractional):
            raise GeostatError(
                f"{self.what} holds values such as {fractional[0]:g}, which are amounts and not classes. Sort them "
                'into classes first, as with np.digitize, or use how="mean".'
            )
        if self.listed is None or not len(found):
            return values
        self.warn(
            f"{self.what} has values that are not among its flag_values, and they count as missing. If they are "
            "classes, add them to flag_values and flag_meanings."
        )
        return np.where(np.isin(values, found), np.nan, values)
