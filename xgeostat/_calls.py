"""What holds for every call of the public interface, whichever verb serves it."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import xarray as xr

from xgeostat.errors import each_warning_once

# The keyword arguments in which text is the path of a vector file, and not a variable's name.
_MAY_BE_PATHS = ("onto", "support")


class _HoldsData(Protocol):
    _data: xr.Dataset | xr.DataArray


Arguments = ParamSpec("Arguments")
Accessor = TypeVar("Accessor", bound=_HoldsData)
Result = TypeVar("Result")


def warns_once(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep a call from giving a warning twice, as it would for an input that is data, target and covariate."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with each_warning_once():
            return function(*arguments, **keywords)

    return call


def remembers_sources(
    method: Callable[Concatenate[Accessor, Arguments], xr.Dataset],
) -> Callable[Concatenate[Accessor, Arguments], xr.Dataset]:
    """Make a method's result remember the files of the data and of every argument, so that writing spares them."""

    @functools.wraps(method)
    def call(accessor: Accessor, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> xr.Dataset:
        from xgeostat.cf.provenance import source_files, with_sources

        files = source_files(accessor._data, arguments, keywords, _vector_files(keywords))
        return with_sources(method(accessor, *arguments, **keywords), files)

    return call


def _vector_files(keywords: Mapping[str, object]) -> list[Path]:
    given = [keywords.get(name) for name in _MAY_BE_PATHS]
    return [Path(text) for text in given if isinstance(text, str) and os.path.exists(text)]
