"""How large chunks are when the user does not say."""

import math
from collections.abc import Sequence

_VALUES_PER_CHUNK = 2**21
_OBSERVATIONS_PER_BLOCK = 2**23
_GAP_ENTRIES_PER_BLOCK = 2**25
# The steps of a block share a factorisation and its weights; a leap year of days repays them well.
_STEPS_PER_BLOCK = 366
_FEWEST_CHUNKS = 16


def share_out(sizes: Sequence[int], given: Sequence[int | None], budget: float) -> list[int]:
    """Chunk lengths whose product is near the budget: as given, or else near-equal and without a stub at the end."""
    lengths = [max(1, min(length or 1, size)) for size, length in zip(sizes, given, strict=True)]
    open_axes = sorted((axis for axis, length in enumerate(given) if length is None), key=lambda axis: sizes[axis])
    for done, axis in enumerate(open_axes):
        share = max(1.0, budget / math.prod(lengths)) ** (1 / (len(open_axes) - done))
        size = max(1, sizes[axis])
        lengths[axis] = math.ceil(size / math.ceil(size / math.ceil(share - 1e-9)))
    return lengths


def steps_per_chunk(sites: int, solver_memory: float = 0.0) -> float:
    """As many steps as memory allows, if a solver keeps `solver_memory` numbers for each."""
    return min(_STEPS_PER_BLOCK, _OBSERVATIONS_PER_BLOCK / sites, _GAP_ENTRIES_PER_BLOCK / max(1.0, solver_memory))


def targets_per_chunk(targets: int, steps: int, blocks: int, fewest: int) -> float:
    return min(_VALUES_PER_CHUNK / steps, max(targets * blocks / _FEWEST_CHUNKS, fewest))
