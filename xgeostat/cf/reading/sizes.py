"""How large a station file may become in memory. A small file must not be able to ask for much."""

from pathlib import Path

from xgeostat.errors import GeostatError

_MEGABYTE = 10**6
_LARGEST_TABLE = 10_000 * _MEGABYTE
_MOST_COLUMNS = 16_384
_FREE_CELLS = 4_000_000
# Each pair is a size that is always allowed, and how many times its source anything larger may be.
_UNPACKED = (20 * _MEGABYTE, 100)
_LOADED = (500 * _MEGABYTE, 200)
_LAID_OUT = (2_000 * _MEGABYTE, 50)


def _allowed(source: int, rule: tuple[int, int]) -> int:
    free, factor = rule
    return max(free, factor * source)


def _shown(size: int) -> str:
    return f"{size // _MEGABYTE:,} MB"


def require_table_size(size: int, name: str) -> None:
    if size > _LARGEST_TABLE:
        raise GeostatError(
            f"{name} holds {_shown(size)}, and a table may hold {_shown(_LARGEST_TABLE)}. Split it, or use NetCDF."
        )


def require_columns(count: int, what: str) -> None:
    if count > _MOST_COLUMNS:
        raise GeostatError(
            f"{what} has {count:,} columns, and the limit is {_MOST_COLUMNS:,}. Check its line ends, or keep only "
            "what you need."
        )


def most_cells(size: int) -> int:
    """How many cells, the empty ones included, a table of this many bytes may span."""
    return max(_FREE_CELLS, 2 * size)


def require_unpackable(unpacked: int, path: Path, is_partial: bool = False) -> None:
    """Refuse a file that unpacks to too much. `is_partial` says that these are only the bytes so far."""
    require_table_size(unpacked, path.name)
    limit = _allowed(path.stat().st_size, _UNPACKED)
    if unpacked <= limit:
        return
    if is_partial:
        raise GeostatError(
            f"{path.name} unpacks to more than {_shown(limit)}, the limit for a file of its size. Unpack it first."
        )
    raise GeostatError(
        f"{path.name} unpacks to {_shown(unpacked)}, and the limit for a file of its size is {_shown(limit)}. "
        "Save the table as CSV."
    )


def require_loadable(declared: int, path: Path, cure: str) -> None:
    limit = _allowed(path.stat().st_size, _LOADED)
    if declared > limit:
        raise GeostatError(
            f"{path.name} declares {_shown(declared)} of values to be read into memory, and the limit for a file of "
            f"its size is {_shown(limit)}. {cure}"
        )


def require_room(needed: int, source: int, what: str, cure: str) -> None:
    """Refuse to spread `source` bytes of rows over arrays of `needed` bytes that are nearly all gaps."""
    limit = _allowed(source, _LAID_OUT)
    if needed > limit:
        raise GeostatError(f"{what} would take {_shown(needed)}, mostly gaps, and the limit is {_shown(limit)}. {cure}")
