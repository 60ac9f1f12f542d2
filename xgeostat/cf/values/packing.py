"""How the numbers in a file stand for values: scale, offset and sign."""

import warnings
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.cf import elementwise
from xgeostat.errors import GeostatError, listing

# With these values the attributes change nothing, and rioxarray leaves them in place.
_IDLE = {"scale_factor": 1, "add_offset": 0, "_FillValue": np.nan, "missing_value": np.nan}


def is_from_file(variable: xr.Variable) -> bool:
    """Whether the values are still those that were read. Arithmetic drops the encoding, and selecting keeps it."""
    # A type that is given by its name was set by hand, for writing.
    return isinstance(variable.encoding.get("dtype"), np.dtype) or "rasterio_dtype" in variable.encoding


def unpacked(variable: xr.Variable, what: str) -> xr.Variable:
    """The variable as xarray decodes it by default, if it was opened without that."""
    stated = {key: _as_numbers(variable.attrs[key]) for key in _IDLE if key in variable.attrs}
    pending = {key: value for key, value in stated.items() if not np.array_equal(value, _IDLE[key], equal_nan=True)}
    if variable.dtype.kind in "iu" and "_Unsigned" in variable.attrs:
        pending["_Unsigned"] = variable.attrs["_Unsigned"]
    if not pending:
        return variable
    scaling = [key for key in ("scale_factor", "add_offset") if key in pending]
    stored_as_floats = is_from_file(variable) and Packing.of(variable).stored_type.kind == "f"
    if scaling and variable.dtype.kind == "f" and not stored_as_floats:
        raise GeostatError(
            f"{what} holds floats and has {listing(scaling)}, which may or may not have been applied. If not, pass "
            "the data through xr.decode_cf; if so, delete the attribute."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # it remarks on having several fill values
        raw = xr.Dataset({"values": xr.Variable(variable.dims, variable._data, pending)})
        found = xr.decode_cf(raw, decode_times=False, decode_coords=False).variables["values"]
    if elementwise.in_memory(variable):
        found = found.load()
    attrs = {key: value for key, value in variable.attrs.items() if key not in stated and key not in pending}
    return xr.Variable(found.dims, found._data, attrs, variable.encoding | found.encoding)


def _as_numbers(stated: ArrayLike | None) -> ArrayLike:
    """A packing attribute as numbers, though some writers give it as text. Text that is no number becomes NaN."""
    if not isinstance(stated, str | bytes | None):
        return stated
    try:
        return float(stated or "nan")
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Packing:
    """What xarray did to the stored numbers of a variable."""

    stored_type: np.dtype[Any]
    scale: float
    offset: float
    unsigned: bool  # signed integers stand for unsigned ones

    @classmethod
    def of(cls, variable: xr.Variable) -> "Packing":
        encoding = variable.encoding if is_from_file(variable) else {}
        return cls(
            stored_type=np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", variable.dtype))),
            scale=float(np.ravel(encoding.get("scale_factor", 1))[0]),
            offset=float(np.ravel(encoding.get("add_offset", 0))[0]),
            unsigned=str(encoding.get("_Unsigned")).lower() == "true",
        )

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def half_step(self) -> float:
        """How far an unpacked value may lie from a stored number's exact image, and still be that number."""
        if self.is_scaled and self.stored_type.kind in "iu":
            return abs(self.scale) / 2
        return 0.0

    def unpack(self, stored: SupportsFloat) -> float:
        """The value for which a stored number stands."""
        number = float(stored)
        if self.unsigned and number < 0:
            number += 2 ** (8 * self.stored_type.itemsize)
        return number * self.scale + self.offset
