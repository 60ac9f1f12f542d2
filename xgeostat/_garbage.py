"""Sparing the garbage collector, which takes a fifth of the time while libraries load or kernels compile."""

import contextlib
import gc
from collections.abc import Iterator

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Collect less often, unless the user has asked for less still."""
    youngest, *older = gc.get_threshold()
    gc.set_threshold(youngest and max(youngest, _OBJECTS_BETWEEN_COLLECTIONS), *older)
    try:
        yield
    finally:
        gc.set_threshold(youngest, *older)
