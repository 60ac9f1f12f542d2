"""The list of solvers."""

from xgeostat.methods.solvers.areal import ArealSolver
from xgeostat.methods.solvers.dense import DenseSolver
from xgeostat.methods.solvers.far_field import FarFieldSolver
from xgeostat.methods.solvers.local import LocalSolver
from xgeostat.methods.solvers.recipe import Request, Solver
from xgeostat.methods.solvers.series import SeriesSolver
from xgeostat.methods.solvers.tiles import TileSolver

#: In the order in which they may claim a step. The last two take whatever is left.
SOLVERS: list[type[Solver]] = [FarFieldSolver, DenseSolver, SeriesSolver, TileSolver, LocalSolver, ArealSolver]


def choose_solvers(request: Request) -> tuple[Solver, ...]:
    offers = (kind.offer(request) for kind in SOLVERS)
    return tuple(solver for solver in offers if solver is not None)
