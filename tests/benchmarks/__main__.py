"""python -m tests.benchmarks [name ...]: the named workloads, or the core ones and the archives."""

import os
import sys

from tests.benchmarks import archives, core, grids, joint, markov, nonstationary, simulation, support
from tests.benchmarks.harness import HEADER, compare

WORKLOADS = core.WORKLOADS | support.WORKLOADS | grids.WORKLOADS | simulation.WORKLOADS | joint.WORKLOADS
WORKLOADS |= nonstationary.WORKLOADS | markov.WORKLOADS | archives.WORKLOADS

if __name__ == "__main__":
    names = sys.argv[1:] or [*core.WORKLOADS, *archives.WORKLOADS]
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(WORKLOADS)}.")
    os.environ["TQDM_DISABLE"] = "1"
    print(HEADER)
    outcomes = [compare(name, WORKLOADS[name]) for name in names]
    sys.exit(0 if all(outcomes) else 1)
