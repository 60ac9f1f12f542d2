"""Machine code on disk that may be damaged, as when a node dies while writing it."""

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core.serialize import dumps


class CheckedFiles:
    """numba's cache files for one kernel. Whatever is wrong with them makes a miss, so that it is compiled again.

    Damaged machine code may still load, and then crash or miscalculate. So each entry carries a checksum, and its key
    in case a damaged index points to another entry.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        # Unpickling damaged bytes can raise any exception.
        with contextlib.suppress(Exception):
            checksum, content = self._files.load(key)
            if hashlib.sha256(content).digest() == checksum:
                stored_key, code = pickle.loads(content)
                if stored_key == key:
                    return code
        return None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        entry = hashlib.sha256(content).digest(), content
        try:
            self._files.save(key, entry)
        except Exception:
            # Start a new index. If the disk is full or the file cannot be replaced, the kernel still runs.
            with contextlib.suppress(OSError):
                self._files.flush()
                self._files.save(key, entry)

    def flush(self) -> None:
        self._files.flush()
