"""python -m tests.benchmarks [name ...]: the named workloads, or the six core ones."""

import os
import sys

from tests.benchmarks import core, grids, joint, markov, nonstationary, simulation, support
from tests.benchmarks.harness import HEADER, compare

WORKLOADS = core.WORKLOADS | support.WORKLOADS | grids.WORKLOADS | simulation.WORKLOADS | joint.WORKLOADS
WORKLOADS |= nonstationary.WORKLOADS | markov.WORKLOADS

if __name__ == "__main__":
    names = sys.argv[1:] or list(core.WORKLOADS)
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(WORKLOADS)}.")
    os.environ["TQDM_DISABLE"] = "1"
    print(HEADER)
    outcomes = [compare(name, WORKLOADS[name]) for name in names]
    sys.exit(0 if all(outcomes) else 1)
