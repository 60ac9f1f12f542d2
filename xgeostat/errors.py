"""The package's error and warning, and the checks that arguments of every kind share."""

import contextlib
import importlib
import math
import numbers
import pickle
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from xgeostat.text import printable_lines

_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class GeostatError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__(printable_lines(message), *details)  # it may quote a file


class GeostatWarning(UserWarning):
    """The call went through, but the result may not be what was intended."""


def warn(message: str) -> None:
    """Give a `GeostatWarning` that points at the first caller outside this package.

    In a task on a cluster it is sent to the client, since nobody reads a worker's output.
    """
    message = printable_lines(message)
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    if (worker := _current_worker()) is not None:
        # As distributed.warn does, which would also print it here.
        worker.log_event("warn", {"message": pickle.dumps(message), "category": pickle.dumps(GeostatWarning)})
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xgeostat."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GeostatWarning, stacklevel=level)


def _current_worker() -> Any:
    """The worker of a dask cluster whose task this thread is running, or None."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed and distributed.get_worker()
    except ValueError:
        return None


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Within this, a warning is not given again, though the same input may serve as data, target and covariate."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Within this, warnings are not given but added to a list, for a caller who can say what they are about."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


class WarnOnce:
    """`warn` for a check that runs on every chunk, and would say the same of each."""

    def __init__(self) -> None:
        self._said: dict[str, object] = {}

    def __call__(self, message: str) -> None:
        mine = object()
        if self._said.setdefault(message, mine) is mine:  # atomic, so one thread wins
            warn(message)

    def __reduce__(self) -> tuple[type["WarnOnce"], tuple[()]]:
        # What has been said must not change the name of a task.
        return WarnOnce, ()


def listing(names: Iterable[object]) -> str:
    return ", ".join(map(str, names)) or "nothing"


def require_choice(name: str, value: object, choices: Iterable[str]) -> str:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise GeostatError(f"{name}={value!r} is unknown. Choose from {listing(map(repr, options))}.")
    return value


def require_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise GeostatError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def require_count(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise GeostatError(f"{name} must be a whole number of at least {minimum}, but is {value!r}.")
    return int(value)


def require_number(name: str, value: object, *, infinite: bool = False) -> float:
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise GeostatError(f"{name} must be a {'' if infinite else 'finite '}number, but is {value!r}.")
    return number


def require_positive(name: str, value: object, *, zero: bool = False, infinite: bool = False) -> float:
    number = require_number(name, value, infinite=infinite)
    if number < 0 or (number == 0 and not zero):
        raise GeostatError(f"{name} must be {'0 or more' if zero else 'greater than 0'}, but is {value!r}.")
    return number


def require_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name it with its install line."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}. Install it with: pip install {package}") from error
