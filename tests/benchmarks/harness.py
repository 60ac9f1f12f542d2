"""Timing a workload beside its peer, each in a fresh process, and checking that they agree."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Run:
    """`call` does the whole job; `values` turns what it gave into the numbers that are compared."""

    call: Callable
    values: Callable = np.asarray
    scale: float = 1.0  # how many such calls the whole workload takes
    repeats: int = 1  # the fastest counts, which leaves out compilation
    seconds: Callable | None = None  # for a peer that times itself, to leave out its start-up and files


@dataclass(frozen=True)
class Comparison:
    ours: Callable[[], Run]
    peers: dict[str, Callable[[], Run]]  # the fastest sets the ratio, and the first the right values
    required: float
    tolerance: float | None = 1e-6  # None where the results are random, or the methods differ
    plain: Callable | None = None  # gives the right values, where the peer does another job and is only a yardstick


def _measure(prepare):
    run, times = prepare(), []
    for _ in range(run.repeats):
        result, start = None, time.perf_counter()
        result = run.call()
        times.append(run.seconds(result) if run.seconds else time.perf_counter() - start)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return min(times) * run.scale, peak / (1e6 if sys.platform == "darwin" else 1e3), run.values(result)


def measure(prepare):
    """Seconds, peak memory of the process in MB, and values."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare).result()


def compare(name, comparison):
    """Print one row of the table, and say whether the results agree and the ratio is met."""
    seconds, memory, values = measure(comparison.ours)
    peers = {peer: measure(prepare) for peer, prepare in comparison.peers.items()}
    peer = min(peers, key=lambda peer: peers[peer][0])
    ratio, agrees, difference = peers[peer][0] / seconds, True, "–"
    if comparison.tolerance is not None:
        right = comparison.plain() if comparison.plain else next(iter(peers.values()))[2]
        largest = np.max(np.abs(values - right)[~np.isnan(right)])
        agrees, difference = largest <= comparison.tolerance, f"{largest:.0e}"
    verdict = "" if agrees and ratio >= comparison.required else " SHORT" if agrees else " DIFFERENT"
    print(
        f"| {name} | {seconds:.3g} | {peer} {peers[peer][0]:.3g} | {ratio:.3g}×{verdict} | {comparison.required:g}× "
        f"| {memory:.0f} | {peers[peer][1]:.0f} | {difference} |",
        flush=True,
    )
    return not verdict


HEADER = (
    "| workload | xgeostat, s | fastest peer, s | ratio | required | peak MB | peer's MB | largest difference |\n"
    "| --- | --- | --- | --- | --- | --- | --- | --- |"
)
