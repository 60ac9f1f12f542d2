"""Compiling in a second process what a fit and a map need later, while the first compiles the covariances."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from xgeostat.geometry import supports
from xgeostat.kernels.machine import jit
from xgeostat.kernels.moving.apart import Problem, apply_weights, solve_weights
from xgeostat.kernels.neighbors.ordering import max_min_order
from xgeostat.kernels.neighbors.search import coincident, nearest
from xgeostat.kernels.neighbors.stretched import Query, build_stretched_tree, nearest_stretched
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.kernels.triangles import SquaredNorms
from xgeostat.models.covariance import bind
from xgeostat.models.families import Exponential


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run that process meanwhile, if there is a cache to fill. Whatever it fails to do is done where it is needed."""
    with contextlib.ExitStack() as stack:
        if jit.has_empty_cache():
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__]
                quiet = subprocess.DEVNULL
                process = stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                stack.callback(process.terminate)
        yield


def _run_each_kernel() -> None:
    points = np.eye(3)
    sites = supports.from_points(points)
    neighbors, counts = nearest(build_tree(points), points, 2)
    coincident(points, points)
    max_min_order(points)
    apply_weights(np.ones((3, 2)), neighbors, points, None)

    covariance = bind(Exponential(1, 1), None)
    drift = np.ones((3, 1))
    nothing = np.zeros((0, 0))
    problem = Problem(sites, np.zeros(3), drift, neighbors, counts, sites, nothing, drift, np.ones(3), nothing)
    solve_weights(covariance.table, problem)
    covariance.with_neighbors(sites, sites, neighbors, counts)

    stretched = np.eye(3, 4)
    query = Query(stretched, points, np.zeros((0, 3)), np.array([[0.0, 0.0, -1.0]]), np.full(3, -1.0), 1e300)
    nearest_stretched(build_stretched_tree(stretched, points), query, 2)
    SquaredNorms(points)(SquaredNorms.padded(points), np.arange(3))


if __name__ == "__main__":
    with jit.out_of_turn():
        _run_each_kernel()
