"""How large chunks are when the user does not say."""

import math
from collections.abc import Sequence

from xgeostat.graph.tasks import thread_count

_VALUES_PER_CHUNK = 2**21
_OBSERVATIONS_PER_CHUNK = 2**23
_GAP_ENTRIES_PER_CHUNK = 2**25
# The steps of a chunk share a factorisation and its weights; a leap year of days repays them well.
_STEPS_PER_CHUNK = 366
_FEWEST_CHUNKS = 16


def share_out(sizes: Sequence[int], given: Sequence[int | None], budget: float) -> list[int]:
    """Chunk lengths whose product is near the budget: as given, or else near-equal and without a stub at the end."""
    lengths = [max(1, min(length or 1, size)) for size, length in zip(sizes, given, strict=True)]
    open_axes = sorted((axis for axis, length in enumerate(given) if length is None), key=lambda axis: sizes[axis])
    for done, axis in enumerate(open_axes):
        remaining = max(1.0, budget / math.prod(lengths))
        share = remaining ** (1 / (len(open_axes) - done))
        longest = math.ceil(share - 1e-9)
        size = max(1, sizes[axis])
        count = math.ceil(size / longest)
        lengths[axis] = math.ceil(size / count)
    return lengths


def steps_per_chunk(sites: int, solver_memory: float = 0.0) -> float:
    """How many steps of these sites fit in a chunk, if the solver keeps `solver_memory` numbers for each step."""
    within_solver_memory = _GAP_ENTRIES_PER_CHUNK / max(1.0, solver_memory)
    return min(_STEPS_PER_CHUNK, _OBSERVATIONS_PER_CHUNK / sites, within_solver_memory)


def targets_per_chunk(targets: int, steps: int, step_chunks: int, fewest: int) -> float:
    """How many targets to put in a chunk of `steps` steps, if there are `step_chunks` such chunks along the steps.

    A small job is cut up too, so that all threads have work, but not into chunks of less than `fewest` targets.
    """
    within_memory = _VALUES_PER_CHUNK / steps
    for_all_threads = targets * step_chunks / _FEWEST_CHUNKS
    return min(within_memory, max(for_all_threads, fewest))


def few_large_chunks(repaying: int, targets: int, steps: int) -> tuple[int, int]:
    """The most steps and the fewest targets of a chunk, where only `repaying` targets repay its work for each step.

    A small job is still cut up for all threads, and along its steps first.
    """
    threads = thread_count()
    fewest = min(repaying, targets, math.ceil(targets * steps / threads))
    for_all_threads = math.ceil(steps * (targets // fewest) / threads)
    return max(1, min(_VALUES_PER_CHUNK // fewest, for_all_threads)), fewest
