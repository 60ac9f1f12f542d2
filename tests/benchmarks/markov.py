"""A Markov map of 500² cells with its variances, beside one sparse LU factorisation of its precision."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import xgeostat as xg
from tests.benchmarks.core import observations, square
from tests.benchmarks.harness import Comparison, Run

SIDE = 500
SCALE = 50
CELL = 1000 / SIDE


def our_map():
    data = observations(2000)
    model = xg.Markov(1, SCALE, resolution=CELL) + xg.Nugget(0.1)
    return Run(lambda: data.geostat.krige("z", onto=square(SIDE), model=model).compute(), id, repeats=2)


def one_factorization():
    """Without the padding that ours has, and with the ordering that suits a symmetric matrix."""
    differences = sparse.diags_array([-np.ones(SIDE - 1), np.ones(SIDE - 1)], offsets=[0, 1], shape=(SIDE - 1, SIDE))
    line = differences.T @ differences
    operator = CELL**2 * sparse.eye_array(SIDE**2) + SCALE**2 * sparse.kronsum(line, line)
    precision = sparse.csc_array(operator @ operator / (4 * np.pi * SCALE**2 * CELL**2))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return Run(lambda: splu(precision, **options), id, repeats=2)


WORKLOADS = {"markov": Comparison(our_map, {"splu": one_factorization}, 0.1, None)}
