"""The one way in which kernels are compiled."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import locket
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.misc import unliteral

from xgeostat._garbage import seldom_collecting
from xgeostat.kernels.machine.cache import CheckedFiles

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts, which threads would fight over.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why a call takes seconds."""

    given = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.given and dispatcher.py_func.__qualname__.endswith(_DIGEST):
            self.given = True
            kept = (
                "Later runs reuse them."
                if dispatcher.stats.cache_path
                else "To keep them, set NUMBA_CACHE_DIR to a writable folder."
            )
            print(
                f"xgeostat is compiling its kernels for this kind of job, which takes some seconds. {kept}",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
_locked: list[bool] = []
_cache_folders: list[str] = []


@contextlib.contextmanager
def _file_lock(folder: str, name: str) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Some file systems have no locks, and a stopped process must not hold up the others for ever.
        with contextlib.suppress(OSError, locket.LockError):
            stack.enter_context(locket.lock_file(os.path.join(folder, f"{name}.lock"), timeout=60))
        yield


@contextlib.contextmanager
def out_of_turn() -> Iterator[None]:
    """Compile beside other processes, and wait only for one that is at the same kernel."""
    _locked.append(True)
    try:
        yield
    finally:
        _locked.pop()


@contextlib.contextmanager
def _one_process_at_a_time(folder: str, name: str) -> Iterator[None]:
    """Workers on a cold cache then compile once between them, and cannot mix up its index."""
    with global_compiler_lock, seldom_collecting(), contextlib.ExitStack() as stack:
        if not _locked:
            stack.enter_context(_file_lock(folder, "compile"))
            stack.enter_context(out_of_turn())
        with _file_lock(folder, name):
            yield


def has_empty_cache() -> bool:
    """Whether compiled kernels can be kept, and none is yet."""
    kept = (path for folder in set(_cache_folders) for path in Path(folder).glob(f"*{_DIGEST}*.nbi"))
    return bool(_cache_folders) and not any(kept)


def _once_for_all_constants(dispatcher: Any) -> Any:
    """numba would compile a function again for each constant that it is passed, and for each first guess at a type."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(tuple(map(unliteral, arguments)), keywords)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk where that is possible."""
    # numba's cache watches only the function's own file; the digest covers helpers in the others.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder
        return cast(Function, _once_for_all_constants(numba.njit(**_OPTIONS)(function)))
    dispatcher._cache._cache_file = CheckedFiles(dispatcher._cache._cache_file)
    folder = dispatcher.stats.cache_path
    _cache_folders.append(folder)
    name = function.__module__.rpartition(".")[2] + function.__name__
    dispatcher.compile = _one_process_at_a_time(folder, name)(dispatcher.compile)
    return cast(Function, _once_for_all_constants(dispatcher))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _once_for_all_constants(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)))


def inline(function: Function) -> Function:
    """Compile a small function into the loop that calls it."""
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return cast(Function, _once_for_all_constants(dispatcher))
