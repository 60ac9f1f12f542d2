"""CF's rules for missing and packed data, whether or not xarray has decoded them."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xgeostat._types import Array, Booleans
from xgeostat.cf import elementwise
from xgeostat.cf.places.coordinate_units import with_standard_units
from xgeostat.cf.values import flags
from xgeostat.cf.values.packing import Packing, is_from_file, unpacked
from xgeostat.errors import WarnOnce, warn
from xgeostat.status import UNWRITTEN

_LIMITS = ("valid_range", "valid_min", "valid_max")
# What netCDF leaves in integers that were never written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}
_UNSIGNED_DEFAULT_FILLS = {"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614}
# More different values than this are measurements, not codes.
_MOST_CODES = 16


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its numbers unpacked, and NaN wherever the file's own rules say that there is no value."""
    dataset = with_standard_units(dataset)
    changed = {}
    for name, entry in dataset.variables.items():
        if name in dataset.dims or not entry.ndim or not _holds_numbers(entry):
            continue
        values = decoded_array(dataset[name], repr(name)).variable
        if values.dtype.kind == "f" and (values >= UNWRITTEN).any():
            values = values.copy(data=values.where(values < UNWRITTEN).data)
        changed[name] = values
    return dataset.assign(changed).set_coords([name for name in changed if name in dataset.coords])


def _holds_numbers(variable: xr.Variable) -> bool:
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"


def decoded_array(array: xr.DataArray, what: str) -> xr.DataArray:
    """The array unpacked, with NaN where its attributes say that there is no value. It stays as lazy as it is.

    Floats that were never written are left to `status.is_present`.
    """
    if not _holds_numbers(array.variable):
        return array
    variable = unpacked(array.variable.to_base_variable(), what)
    packing = Packing.of(variable)
    codes = _default_fills(variable, packing)
    applied: tuple[str, ...] = _LIMITS
    if flags.are_codes(variable):
        codes += [packing.unpack(code) for code in flags.stated_values(variable)]
        applied += flags.ATTRIBUTES
    limits = _valid_limits(variable, packing, what)
    if limits is not None and _was_computed(array):
        variable = elementwise.apply(_DoubtedLimits(what, limits), variable, variable.dtype)
        limits = None
    if limits is not None and elementwise.in_memory(variable) and _describe_other_values(limits, variable.values):
        warn(f"No value of {what} lies in its valid range, {_spelled(limits)}, so that range is ignored.")
        limits = None
    if codes or limits is not None:
        rules = _MissingRules(what, tuple(codes), packing.half_step, limits)
        variable = elementwise.apply(rules, variable, np.result_type(variable.dtype, np.float32))
    attrs = {key: value for key, value in variable.attrs.items() if key not in applied}
    if "flag_values" in attrs and flags.stated_values(variable).size:  # later steps no longer know how it was stored
        attrs["flag_values"] = flags.stated_values(variable)
    variable = xr.Variable(variable.dims, variable._data, attrs, variable.encoding)
    return xr.DataArray(variable, array.coords, name=array.name)


def _default_fills(variable: xr.Variable, packing: Packing) -> list[float]:
    """The unpacked value, if any, that stands for integers which were never written."""
    if variable.encoding.get("_FillValue") is not None or "_Unsigned" in variable.encoding:
        return []
    from_netcdf = is_from_file(variable) and "rasterio_dtype" not in variable.encoding
    fills = _DEFAULT_FILLS
    if from_netcdf:  # elsewhere, the highest unsigned integer may be a saturated sensor
        fills = fills | _UNSIGNED_DEFAULT_FILLS
    fill = fills.get(packing.stored_type.str[1:])
    if fill is None:
        return []
    return [packing.unpack(fill)]


