"""Bringing the warnings of dask's worker processes to the command, which shows each once."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Iterator
from multiprocessing.queues import SimpleQueue

from xgeostat.errors import GeostatWarning


@contextlib.contextmanager
def warnings_from_processes() -> Iterator[None]:
    """Within this block, what the "processes" scheduler's workers warn of is shown by this process."""
    import dask.multiprocessing

    queue = dask.multiprocessing.get_context().SimpleQueue()
    listener = threading.Thread(target=_show_all, args=(queue,), daemon=True)
    listener.start()
    try:
        with dask.config.set({"multiprocessing.initializer": functools.partial(_send_warnings_to, queue)}):
            yield
    finally:
        queue.put(None)
        listener.join()
        queue.close()


def _send_warnings_to(queue: "SimpleQueue[str | None]") -> None:
    warnings.showwarning = lambda message, *_, **__: queue.put(str(message))


def _show_all(queue: "SimpleQueue[str | None]") -> None:
    for message in iter(queue.get, None):
        warnings.showwarning(message, GeostatWarning, "", 0)
