"""Timing a workload beside its peer, each in a fresh process, and checking that they agree."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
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


class _Side:
    """One side of a comparison, in a process of its own."""

    run = result = None

    @classmethod
    def start(cls, prepare):
        cls.run = prepare()
        return cls.run.repeats

    @classmethod
    def once(cls):
        cls.result, start = None, time.perf_counter()
        cls.result = cls.run.call()
        return cls.run.scale * (cls.run.seconds(cls.result) if cls.run.seconds else time.perf_counter() - start)

    @classmethod
    def finish(cls):
        peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return peak / (1e6 if sys.platform == "darwin" else 1e3), cls.run.values(cls.result)


def in_turns(prepares):
    """For each side its seconds, peak memory in MB, and values. They take turns, since a host's speed drifts."""
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))) for _ in prepares]
        repeats = [pool.submit(_Side.start, prepare).result() for pool, prepare in zip(pools, prepares, strict=True)]
        times = [[] for _ in pools]
        for turn in range(max(repeats)):
            for pool, count, own in zip(pools, repeats, times, strict=True):
                if turn < count:
                    own.append(pool.submit(_Side.once).result())
        return [(min(own), *pool.submit(_Side.finish).result()) for pool, own in zip(pools, times, strict=True)]


def measure(prepare):
    """Seconds, peak memory of the process in MB, and values."""
    return in_turns([prepare])[0]


def compare(name, comparison):
    """Print one row of the table, and say whether the results agree and the ratio is met."""
    (seconds, memory, values), *others = in_turns([comparison.ours, *comparison.peers.values()])
    peers = dict(zip(comparison.peers, others, strict=True))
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