def _valid_limits(variable: xr.Variable, packing: Packing, what: str) -> tuple[float, float] | None:
    """The lowest and highest valid value, unpacked, and widened by the round-off of storing them."""
    attrs = variable.attrs
    if not any(key in attrs for key in _LIMITS):
        return None
    ends = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    if isinstance(ends, str):
        ends = ends.replace(",", " ").split()
    try:
        low, high = (_limit(end, unset, packing) for end, unset in zip(ends, (-np.inf, np.inf), strict=True))
    except (TypeError, ValueError):
        warn(f"The valid range of {what} is not a pair of numbers, and is ignored. Correct the attribute.")
        return None
    low, high = sorted([low, high])
    round_off = float(np.finfo(np.float32).eps)
    return low - max(packing.half_step, round_off * abs(low)), high + max(packing.half_step, round_off * abs(high))


def _limit(stated: object, unset: float, packing: Packing) -> float:
    """One end of a valid range, unpacked. `unset` is the infinity that stands for it if it is not stated."""
    if stated is None:
        return unset if packing.scale > 0 else -unset
    number = np.asarray(stated).reshape(())
    # CF wants limits as they are stored. Limits in floats on packed integers can only mean the unpacked values.
    if number.dtype.kind == "f" and packing.stored_type.kind in "iu":
        return float(number)
    return packing.unpack(float(number))


def _was_computed(array: xr.DataArray) -> bool:
    """Whether the values came from a file and were changed since. xarray then keeps attributes that may be stale."""
    if is_from_file(array.variable):
        return False
    stated = (np.asarray(array.attrs[key]).dtype for key in _LIMITS if key in array.attrs)
    were_packed = array.dtype.kind == "f" and any(dtype.kind in "iu" and dtype.itemsize < 8 for dtype in stated)
    return were_packed or any(is_from_file(entry.variable) for entry in array.coords.values())


def _outside(values: Array, limits: tuple[float, float]) -> Booleans:
    return (values < limits[0]) | (values > limits[1])


def _describe_other_values(limits: tuple[float, float], values: Array) -> bool:
    """Whether no value is valid, though they vary as measurements do: the limits are then in another unit."""
    if ((values >= limits[0]) & (values <= limits[1])).any():
        return False
    sample = values[np.isfinite(values)][:10_000]
    return len(np.unique(sample)) > min(_MOST_CODES, len(sample) // 2 + 1)


def _spelled(limits: tuple[float, float]) -> str:
    return f"{limits[0]:.5g} to {limits[1]:.5g}"


@dataclass(frozen=True, eq=False)
class _MissingRules:
    """Puts NaN in the place of codes, and of values outside the limits."""

    what: str
    codes: tuple[float, ...]
    tolerance: float
    limits: tuple[float, float] | None
    warn: WarnOnce = field(default_factory=WarnOnce)

    def __call__(self, values: Array) -> Array:
        missing = np.zeros(values.shape, bool)
        for code in self.codes:
            missing |= ~_outside(values, (code - self.tolerance, code + self.tolerance))
        if self.limits is not None:
            missing |= _outside(values, self.limits)
            if _describe_other_values(self.limits, values):
                self.warn(
                    f"In a whole chunk of {self.what}, no value lies in its valid range, {_spelled(self.limits)}, so "
                    "all count as missing. If that range is wrong, delete the attribute."
                )
        if not missing.any():
            return values
        return np.where(missing, np.nan, values.astype(np.result_type(values.dtype, np.float32), copy=False))


@dataclass(frozen=True, eq=False)
class _DoubtedLimits:
    """Warns of values outside limits that may no longer hold, and keeps them."""

    what: str
    limits: tuple[float, float]
    warn: WarnOnce = field(default_factory=WarnOnce)

    def __call__(self, values: Array) -> Array:
        if _outside(values, self.limits).any() and not _describe_other_values(self.limits, values):
            self.warn(
                f"{self.what} has values outside its valid range, {_spelled(self.limits)}. They are kept, since it "
                "was computed after it was read and the range may no longer hold. Mask them with .where, or delete "
                "the attribute."
            )
        return values
